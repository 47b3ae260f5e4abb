"""The entry-by-entry part of the optimality test. `residuals.py` states the test."""

import numpy as np

from libc.math cimport INFINITY, copysign, fabs, sqrt

from pmmcli.core._peak cimport peak


cdef inline double complementarity(double multiplier, double value, double lower, double upper, double rounding) noexcept:
    """|multiplier| times the distance from the limit that it points to, where that is more than rounding."""
    cdef double distance = fabs(value - (upper if multiplier > 0 else lower))
    return 0 if (multiplier == 0) | (distance <= rounding) else fabs(multiplier) * distance


cdef inline double shrinking(double g, double weight) noexcept:
    """The subgradient of the l1 term that best cancels g."""
    return -min(max(g, -weight), weight)


cdef class Limits:
    """The row limits, the bounds, the costs and the l1 weights of a problem. Loops are split so that they vectorise."""

    cdef const double[::1] lower, upper, lb, ub, D, c
    cdef double rounding
    cdef bint has_l1

    def __init__(self, problem, rounding):
        vectors = problem.row_lower, problem.row_upper, problem.lb, problem.ub, problem.D, problem.c
        self.lower, self.upper, self.lb, self.ub, self.D, self.c = [np.ascontiguousarray(v, float) for v in vectors]
        self.rounding = rounding
        self.has_l1 = np.count_nonzero(problem.D) > 0

    def rows(self, const double[::1] y, const double[::1] Ax, const double[::1] terms):
        """The violation of each row, and the sum of their complementarity products."""
        result = np.empty(y.shape[0])
        cdef double[::1] violation = result
        cdef double products = 0, rounding = self.rounding
        cdef Py_ssize_t i
        for i in range(y.shape[0]):
            products += complementarity(-y[i], Ax[i], self.lower[i], self.upper[i], rounding * terms[i])
            violation[i] = peak(0, peak(self.lower[i] - Ax[i], Ax[i] - self.upper[i]))
        return result, products

    def columns(self, const double[::1] x, z, double[::1] g, double[::1] terms, bint exact):
        """Adds c and z to the gradient and its terms; without z, it takes the best.

        Returns z, |e|, c'x + ||Dx||_1 and the sum of the complementarity products.
        """
        cdef double objective = 0, products = 0, rounding = self.rounding, p
        cdef Py_ssize_t j, n = x.shape[0]
        for j in range(n):
            objective += self.c[j] * x[j]
            g[j] += self.c[j]
            terms[j] += fabs(self.c[j])
        z = self._bound_multipliers(x, g, not exact) if z is None else np.ascontiguousarray(z)
        result = np.empty(n)
        cdef const double[::1] multiplier = z
        cdef double[::1] e = result
        for j in range(n):
            products += complementarity(multiplier[j], x[j], self.lb[j], self.ub[j], rounding * fabs(x[j]))
        for j in range(n):
            g[j] += multiplier[j]
            terms[j] += fabs(multiplier[j])
            e[j] = g[j]
        for j in range(n if self.has_l1 else 0):
            p = shrinking(g[j], self.D[j])
            e[j] += p
            objective += self.D[j] * fabs(x[j])
            products += self.D[j] * fabs(x[j]) - p * x[j]
        for j in range(n):
            e[j] = 0 if fabs(e[j]) <= rounding * terms[j] else fabs(e[j])
        return z, result, objective, products

    cdef _bound_multipliers(self, const double[::1] x, const double[::1] g, double reach):
        """z takes up the gradient wherever that adds less to the gap than leaving it in e would, if reach is 1."""
        result = np.empty(x.shape[0])
        cdef double[::1] z = result
        cdef double above, below
        cdef Py_ssize_t j
        for j in range(x.shape[0]):
            z[j] = 0.0 - g[j]
        for j in range(x.shape[0] if self.has_l1 else 0):
            z[j] -= shrinking(g[j], self.D[j]) if x[j] == 0 else copysign(self.D[j], x[j])
        for j in range(x.shape[0]):
            above = self.ub[j] - x[j]
            below = x[j] - self.lb[j]
            z[j] = z[j] if (above if z[j] > 0 else below) <= reach * (1 + fabs(x[j])) else 0
        return result

    def admitted(self, const double[::1] y):
        """y without the multipliers that point to an infinite limit."""
        result = np.empty(y.shape[0])
        cdef double[::1] out = result
        cdef Py_ssize_t i
        for i in range(y.shape[0]):
            out[i] = y[i] if (self.lower[i] > -INFINITY if y[i] > 0 else self.upper[i] < INFINITY) else 0
        return result

    def off_limits(self, const double[::1] y, const double[::1] Ax, const double[::1] terms, double share,
                   double least):
        """The rows that hold, and are further than `share` of their terms and `least` from where y points."""
        cdef double distance
        cdef Py_ssize_t i
        rows = []
        for i in range(y.shape[0]):
            distance = fabs(Ax[i] - (self.lower[i] if y[i] > 0 else self.upper[i]))
            if (y[i] != 0) & (distance > max(share * terms[i], least)) & (self.lower[i] <= Ax[i] <= self.upper[i]):
                rows.append(i)
        return rows

    def have_sides(self, const double[:] y, const double[:] z):
        """Whether every multiplier points to a finite limit."""
        cdef bint is_open = False
        cdef Py_ssize_t k
        for k in range(y.shape[0]):
            is_open |= ((y[k] > 0) & (self.lower[k] == -INFINITY)) | ((y[k] < 0) & (self.upper[k] == INFINITY))
        for k in range(z.shape[0]):
            is_open |= ((z[k] < 0) & (self.lb[k] == -INFINITY)) | ((z[k] > 0) & (self.ub[k] == INFINITY))
        return not is_open

    def separating(self, const double[::1] y, const double[::1] Aty, const double[::1] reach):
        """The z that makes y a proof of infeasibility for every x of magnitude up to `reach`, or None."""
        result = np.zeros(Aty.shape[0])
        cdef double[::1] z = result
        cdef double margin = 0, bound
        cdef Py_ssize_t i, j
        for i in range(y.shape[0]):
            if y[i] != 0:
                margin += y[i] * (self.lower[i] if y[i] > 0 else self.upper[i])
        for j in range(Aty.shape[0]):
            bound = self.ub[j] if Aty[j] > 0 else self.lb[j]
            if fabs(bound) < INFINITY:
                z[j] = Aty[j]
                margin -= Aty[j] * bound
            else:
                margin -= fabs(Aty[j]) * reach[j]
        return result if 0 < margin < INFINITY else None


