"""Products and reductions over a CSR matrix, each in one pass and without temporaries."""

import numpy as np

from libc.math cimport fabs


cdef class Csr:
    """The arrays of a CSR matrix, unpacked once."""

    cdef const int[::1] indptr, indices
    cdef const double[::1] data
    cdef Py_ssize_t m, n

    def __init__(self, indptr, indices, data, shape):
        self.indptr = indptr
        self.indices = indices
        self.data = data
        self.m, self.n = shape

    def dot(self, const double[::1] x):
        result = np.empty(self.m)
        cdef double[::1] out = result
        cdef Py_ssize_t i, p, end
        cdef double even, odd
        with nogil:
            for i in range(self.m):
                even = odd = 0
                p = self.indptr[i]
                end = self.indptr[i + 1]
                while p + 1 < end:
                    even += self.data[p] * x[self.indices[p]]
                    odd += self.data[p + 1] * x[self.indices[p + 1]]
                    p += 2
                if p < end:
                    even += self.data[p] * x[self.indices[p]]
                out[i] = even + odd
        return result

    def tdot(self, const double[::1] y):
        result = np.zeros(self.n)
        cdef double[::1] out = result
        cdef Py_ssize_t i, p
        cdef double factor
        with nogil:
            for i in range(self.m):
                factor = y[i]
                if factor != 0:
                    for p in range(self.indptr[i], self.indptr[i + 1]):
                        out[self.indices[p]] += factor * self.data[p]
        return result

    def kkt_product(self, const double[::1] h, const double[::1] delta, const double[::1] step):
        result = np.empty(self.n + self.m)
        cdef double[::1] out = result
        cdef Py_ssize_t i, j, p
        cdef double total, factor
        with nogil:
            for j in range(self.n):
                out[j] = h[j] * step[j]
            for i in range(self.m):
                factor = step[self.n + i]
                total = 0
                for p in range(self.indptr[i], self.indptr[i + 1]):
                    j = self.indices[p]
                    total += self.data[p] * step[j]
                    out[j] += self.data[p] * factor
                out[self.n + i] = total - delta[i] * factor
        return result

    def dot_terms(self, const double[::1] x):
        result = np.empty(self.m), np.empty(self.m)
        cdef double[::1] Mx = result[0], terms = result[1]
        cdef Py_ssize_t i, p, end
        cdef double value, size, even, odd
        with nogil:
            for i in range(self.m):
                value = size = 0
                p = self.indptr[i]
                end = self.indptr[i + 1]
                while p + 1 < end:
                    even = self.data[p] * x[self.indices[p]]
                    odd = self.data[p + 1] * x[self.indices[p + 1]]
                    value += even + odd
                    size += fabs(even) + fabs(odd)
                    p += 2
                even = self.data[p] * x[self.indices[p]] if p < end else 0
                Mx[i] = value + even
                terms[i] = size + fabs(even)
        return result

    def tdot_terms(self, const double[::1] y):
        result = np.zeros((self.n, 2))  # the two sums of a column lie side by side, and move together
        cdef double[:, ::1] sums = result
        cdef double *first = &sums[0, 0]
        cdef double *pair
        cdef Py_ssize_t i, p
        cdef double term, factor
        with nogil:
            for i in range(self.m):
                factor = y[i]
                if factor != 0:
                    for p in range(self.indptr[i], self.indptr[i + 1]):
                        term = self.data[p] * factor
                        pair = first + 2 * <Py_ssize_t> self.indices[p]
                        pair[0], pair[1] = pair[0] + term, pair[1] + fabs(term)
        return result[:, 0].copy(), result[:, 1].copy()

    def inf_norms(self, const double[::1] r, const double[::1] c):
        """The row and the column maxima of |diag(r) M diag(c)|."""
        across = np.zeros(self.m)
        down = np.zeros(self.n)
        cdef double[::1] rows = across, columns = down
        cdef Py_ssize_t i, j, p
        cdef double size, peak
        with nogil:
            for i in range(self.m):
                peak = 0
                for p in range(self.indptr[i], self.indptr[i + 1]):
                    j = self.indices[p]
                    size = fabs(r[i] * self.data[p] * c[j])
                    peak = max(peak, size)
                    columns[j] = max(columns[j], size)
                rows[i] = peak
        return across, down

    def gram_diagonals(self, const double[::1] r, const double[::1] c):
        """(M * M) c and (M * M)' r."""
        across = np.zeros(self.m)
        down = np.zeros(self.n)
        cdef double[::1] rows = across, columns = down
        cdef Py_ssize_t i, p
        cdef double square, total
        with nogil:
            for i in range(self.m):
                total = 0
                for p in range(self.indptr[i], self.indptr[i + 1]):
                    square = self.data[p] * self.data[p]
                    total += square * c[self.indices[p]]
                    columns[self.indices[p]] += square * r[i]
                rows[i] = total
        return across, down

    def scaled(self, const double[::1] r, const double[::1] c):
        """The values of diag(r) M diag(c)."""
        result = np.empty(self.indptr[self.m])
        cdef double[::1] out = result
        cdef Py_ssize_t i, p
        for i in range(self.m):
            for p in range(self.indptr[i], self.indptr[i + 1]):
                out[p] = r[i] * self.data[p] * c[self.indices[p]]
        return result

    def take_rows(self, const Py_ssize_t[::1] rows):
        """Rows that follow each other are not copied."""
        cdef Py_ssize_t k, q, shift, first = self.indptr[rows[0]] if rows.shape[0] else 0, length
        cdef bint are_adjacent = True
        starts = np.zeros(rows.shape[0] + 1, np.int32)
        cdef int[::1] indptr = starts
        for k in range(rows.shape[0]):
            are_adjacent &= self.indptr[rows[k]] == first + indptr[k]
            indptr[k + 1] = indptr[k] + self.indptr[rows[k] + 1] - self.indptr[rows[k]]
        length = indptr[rows.shape[0]]
        if are_adjacent:
            return starts, self.indices.base[first : first + length], self.data.base[first : first + length]
        places = np.empty(length, np.int32)
        values = np.empty(length)
        cdef int[::1] indices = places
        cdef double[::1] data = values
        for k in range(rows.shape[0]):
            shift = self.indptr[rows[k]] - indptr[k]
            for q in range(indptr[k], indptr[k + 1]):
                indices[q] = self.indices[shift + q]
                data[q] = self.data[shift + q]
        return starts, places, values

    def take(self, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns, const double[::1] r=None):
        """These columns of these rows, or of all rows. Each row is multiplied by its entry of r, if that is given."""
        cdef Py_ssize_t i, k, p, q = 0, room = 1, m = self.m if rows is None else rows.shape[0]
        cdef int[::1] renumbered = np.empty(self.n, np.int32)
        cdef int j
        cdef double factor
        renumbered[:] = -1
        for k in range(columns.shape[0]):
            renumbered[columns[k]] = k
        for k in range(m):
            i = k if rows is None else rows[k]
            room += min(self.indptr[i + 1] - self.indptr[i], columns.shape[0])
        starts = np.zeros(m + 1, np.int32)
        places = np.empty(room, np.int32)
        values = np.empty(room)
        cdef int[::1] indptr = starts, indices = places
        cdef double[::1] data = values
        for k in range(m):
            i = k if rows is None else rows[k]
            factor = 1 if r is None else r[k]
            for p in range(self.indptr[i], self.indptr[i + 1]):
                j = indices[q] = renumbered[self.indices[p]]
                data[q] = factor * self.data[p]
                q += j >= 0
            indptr[k + 1] = q
        return starts, places[:q], values[:q]

    def diagonal(self):
        result = np.zeros(self.m)
        cdef double[::1] diagonal = result
        cdef const int[::1] indices = self.indices
        cdef Py_ssize_t i, p
        for i in range(self.m):
            for p in range(self.indptr[i], self.indptr[i + 1]):
                if indices[p] == i:
                    diagonal[i] = self.data[p]
                    break
        return result

    def split_diagonal(self, const unsigned char[::1] among):
        cdef Py_ssize_t i, j, p, q = 0, room = self.indptr[self.m]
        result = np.zeros(self.m), np.zeros(self.m + 1, np.int32), np.empty(room, np.int32), np.empty(room)
        cdef int[::1] indptr = result[1], indices = result[2]
        cdef double[::1] diagonal = result[0], data = result[3]
        for i in range(self.m):
            for p in range(self.indptr[i], self.indptr[i + 1]):
                j = self.indices[p]
                if among is not None and not (among[i] and among[j]):
                    continue
                if j == i:
                    diagonal[i] = self.data[p]
                else:
                    indices[q] = j
                    data[q] = self.data[p]
                    q = q + 1
            indptr[i + 1] = q
        return result[0], result[1], result[2][:q], result[3][:q]

    def transposed(self):
        cdef Py_ssize_t i, j, p, count = self.indptr[self.m]
        starts = np.zeros(self.n + 2, np.int32)
        places = np.empty(count, np.int32)
        values = np.empty(count)
        cdef int[::1] cursor = starts, indices = places
        cdef double[::1] data = values
        for p in range(count):
            cursor[self.indices[p] + 2] += 1
        for j in range(self.n):
            cursor[j + 2] += cursor[j + 1]
        for i in range(self.m):
            for p in range(self.indptr[i], self.indptr[i + 1]):
                j = self.indices[p] + 1
                indices[cursor[j]] = i
                data[cursor[j]] = self.data[p]
                cursor[j] += 1
        return starts[: self.n + 1], places, values

    def dense(self):
        result = np.zeros((self.m, self.n))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t i, p
        for i in range(self.m):
            for p in range(self.indptr[i], self.indptr[i + 1]):
                out[i, self.indices[p]] = self.data[p]
        return result

    def gram(self, const double[::1] weights):
        """The lower triangle of M' diag(weights) M. Rows must be sorted."""
        result = np.zeros((self.n, self.n), order="F")
        cdef double[::1, :] out = result
        cdef Py_ssize_t i, p, q, end
        cdef double factor
        cdef double *column
        with nogil:
            for i in range(self.m):
                if weights[i] != 0:
                    end = self.indptr[i + 1]
                    for p in range(self.indptr[i], end):
                        factor, column = weights[i] * self.data[p], &out[0, self.indices[p]]
                        for q in range(p, end):
                            column[self.indices[q]] += factor * self.data[q]
        return result
