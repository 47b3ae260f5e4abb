"""Rows that become bounds, the way back from them, and the search for rows in conflict."""

import numpy as np

from libc.math cimport INFINITY, fabs

cdef enum:
    MAX_SWEEPS = 30
    CONFLICT_SWEEPS = 3  # more of them seldom find more

cdef double CONFLICT_ROUNDING = 2e-12  # of a row's own terms, by which it may be missed beyond tol
cdef double SLACK = 1e-13  # of a row's own terms: a conflict below this is rounding


def reduce(A, const double[::1] lower, const double[::1] upper, double[::1] lb, double[::1] ub):
    """Tightens lb and ub in place. Returns which rows stay, and the rows that gave bounds, in order.

    A row goes if it cannot bind, if it has one variable left, or if it forces all its variables to their bounds. A row
    in conflict with the bounds stays, so that the proof of infeasibility is found and checked like any other. `source`
    gives, for the lower and the upper bound of each variable, the row that set it, or -1.
    """
    cdef const int[::1] indptr = A.indptr, indices = A.indices
    cdef const double[::1] data = A.data
    cdef int m = lower.shape[0], i, j, p, free, only, done = 0, sweep, before = -1, removed = 0
    cdef double least, most, fixed, terms, a, low, high, slack
    kept = np.ones(m, np.uint8)
    stack = np.empty(m, np.int32)
    sources = np.full((lb.shape[0], 2), -1, np.int32)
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
                j = indices[p]
                a = data[p]
                if lb[j] == ub[j]:
                    fixed += a * lb[j]
                    terms += fabs(a * lb[j])
                else:
                    free = free + 1
                    only = p
                    least += min(a * lb[j], a * ub[j])
                    most += max(a * lb[j], a * ub[j])
                    if free > 1 and most - least == INFINITY and least == -most:  # nothing can come of this row
                        break
            low = lower[i] - fixed
            high = upper[i] - fixed
            slack = SLACK * terms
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
                            ub[j] = lb[j]
                            source[j, 1] = i
                        else:
                            lb[j] = ub[j]
                            source[j, 0] = i
                keep[i] = False
                order[done] = i
                done = done + 1
            elif free == 1:
                j = indices[only]
                a = data[only]
                low, high = (low / a, high / a) if a > 0 else (high / a, low / a)
                if low > lb[j]:
                    lb[j] = min(low, ub[j])
                    source[j, 0] = i
                if high < ub[j]:
                    ub[j] = max(high, lb[j])
                    source[j, 1] = i
                keep[i] = False
                order[done] = i
                done = done + 1
    return kept.view(bool), stack[:done], sources


def embedded(const double[::1] x, const Py_ssize_t[::1] columns, const double[::1] lb, const double[::1] ub):
    """x in these columns, moved within its bounds. The other variables are fixed."""
    result = np.empty(lb.shape[0])
    cdef double[::1] whole = result
    cdef Py_ssize_t j, k
    for j in range(lb.shape[0]):
        whole[j] = lb[j]
    for k in range(columns.shape[0]):
        j = columns[k]
        whole[j] = min(max(x[k], lb[j]), ub[j])
    return result


