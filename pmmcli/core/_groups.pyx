"""Groups: runs of rows that form one term. The multipliers of a norm lie in a ball, and those of a cone in -K, where

    K = {t : |t[1:]| <= t[0]}.

The tail of a group is all of a norm's rows, and all but the first of a cone's.
"""

import numpy as np

from libc.math cimport fabs, sqrt

cpdef enum Kind:
    BOX = 0  # a row that is a term by itself
    NORM = 1  # the first row of a group
    CONE = 2
    FURTHER = 3  # another row of the group before


cdef inline double _length(const double[:] t, Py_ssize_t first, Py_ssize_t end) noexcept:
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(first, end):
        total += t[i] * t[i]
    return sqrt(total)


cdef inline double _cone_radius(double head, double length) noexcept:
    """The radius of the polar cone at its nearest point to a vector with this head and this length of tail."""
    return -head if length <= -head else max((length - head) / 2, 0)


cdef class Groups:
    """Group g has the rows from first[g] up to end[g], and its tail starts at tail[g]."""

    cdef readonly object kinds, rows, first, tail, end, sizes, is_cone, cone_rows
    cdef const Py_ssize_t[::1] _first, _tail, _end

    def __init__(self, kinds):
        self.kinds = kinds
        self.rows = np.flatnonzero(kinds)
        starts = np.flatnonzero(kinds[self.rows] != FURTHER)
        self.sizes = np.diff(starts, append=len(self.rows))
        self._first = self.first = self.rows[starts]
        self.is_cone = kinds[self.first] == CONE
        self._tail = self.tail = self.first + self.is_cone
        self._end = self.end = self.first + self.sizes
        self.cone_rows = self.rows[self.spread(self.is_cone)]

    def __reduce__(self):
        return Groups, (self.kinds,)

    def __len__(self):
        return self._first.shape[0]

    def spread(self, values):
        """From one value a group to one for each of `rows`."""
        return np.repeat(values, self.sizes)

    def reduced(self, ufunc, values):
        """One value a group, such as the largest, from one for every row of the matrix."""
        return ufunc.reduceat(values[self.rows], np.cumsum(self.sizes) - self.sizes)

    def lengths(self, const double[:] t):
        """The norm of each tail."""
        result = np.empty(len(self))
        cdef double[::1] out = result
        cdef Py_ssize_t g
        for g in range(out.shape[0]):
            out[g] = _length(t, self._tail[g], self._end[g])
        return result

    def project(self, const double[:] v, const double[:] radius, double[::1] out):
        """Writes the nearest point of each group's set. `radius` has an entry for every row."""
        cdef Py_ssize_t g, i, first
        cdef double length, share, reached
        for g in range(self._first.shape[0]):
            first = self._first[g]
            length = _length(v, self._tail[g], self._end[g])
            if first == self._tail[g]:
                reached = radius[first]
            else:
                reached = _cone_radius(v[first], length)
                out[first] = -reached
            share = 1 if length <= reached else reached / length
            for i in range(self._tail[g], self._end[g]):
                out[i] = share * v[i]

    def linearise(self, const double[:] v, const double[:] radius, double[::1] rates, double[::1] direction,
                  double[::1] share, double[::1] tilt):
        """Writes the Jacobian of that projection, as a rate for each row and the bends of `kkt/grouped.py`.

        It is the identity inside a set. Outside, it follows the boundary, which is flat only along a cone's rays.
        """
        cdef Py_ssize_t g, i, first
        cdef double length, reached
        for g in range(self._first.shape[0]):
            first = self._first[g]
            length = _length(v, self._tail[g], self._end[g])
            if first == self._tail[g]:
                reached = radius[first]
            else:
                reached = _cone_radius(v[first], length)
                rates[first] = 1 if length < reached else 0.5 if reached else 0
                tilt[g] = -1 if rates[first] == 0.5 else 0
            share[g] = length < reached
            for i in range(self._tail[g], self._end[g]):
                rates[i] = 1 if length < reached else reached / length if length else 0
                direction[i] = v[i] / length if length else 0

    def slopes(self, const double[:] t, const double[:] radius, const double[:] softness, double[::1] out):
        """Writes the multipliers that attain each norm, and 0 for a cone."""
        cdef Py_ssize_t g, i, first
        cdef double length, rate
        for g in range(self._first.shape[0]):
            first = self._first[g]
            length = _length(t, first, self._end[g]) if first == self._tail[g] else 0
            rate = 0 if length == 0 else radius[first] / max(length, radius[first] * softness[first])
            for i in range(first, self._end[g]):
                out[i] = rate * t[i] if radius[first] else 0

    def cones(self, const double[:] t, const double[:] v, const double[:] terms, double rounding):
        """For each of `cone_rows`, its cone's violation and the norm of its terms. Then two sums over the cones: of
        v't, and of |v'p| + |v| |t - p|, for the nearest point p of the cone, where that is more than rounding.
        """
        result = np.empty((2, len(self.cone_rows)))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t g, i, first, k = 0
        cdef double length, size, excess, inner, head, share, price, paired = 0, products = 0
        for g in range(self._first.shape[0]):
            first = self._first[g]
            if first == self._tail[g]:
                continue
            length = _length(t, first + 1, self._end[g])
            size = _length(terms, first, self._end[g])
            excess = 0 if length <= t[first] else length - t[first]
            inner = 0
            for i in range(first, self._end[g]):
                inner += v[i] * t[i] if i > first else 0
                out[0, k] = excess
                out[1, k] = size
                k += 1
            paired += inner + v[first] * t[first]
            head = max(t[first] + excess / 2, 0)
            share = 1 if length <= head else head / length
            price = fabs(v[first] * head + share * inner) + fabs(v[first]) * excess
            products += 0 if price <= rounding * fabs(v[first]) * size else price
        return result[0], result[1], paired, products
