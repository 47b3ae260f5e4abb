"""The Newton system with a sparse G, as one matrix: its graph and its diagonal."""

import numpy as np

cdef double ROUNDING = 1e-15


def off_diagonal(Q_off, R):
    """[Q_off R'; R 0] as CSR."""
    cdef const int[::1] indptr = R.indptr, indices = R.indices, Q_indptr = None, Q_indices = None
    cdef const double[::1] data = R.data, Q_data = None
    cdef int m = R.shape[0], n = R.shape[1], i, j, p, q, coupled = 0
    if Q_off is not None:
        Q_indptr = Q_off.indptr
        Q_indices = Q_off.indices
        Q_data = Q_off.data
        coupled = Q_off.nnz
    size = coupled + 2 * R.nnz
    starts = np.zeros(n + m + 2, np.int32)
    places = np.empty(size, np.int32)
    values = np.empty(size)
    cdef int[::1] cursor = starts, place = places
    cdef double[::1] value = values
    for p in range(indptr[m]):
        cursor[indices[p] + 2] += 1
    for j in range(n):
        if coupled:
            for p in range(Q_indptr[j], Q_indptr[j + 1]):
                place[cursor[j + 1]] = Q_indices[p]
                value[cursor[j + 1]] = Q_data[p]
                cursor[j + 1] += 1
        cursor[j + 2] += cursor[j + 1]
    for i in range(m):
        q = coupled + indptr[m] + indptr[i]
        for p in range(indptr[i], indptr[i + 1]):
            j = indices[p] + 1
            place[cursor[j]] = n + i
            value[cursor[j]] = data[p]
            place[q] = j - 1
            value[q] = data[p]
            cursor[j] = cursor[j] + 1
            q = q + 1
        cursor[n + i + 1] = q
    return starts[: n + m + 1], places, values


cdef class Simplex:
    """The diagonal of the system with all rows of R, and the least that each pivot would be without rounding."""

    cdef const int[::1] indptr, indices
    cdef public const double[::1] data
    cdef const unsigned char[::1] counted, is_early
    cdef double[::1] inverse
    cdef readonly double[::1] diagonal, floor

    def __init__(self, R, counted, is_early):
        """`counted` marks the columns that may be eliminated before their rows, and `is_early` the rows that are not."""
        self.is_early = is_early.view(np.uint8)
        self.indptr = R.indptr
        self.indices = R.indices
        self.data = R.data
        self.counted = counted.view(np.uint8)
        self.inverse = np.empty(R.shape[1])
        self.diagonal, self.floor = np.empty((2, sum(R.shape)))

    def update(self, const double[::1] h, const double[::1] shift, const double[::1] delta, const Py_ssize_t[::1] rows):
        """Delta is raised to the rounding error of G H^-1 G', which dependent rows would otherwise have as pivots."""
        cdef Py_ssize_t n = h.shape[0], i, j, k, p
        cdef double total
        for j in range(n):
            self.diagonal[j] = h[j]
            self.floor[j] = 0.5 * shift[j]
            self.inverse[j] = self.counted[j] / h[j]
        self.diagonal[n:] = -1
        self.floor[n:] = -0.5  # for the rows that are not active
        for k in range(rows.shape[0]):
            i = rows[k]
            total = 0
            for p in range(self.indptr[i], self.indptr[i if self.is_early[i] else i + 1]):
                total += self.data[p] * self.data[p] * self.inverse[self.indices[p]]
            total = delta[k] + ROUNDING * total
            self.diagonal[n + i] = -total
            self.floor[n + i] = -0.5 * total