cdef class BoundingRows:
    """The rows that `reduce` turned into bounds, and the variables that they bound."""

    cdef const int[::1] indptr, indices, order
    cdef const int[:, ::1] source
    cdef const double[::1] data, lb, ub
    cdef const Py_ssize_t[::1] bounded
    cdef double[::1] g

    def __init__(self, A, order, source, bounded, lb, ub):
        self.indptr = A.indptr
        self.indices = A.indices
        self.data = A.data
        self.order = order
        self.source = source
        self.bounded = bounded
        self.lb = lb
        self.ub = ub
        self.g = np.zeros(len(lb))

    def restore(self, double[::1] y, const double[::1] gradient, const double[::1] x=None):
        """In reverse order, each row takes over from the bounds that it set as much of the gradient as presses on them.

        The gradient is that in the bounded variables. With x, bounds that are far from it take none.
        """
        cdef double *g = &self.g[0]
        cdef int k, i, j, p
        cdef double need
        for k in range(self.bounded.shape[0]):
            g[self.bounded[k]] = gradient[k]
        for k in range(self.order.shape[0] - 1, -1, -1):
            i = self.order[k]
            need = 0
            for p in range(self.indptr[i], self.indptr[i + 1]):
                j = self.indices[p]
                if self.source[j, g[j] < 0] == i and fabs(g[j]) > fabs(need * self.data[p]):
                    if x is None or (self.ub[j] - x[j] if g[j] < 0 else x[j] - self.lb[j]) <= 1 + fabs(x[j]):
                        need = g[j] / self.data[p]
            if need != 0:
                y[i] = need
                for p in range(self.indptr[i], self.indptr[i + 1]):
                    g[self.indices[p]] -= need * self.data[p]


def conflict(A, const double[::1] lower, const double[::1] upper, lb, ub, double tol):
    """The multipliers of rows that cannot all hold, even to within tol; None if the bounds they imply do not show it.

    Each limit is an inequality  sign a'x <= limit.  It bounds one variable if the others are where a'x is least.
    """
    cdef const int[::1] indptr = A.indptr, indices = A.indices
    cdef const double[::1] data = A.data
    cdef double[:, ::1] bound = np.column_stack([lb, ub])
    cdef int[:, ::1] trail = np.empty((4 * bound.shape[0] + 1, 3), np.int32)  # each new bound's row, sign and entry
    cdef int i, j, k, p, sign, sweep, unlimited, found = 0, before = -1
    cdef double a, least, room, terms, implied
    for sweep in range(CONFLICT_SWEEPS):
        if found == before:
            break
        before = found
        for k in range(2 * lower.shape[0]):
            i = k // 2
            sign = 1 if k % 2 else -1
            room = upper[i] if sign > 0 else -lower[i]
            if room == INFINITY:
                continue
            terms = fabs(room)
            unlimited = 0
            for p in range(indptr[i], indptr[i + 1]):
                a = sign * data[p]
                least = a * bound[indices[p], a < 0]
                if least > -INFINITY:
                    room = room - least
                    terms = terms + fabs(least)
                elif (unlimited := unlimited + 1) > 1:
                    break
            room += tol + CONFLICT_ROUNDING * terms
            if not unlimited and room < 0:
                return _retraced(A, trail[:found], i, sign)
            for p in range(indptr[i], indptr[i + 1] if unlimited < 2 else 0):
                j = indices[p]
                a = sign * data[p]
                least = a * bound[j, a < 0]
                if unlimited and least > -INFINITY:
                    continue
                implied = room if unlimited else room + least
                if implied < a * bound[j, a > 0] and found < trail.shape[0]:
                    bound[j, a > 0] = implied / a
                    trail[found, 0] = i
                    trail[found, 1] = sign
                    trail[found, 2] = p
                    found += 1
    return None


cdef _retraced(A, const int[:, ::1] trail, int i, int sign):
    """Adds to a violated inequality those that gave the bounds on which it leans, the latest first."""
    cdef const int[::1] indptr = A.indptr, indices = A.indices
    cdef const double[::1] data = A.data
    result = np.zeros(A.shape[0])
    cdef double[::1] y = result, total = np.zeros(A.shape[1])
    cdef double weight = 1
    cdef int k, p
    for k in range(trail.shape[0], -1, -1):
        if k < trail.shape[0]:
            i = trail[k, 0]
            sign = trail[k, 1]
            p = trail[k, 2]
            weight = -total[indices[p]] / (sign * data[p])
        if weight > 0:
            y[i] -= sign * weight
            for p in range(indptr[i], indptr[i + 1]):
                total[indices[p]] += sign * weight * data[p]
    return result