def proximal_gap(const double[:] x, const double[:] g, const double[:] D, const double[:] lb, const double[:] ub):
    """The sum of |x - prox(x - g)| (1 + |x|), for the proximal map of the l1 term and the bounds."""
    cdef double total = 0, moved
    cdef Py_ssize_t j
    for j in range(x.shape[0]):
        moved = x[j] - g[j] + shrinking(x[j] - g[j], D[j])
        total += fabs(x[j] - min(max(moved, lb[j]), ub[j])) * (1 + fabs(x[j]))
    return total


def is_finite(const double[:] values):
    cdef bint holds = True
    cdef Py_ssize_t k
    for k in range(values.shape[0]):
        holds &= fabs(values[k]) < INFINITY
    return holds


def are_within(const double[:] values, const double[:] lower, const double[:] upper):
    cdef bint holds = True
    cdef Py_ssize_t k
    for k in range(values.shape[0]):
        holds &= (lower[k] <= values[k]) & (values[k] <= upper[k])
    return holds


def largest_ratio(const double[::1] values, const double[::1] terms, const double[::1] units):
    """The largest of 0 and values / (units + terms). Without units, each is 1."""
    cdef double largest = 0
    cdef Py_ssize_t i
    for i in range(values.shape[0]):
        largest = peak(largest, values[i] / ((1 if units is None else units[i]) + terms[i]))
    return largest


def weighted_sum(const double[::1] e, const double[::1] x, const double[::1] units):
    """The sum of e (units + |x|)."""
    cdef double total = 0
    cdef Py_ssize_t j
    for j in range(e.shape[0]):
        total += e[j] * ((1 if units is None else units[j]) + fabs(x[j]))
    return total


def projection_gap(const double[:] a, double sign, const double[:] b, const double[:] lower, const double[:] upper):
    """The Euclidean norm of a - clip(a + sign b, lower, upper)."""
    cdef double total = 0, gap
    cdef Py_ssize_t i
    for i in range(a.shape[0]):
        gap = a[i] - min(max(a[i] + sign * b[i], lower[i]), upper[i])
        total += gap * gap
    return sqrt(total)
