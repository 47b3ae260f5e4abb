"""The active set of polishing: its first guess, and its revisions."""

import numpy as np

from libc.math cimport INFINITY, fabs, pow

cdef double NOISE = 1e-11  # a smaller violation of a sign or a limit is rounding
CLEAR = 1e6  # a ratio of distance and room that settles the matter
SIZE_POWER = 0.3  # how much the sizes of distance and room count, beside their trends


cdef class ActiveSet:
    """Indices: k for a term, i for a row of S. A term that is not active has its multiplier at `end`."""

    cdef const int[::1] at
    cdef const double[::1] kink, lo, hi, softness, widths
    cdef double[::1] end, distance, room
    cdef unsigned char[::1] active
    cdef Py_ssize_t terms, size

    def __init__(self, form, const double[::1] y, const double[::1] Sx):
        """A term is active if it is nearer to its kink than its multiplier is to an end of its box."""
        cdef Py_ssize_t k
        self.at, self.kink, self.lo, self.hi = form.terms
        if form.groups:  # their rows count as equations here, and `Face` says which of them are
            self.lo = np.where(form.is_box, self.lo, -INFINITY)
            self.hi = np.where(form.is_box, self.hi, INFINITY)
        self.softness = form.softness
        self.widths = form.widths
        self.terms = y.shape[0]
        self.size = Sx.shape[0]
        self.end, self.distance, self.room = np.empty((3, self.terms))
        self.active = np.empty(self.terms, np.uint8)
        for k in range(self.terms):
            self.distance[k] = self._distance(k, y[k], Sx[self.at[k]])
            self.room[k] = self._room(k, y[k])
            self.end[k] = self.lo[k] if y[k] - self.lo[k] < self.hi[k] - y[k] else self.hi[k]
            self.active[k] = self.distance[k] < self.room[k]

    def follow_trend(self, const double[::1] y, const double[::1] Sx):
        """On a central path, what tells is which of the two fell faster since an earlier point (Tapia's indicators)."""
        cdef Py_ssize_t k
        cdef double now, before, clear = CLEAR, power = SIZE_POWER
        for k in range(self.terms):
            now = self.distance[k] / self.room[k]
            if 1 / clear < now < clear:
                before = self._distance(k, y[k], Sx[self.at[k]]) / self._room(k, y[k])
                if 0 < before < INFINITY:
                    self.active[k] = now * pow(now, power) < before

    cdef inline double _distance(self, Py_ssize_t k, double y, double value) noexcept:
        cdef double offset = value - self.kink[k] - self.softness[k] * y
        return 0 if (self.hi[k] if offset > 0 else -self.lo[k]) == INFINITY else fabs(offset)

    cdef inline double _room(self, Py_ssize_t k, double y) noexcept:
        return min(y - self.lo[k], self.hi[k] - y) / (self.widths[k] if self.widths[k] < INFINITY else 1)

    def by_row(self):
        """For each row of S: whether a term holds it, where, the sum of the others' multipliers, and the softness."""
        flags = np.zeros(self.size, bool)
        vectors = np.zeros((3, self.size))
        cdef unsigned char[::1] held = flags.view(np.uint8)
        cdef double[:, ::1] out = vectors
        cdef Py_ssize_t i, k
        for k in range(self.terms):
            i = self.at[k]
            if self.active[k]:
                held[i] = True
                out[0, i] = self.kink[k]
                out[2, i] = self.softness[k]
            else:
                out[1, i] += self.end[k]
        return flags, *vectors

    def revise(self, const double[::1] Sx, const double[::1] multipliers):
        """Terms on the wrong side of their kinks enter, and those with a multiplier outside their boxes leave.

        Returns how many did.
        """
        cdef double[:, ::1] box = np.zeros((self.size, 2))
        cdef Py_ssize_t i, k, changes = 0
        cdef double offset
        for k in range(self.terms):
            if self.active[k]:
                box[self.at[k], 0] += self.lo[k]
                box[self.at[k], 1] += self.hi[k]
        for k in range(self.terms):
            i = self.at[k]
            if not self.active[k]:
                offset = Sx[i] - self.kink[k] - self.softness[k] * self.end[k]
                if (offset if self.end[k] == self.lo[k] else -offset) > NOISE * (1 + fabs(Sx[i])):
                    self.active[k] = True
                    changes += 1
            elif not box[i, 0] - NOISE <= multipliers[i] <= box[i, 1] + NOISE:
                self.end[k] = self.lo[k] if multipliers[i] < box[i, 0] else self.hi[k]
                self.active[k] = False
                changes += 1
        return changes
