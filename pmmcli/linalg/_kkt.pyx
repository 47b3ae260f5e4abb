"""The Newton system with a sparse G, as one matrix: its graph, its diagonal and its residual."""

import numpy as np

from libc.math cimport fabs

from pmmcli._peak cimport peak

cdef double ROUNDING = 1e-15


def off_diagonal(coupling, R):
    """[coupling R'; R 0] as CSR."""
    cdef const int[::1] indptr = R.indptr, indices = R.indices, Q_indptr = None, Q_indices = None
    cdef const double[::1] data = R.data, Q_data = None
    cdef int m = R.shape[0], n = R.shape[1], i, j, p, q, coupled = 0
    if coupling is not None:
        Q_indptr, Q_indices, Q_data, coupled = coupling.indptr, coupling.indices, coupling.data, coupling.nnz
    size = coupled + 2 * R.nnz
    starts, places, values = np.zeros(n + m + 2, np.int32), np.empty(size, np.int32), np.empty(size)
    cdef int[::1] cursor = starts, place = places
    cdef double[::1] value = values
    for p in range(indptr[m]):
        cursor[indices[p] + 2] += 1
    for j in range(n):
        if coupled:
            for p in range(Q_indptr[j], Q_indptr[j + 1]):
                place[cursor[j + 1]], value[cursor[j + 1]] = Q_indices[p], Q_data[p]
                cursor[j + 1] += 1
        cursor[j + 2] += cursor[j + 1]
    for i in range(m):
        q = coupled + indptr[m] + indptr[i]
        for p in range(indptr[i], indptr[i + 1]):
            j = indices[p] + 1
            place[cursor[j]], value[cursor[j]], place[q], value[q] = n + i, data[p], j - 1, data[p]
            cursor[j], q = cursor[j] + 1, q + 1
        cursor[n + i + 1] = q
    return starts[: n + m + 1], places, values


cdef class Pivots:
    """The diagonal of the system with all rows of R, and the least that each pivot would be without rounding."""

    cdef const int[::1] indptr, indices
    cdef const double[::1] data
    cdef const unsigned char[::1] counted
    cdef double[::1] inverse
    cdef readonly double[::1] diagonal, floor

    def __init__(self, R, counted):
        """`counted` marks the columns that are short enough to be eliminated before their rows."""
        self.indptr, self.indices, self.data, self.counted = R.indptr, R.indices, R.data, counted.view(np.uint8)
        self.inverse, (self.diagonal, self.floor) = np.empty(R.shape[1]), np.empty((2, sum(R.shape)))

    def update(self, const double[::1] h, const double[::1] shift, const double[::1] delta, const Py_ssize_t[::1] rows):
        """Delta is raised to the rounding error of G H^-1 G', which dependent rows would otherwise have as pivots."""
        cdef Py_ssize_t n = h.shape[0], i, j, k, p
        cdef double total
        for j in range(n):
            self.diagonal[j], self.floor[j], self.inverse[j] = h[j], 0.5 * shift[j], self.counted[j] / h[j]
        self.diagonal[n:], self.floor[n:] = -1, -0.5  # for the rows that are not in play
        for k in range(rows.shape[0]):
            i, total = rows[k], 0
            for p in range(self.indptr[i], self.indptr[i + 1]):
                total += self.data[p] * self.data[p] * self.inverse[self.indices[p]]
            total = delta[k] + ROUNDING * total
            self.diagonal[n + i], self.floor[n + i] = -total, -0.5 * total


def largest_miss(const double[::1] rhs, const double[::1] image, const double[::1] tolerance):
    """max |rhs - image| / tolerance."""
    cdef Py_ssize_t i
    cdef double largest = 0
    for i in range(rhs.shape[0]):
        if not fabs(rhs[i] - image[i]) <= largest * tolerance[i]:
            largest = peak(largest, fabs(rhs[i] - image[i]) / tolerance[i])
    return largest
