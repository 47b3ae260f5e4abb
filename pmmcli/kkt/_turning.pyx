"""The products with T, the matrix of `grouped.py` that turns the rows of each group."""

import numpy as np

cdef double MOST_FILL = 2  # entries of a turned group, for each that it would have with a column of its own


cdef class Turning:
    """Of a run of groups, whose rows count from `offset`. `direction` has an entry for every row of R."""

    cdef const Py_ssize_t[::1] first, tail, end
    cdef const double[::1] direction, shrink, tilt
    cdef Py_ssize_t offset

    def __init__(self, first, tail, end, direction, shrink, tilt, offset=0):
        self.first = first
        self.tail = tail
        self.end = end
        self.direction = direction
        self.shrink = shrink
        self.tilt = tilt
        self.offset = offset

    def turn(self, double[::1] b):
        """T b, in place."""
        cdef Py_ssize_t g, i
        cdef double along
        for g in range(self.first.shape[0]):
            along = 0
            for i in range(self.tail[g], self.end[g]):
                along += self.direction[i] * b[i]
            b[self.first[g]] += self.tilt[g] * along
            for i in range(self.tail[g], self.end[g]):
                b[i] -= self.shrink[g] * along * self.direction[i]

    def turn_back(self, double[::1] y):
        """T'y, in place."""
        cdef Py_ssize_t g, i
        cdef double along
        for g in range(self.first.shape[0]):
            along = 0
            for i in range(self.tail[g], self.end[g]):
                along += self.direction[i] * y[i]
            along = self.tilt[g] * y[self.first[g]] - self.shrink[g] * along
            for i in range(self.tail[g], self.end[g]):
                y[i] += along * self.direction[i]

    def dense(self, const double[:, ::1] G, double[:, ::1] out):
        """Writes the groups' rows of T G."""
        cdef double[::1] along = np.empty(G.shape[1] + 1)
        cdef Py_ssize_t g, i, j, row, n = G.shape[1]
        cdef double weight
        for g in range(self.first.shape[0]):
            for j in range(n):
                along[j] = 0
            for i in range(self.tail[g], self.end[g]):
                row = i - self.offset
                weight = self.direction[i]
                for j in range(n):
                    along[j] += weight * G[row, j]
            for i in range(self.first[g], self.end[g]):
                row = i - self.offset
                weight = self.tilt[g] if i < self.tail[g] else -self.shrink[g] * self.direction[i]
                for j in range(n):
                    out[row, j] = G[row, j] + weight * along[j]

    def sparse(self, G, Py_ssize_t n, double[::1] out):
        """The same for the entries of a G with room for them. An entry in a column past n becomes the direction."""
        cdef const int[::1] indptr = G.indptr, indices = G.indices
        cdef const double[::1] data = G.data
        cdef double[::1] along = np.zeros(G.shape[1])
        cdef Py_ssize_t g, i, p
        cdef double weight
        for g in range(self.first.shape[0]):
            for i in range(self.tail[g], self.end[g]):
                weight = self.direction[i]
                for p in range(indptr[i - self.offset], indptr[i + 1 - self.offset]):
                    along[indices[p]] += weight * data[p]
            for i in range(self.first[g], self.end[g]):
                weight = self.tilt[g] if i < self.tail[g] else -self.shrink[g] * self.direction[i]
                for p in range(indptr[i - self.offset], indptr[i + 1 - self.offset]):
                    out[p] = data[p] + weight * along[indices[p]] if indices[p] < n else self.direction[i]
            for p in range(indptr[self.tail[g] - self.offset], indptr[self.end[g] - self.offset]):
                along[indices[p]] = 0

    def widened(self, G, Py_ssize_t column, bint may_add_columns):
        """G with zeros wherever T G can have entries, as CSR arrays, and which groups get a column of their own.

        Those are the groups whose rows would fill in by more than MOST_FILL. Their columns count from `column`.
        """
        cdef const int[::1] indptr = G.indptr, indices = G.indices
        cdef const double[::1] data = G.data
        cdef Py_ssize_t n = G.shape[1], count = self.first.shape[0], g, i, p, size, k = 0
        cdef Py_ssize_t[::1] seen = np.full(n, -1), starts = np.zeros(count + 1, np.intp)
        cdef int[::1] union = np.empty(G.nnz + 1, np.int32)
        has_column = np.zeros(count, bool)
        cdef unsigned char[::1] is_large = has_column.view(np.uint8)
        cdef Py_ssize_t added = 0, rows, entries
        for g in range(count):
            entries = indptr[self.end[g] - self.offset] - indptr[self.tail[g] - self.offset]
            for p in range(indptr[self.tail[g] - self.offset], indptr[self.end[g] - self.offset]):
                if seen[indices[p]] != g:
                    seen[indices[p]] = g
                    union[k] = indices[p]
                    k += 1
            starts[g + 1] = k
            size = k - starts[g]
            rows = self.end[g] - self.tail[g]
            is_large[g] = may_add_columns and rows * size > MOST_FILL * (entries + rows)
            added += size + rows * (1 if is_large[g] else size)
        pointers = np.zeros(G.shape[0] + 1, np.int32)
        places = np.empty(G.nnz + added, np.int32)
        values = np.zeros(G.nnz + added)
        cdef int[::1] pointer = pointers, place = places
        cdef double[::1] value = values
        g = k = 0
        seen[:] = -1
        for i in range(G.shape[0]):
            for p in range(indptr[i], indptr[i + 1]):
                seen[indices[p]] = i
                place[k] = indices[p]
                value[k] = data[p]
                k += 1
            if g < count and i + self.offset >= self.first[g]:
                if is_large[g] and i + self.offset >= self.tail[g]:
                    place[k] = column
                    k += 1
                else:
                    for p in range(starts[g], starts[g + 1]):
                        if seen[union[p]] != i:
                            place[k] = union[p]
                            k += 1
                if i + self.offset + 1 == self.end[g]:
                    column += is_large[g]
                    g += 1
            pointer[i + 1] = k
        return (values[:k], places[:k], pointers), has_column
