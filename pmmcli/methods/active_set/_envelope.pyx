"""The terms of the augmented Lagrangian, as functions of u = y + beta (Sx - kink)."""

import numpy as np

from libc.math cimport INFINITY, fabs

# The line search lists only the kinks before a horizon, which widens until the minimiser is inside it.
cdef double FIRST_HORIZON = 1.5, WIDENING = 30, LAST_HORIZON = 1e3


cdef class Envelope:
    """A term has the multiplier clip(u, lo, hi), and the curvature beta while u is inside its box."""

    cdef const int[::1] at
    cdef const double[::1] lo, hi, beta, penalty
    cdef double[::1] u, times, changes
    cdef Py_ssize_t size

    def __init__(self, terms, size):
        self.at = terms.at
        self.lo = terms.lo
        self.hi = terms.hi
        self.size = size
        self.times = np.empty(2 * len(terms.at) + 1)
        self.changes = np.empty(2 * len(terms.at) + 1)

    def load(self, u, beta, penalty):
        """`u` is then moved in place. For a soft term, beta is less than the penalty of the proximal step."""
        self.penalty = penalty
        self.u = u
        self.beta = beta

    def project(self, const double[::1] centre):
        """The multiplier and the curvature of each row of S, and sum (multiplier - centre)^2 / penalty."""
        sums = np.zeros((2, self.size))
        cdef double[::1] totals = sums[0], weights = sums[1]
        cdef Py_ssize_t k
        cdef double y, moved = 0
        with nogil:
            for k in range(self.u.shape[0]):
                y = min(max(self.u[k], self.lo[k]), self.hi[k])
                totals[self.at[k]] += y
                if y != centre[k]:
                    moved += (y - centre[k]) * (y - centre[k]) / self.penalty[k]
                if self.lo[k] < self.u[k] < self.hi[k]:
                    weights[self.at[k]] += self.beta[k]
        return sums[0], sums[1], moved

    def move(self, const double[::1] ds, double t):
        cdef Py_ssize_t k
        for k in range(self.u.shape[0]):
            self.u[k] += t * self.beta[k] * ds[self.at[k]]

    def excess(self, const double[::1] ds, double t):
        """How far the terms at step t lie above their tangents at step 0."""
        cdef Py_ssize_t k
        cdef double u, before, after, total = 0
        for k in range(self.u.shape[0]):
            u = self.u[k] + t * self.beta[k] * ds[self.at[k]]
            before = min(max(self.u[k], self.lo[k]), self.hi[k])
            after = min(max(u, self.lo[k]), self.hi[k])
            total += (after - before) * (u - (after + before) / 2) / self.beta[k]
        return total

    def line_search(self, const double[::1] ds, double slope, double curvature):
        """The exact minimiser along a direction, and the number of kinks before it.

        `slope` is the derivative at 0 and `curvature` that of the smooth part. The derivative is piecewise linear, and
        its zero is found among the breakpoints by selection, in linear time.
        """
        cdef double horizon = FIRST_HORIZON, t, bend
        cdef Py_ssize_t count, crossed
        with nogil:
            while True:
                bend = curvature
                count = self._breakpoints(ds, horizon, &bend)
                t = _zero(&self.times[0], &self.changes[0], count, slope, bend, curvature, &crossed)
                if not t > horizon or horizon == INFINITY:
                    break
                horizon = WIDENING * horizon if horizon < LAST_HORIZON else INFINITY
        return t, crossed

    cdef Py_ssize_t _breakpoints(self, const double[::1] ds, double horizon, double *bend) noexcept nogil:
        """Lists the steps below `horizon` at which the curvature changes, and adds the curvature at 0 to `bend`."""
        cdef Py_ssize_t k, count = 0
        cdef double rate, speed, enter, leave, weight, reach
        for k in range(self.u.shape[0]):
            rate = self.beta[k] * ds[self.at[k]]
            speed = fabs(rate)
            reach = horizon * speed
            enter = max(self.lo[k] - self.u[k], self.u[k] - self.hi[k])
            if not enter < reach:  # the usual case, decided without a branch on the direction
                continue
            if rate > 0:
                enter = self.lo[k] - self.u[k]
                leave = self.hi[k] - self.u[k]
            else:
                enter = self.u[k] - self.hi[k]
                leave = self.u[k] - self.lo[k]
            if leave <= 0:
                continue
            weight = rate * ds[self.at[k]]
            if enter <= 0:
                bend[0] += weight
            else:
                self.times[count] = enter / speed
                self.changes[count] = weight
                count += 1
            if leave < reach:
                self.times[count] = leave / speed
                self.changes[count] = -weight
                count += 1
        return count


cdef double _zero(
    double *times, double *changes, Py_ssize_t count, double slope, double bend, double least, Py_ssize_t *crossed
) noexcept nogil:
    """The zero of slope + bend t + sum changes_k (t - times_k)_+, whose own slope is never below `least`."""
    cdef Py_ssize_t first = 0, end = count, k, split, ties
    cdef double now = 0, pivot, value, gained, tied
    while first < end:
        pivot = times[(first + end) // 2]
        split = first
        ties = end
        gained = 0
        tied = 0
        value = slope + bend * (pivot - now)
        k = first
        while k < ties:  # earlier breakpoints to the front; those at the pivot to the back
            if times[k] < pivot:
                value += changes[k] * (pivot - times[k])
                gained += changes[k]
                times[k], times[split] = times[split], times[k]
                changes[k], changes[split] = changes[split], changes[k]
                split += 1
                k += 1
            elif times[k] == pivot:
                ties -= 1
                tied += changes[k]
                times[k] = times[ties]
                changes[k] = changes[ties]
            else:
                k += 1
        if value < 0:
            now = pivot
            slope = value
            bend = max(bend + gained + tied, least)
            first = split
            end = ties
        else:
            end = split
    crossed[0] = first + (now > 0)
    return now - slope / bend
