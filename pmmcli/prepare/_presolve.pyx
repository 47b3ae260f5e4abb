"""The reductions of presolve, and their reversal."""

import numpy as np

from libc.math cimport fabs

cdef enum:
    MAX_SWEEPS = 30

cdef double SLACK = 1e-13  # of a row's own terms: a conflict below this is rounding


def reduce(A, const double[::1] lower, const double[::1] upper, double[::1] lb, double[::1] ub):
    """Tightens lb and ub in place. Returns which rows stay, and the rows that gave bounds, in order.

    A row goes if it cannot bind, if it has one variable left, or if it forces all its variables to their bounds. A row in
    conflict with the bounds stays, so that the proof of infeasibility is found and checked like any other. `source`
    gives, for the lower and the upper bound of each variable, the row that set it, or -1.
    """
    cdef const int[::1] indptr = A.indptr, indices = A.indices
    cdef const double[::1] data = A.data
    cdef int m = lower.shape[0], i, j, p, free, only, done = 0, sweep, before = -1, removed = 0
    cdef double least, most, fixed, terms, a, low, high, slack
    kept, stack, sources = np.ones(m, np.uint8), np.empty(m, np.int32), np.full((lb.shape[0], 2), -1, np.int32)
    cdef unsigned char[::1] keep = kept
    cdef int[::1] order = stack
    cdef int[:, ::1] source = sources
    cdef bint at_least
    for sweep in range(MAX_SWEEPS):
        if done == before:
            break
        before = done
        for i in range(m):
            if not keep[i]:
                continue
            least = most = fixed = terms = free = only = 0
            for p in range(indptr[i], indptr[i + 1]):
                j, a = indices[p], data[p]
                if lb[j] == ub[j]:
                    fixed += a * lb[j]
                    terms += fabs(a * lb[j])
                else:
                    free, only = free + 1, p
                    least += a * (lb[j] if a > 0 else ub[j])
                    most += a * (ub[j] if a > 0 else lb[j])
            low, high, slack = lower[i] - fixed, upper[i] - fixed, SLACK * terms
            if least > high + slack or most < low - slack:
                continue
            if least >= low - slack and most <= high + slack:
                keep[i] = False
            elif least >= high - slack or most <= low + slack:
                at_least = least >= high - slack
                for p in range(indptr[i], indptr[i + 1]):
                    j = indices[p]
                    if lb[j] != ub[j]:
                        if (data[p] > 0) == at_least:
                            ub[j], source[j, 1] = lb[j], i
                        else:
                            lb[j], source[j, 0] = ub[j], i
                keep[i], order[done], done = False, i, done + 1
            elif free == 1:
                j, a = indices[only], data[only]
                low, high = (low / a, high / a) if a > 0 else (high / a, low / a)
                if low > lb[j]:
                    lb[j], source[j, 0] = min(low, ub[j]), i
                if high < ub[j]:
                    ub[j], source[j, 1] = max(high, lb[j]), i
                keep[i], order[done], done = False, i, done + 1
    return kept.view(bool), stack[:done], sources


def restore_multipliers(A, const int[::1] order, const int[:, ::1] source, const double[::1] x,
                        const double[::1] lb, const double[::1] ub, double[::1] g, double[::1] y):
    """In reverse order, each row takes over from the bounds that it set as much of the gradient g as presses on them."""
    cdef const int[::1] indptr = A.indptr, indices = A.indices
    cdef const double[::1] data = A.data
    cdef int k, i, j, p
    cdef double need
    for k in range(order.shape[0] - 1, -1, -1):
        i, need = order[k], 0
        for p in range(indptr[i], indptr[i + 1]):
            j = indices[p]
            if source[j, g[j] < 0] == i and fabs(g[j] / data[p]) > fabs(need):
                if (ub[j] - x[j] if g[j] < 0 else x[j] - lb[j]) <= 1 + fabs(x[j]):
                    need = g[j] / data[p]
        if need != 0:
            y[i] = need
            for p in range(indptr[i], indptr[i + 1]):
                g[indices[p]] -= need * data[p]
