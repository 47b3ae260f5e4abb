"""The directions in which the free variables can move while some rows are held, after Goldfarb and Idnani (1983).

Each row of J is a direction, and has an entry for each free `variable`. The first `held` of them each raise one held
`row` by 1 and keep the others. The rest keep every held row, are orthonormal in a diagonal metric, and are orthogonal
in it to the first. Each change costs size^2.
"""

import numpy as np

from libc.math cimport copysign, sqrt
from scipy.linalg.cython_blas cimport dgemv, dger, dswap

cdef double DEPENDENT = 1e-11  # of its length, that a new row must have outside the held ones
cdef double PLUS = 1, MINUS = -1, ZERO = 0
cdef int ONE = 1


cdef class BasisFactor:
    def __init__(self, int room):
        self.room = room
        self.J = np.empty((room, room))
        self.metric = np.empty(room)
        self.work = np.empty(3 * room)
        self.variable, self.row = np.empty((2, room), np.int32)

    cdef void clear(self) noexcept:
        self.size = self.held = 0

    cdef void multiply(self, const double *vector, double *products) noexcept:
        """J vector."""
        dgemv(b"T", &self.size, &self.size, &PLUS, &self.J[0, 0], &self.room, <double *> vector, &ONE, &ZERO, products, &ONE)

    cdef bint hold(self, int i, const double *entries) noexcept:
        """The row with these entries for all variables, unless it depends on those that are held."""
        cdef double *part = &self.work[0]
        cdef double *products = &self.work[self.room]
        cdef double length = 0, outside = 0
        cdef int p
        for p in range(self.size):
            part[p] = entries[self.variable[p]]
            length += part[p] * part[p] / self.metric[p]
        self.multiply(part, products)
        for p in range(self.held, self.size):
            outside += products[p] * products[p]
        if not (outside > DEPENDENT * DEPENDENT * length and self.isolate(products)):
            return False
        self.row[self.held] = i
        self.held += 1
        return True

    cdef bint isolate(self, double *products) noexcept:
        """Leaves the first free direction with a product of 1 and all others with none, by a reflection and a shear."""
        cdef int p, k = self.held, free = self.size - self.held
        cdef double *image = &self.work[2 * self.room]
        cdef double *first = &self.J[k, 0]
        cdef double norm = 0, factor
        for p in range(k, self.size):
            norm += products[p] * products[p]
        if not norm > 0:
            return False
        norm = copysign(sqrt(norm), products[k])
        products[k] += norm
        factor = -1 / (norm * products[k])
        dgemv(b"N", &self.size, &free, &PLUS, first, &self.room, products + k, &ONE, &ZERO, image, &ONE)
        dger(&self.size, &free, &factor, image, &ONE, products + k, &ONE, first, &self.room)
        for p in range(self.size):
            first[p] /= -norm
        dger(&self.size, &k, &MINUS, first, &ONE, products, &ONE, &self.J[0, 0], &self.room)
        return True

    cdef void release(self, int slot) noexcept:
        """The direction of a held row becomes the first free one."""
        cdef double *weighted = &self.work[0]
        cdef double *products = &self.work[self.room]
        cdef double norm = 0
        cdef int p
        self.held -= 1
        self.swap(slot, self.held)
        cdef double *direction = &self.J[self.held, 0]
        for p in range(self.size):
            norm += self.metric[p] * direction[p] * direction[p]
        norm = 1 / sqrt(norm)
        for p in range(self.size):
            direction[p] *= norm
            weighted[p] = self.metric[p] * direction[p]
        self.multiply(weighted, products)
        dger(&self.size, &self.held, &MINUS, direction, &ONE, products, &ONE, &self.J[0, 0], &self.room)

    cdef void add(self, int j, double metric, const double *column) noexcept:
        """Frees the variable with these entries in all rows."""
        cdef int s, last = self.size
        cdef double *entries = &self.work[0]
        for s in range(last):
            self.J[s, last] = self.J[last, s] = 0
        self.variable[last] = j
        self.metric[last] = metric
        self.J[last, last] = 1
        for s in range(self.held):
            entries[s] = column[self.row[s]]
        dgemv(b"N", &last, &self.held, &MINUS, &self.J[0, 0], &self.room, entries, &ONE, &PLUS, &self.J[last, 0], &ONE)
        self.size += 1
        self.swap(last, self.held)
        self.held += 1
        self.release(self.held - 1)

    cdef bint remove(self, int place) noexcept:
        """Fixes a free variable, whose place the last one takes. That fails if the held rows fix it already."""
        cdef double *products = &self.work[self.room]
        cdef int s, last = self.size - 1
        for s in range(self.size):
            products[s] = self.J[s, place]
        if not self.isolate(products):
            return False
        self.swap(self.held, last)
        for s in range(last):
            self.J[s, place] = self.J[s, last]
        self.variable[place] = self.variable[last]
        self.metric[place] = self.metric[last]
        self.size = last
        return True

    cdef void swap(self, int first, int second) noexcept:
        dswap(&self.size, &self.J[first, 0], &ONE, &self.J[second, 0], &ONE)
        self.row[first], self.row[second] = self.row[second], self.row[first]
