"""The hinges and the constraints of a problem as the simplex method's rows. A constraint is a steep hinge."""

import numpy as np

from libc.math cimport INFINITY, fabs

cdef double COLD_PENALTY = 10  # times the largest slope that the objective can have along a constraint
cdef double WARM_PENALTY = 2  # times its last multiplier
cdef double ON_KINK = 1e-7  # a row of the start is on its kink within this share of its size


def penalised_rows(problem, const double[::1] row_sums, double gradient_terms, const double[::1] Mx,
                   const double[::1] y, const double[::1] v):
    """The offsets, the two slopes and the size of each row, and the rows that the start holds on their kinks.

    The rows are the hinges, then the constraints for their upper limits, and then again for their lower ones.
    """
    cdef const double[:] offsets = problem.d, least = problem.terms.lo, most = problem.terms.hi
    cdef const double[:] lower = problem.row_lower, upper = problem.row_upper
    cdef Py_ssize_t i, k, hinges = v.shape[0], m = y.shape[0], n = problem.n
    cdef double penalty, mean_offset = 0, mean_sum = 0
    result = np.zeros((4, hinges + 2 * m))
    cdef double[:, ::1] rows = result
    cdef double[::1] d = rows[0], lo = rows[1], hi = rows[2], sizes = rows[3]
    for i in range(hinges):
        d[i], lo[i], hi[i] = offsets[i], least[i], most[i]
        mean_offset += fabs(d[i]) / hinges
        mean_sum += row_sums[i] / hinges
    for k in range(m):
        i = hinges + k
        penalty = WARM_PENALTY * fabs(y[k]) or COLD_PENALTY * gradient_terms / row_sums[i]
        if upper[k] < INFINITY:
            d[i], hi[i] = -upper[k], penalty
        if lower[k] == upper[k]:
            lo[i] = -penalty
        elif lower[k] > -INFINITY:
            d[i + m], lo[i + m] = -lower[k], -penalty
    held = []
    for i in range(hinges + 2 * m):
        sizes[i] = fabs(d[i]) + (mean_offset or mean_sum / n if i < hinges else row_sums[i] / n)
        if lo[i] < (v[i] if i < hinges else -y[(i - hinges) % m]) < hi[i] and fabs(Mx[i] + d[i]) <= ON_KINK * sizes[i]:
            held.append(i)
    return result[0], result[1], result[2], result[3], np.array(held, np.intp)
