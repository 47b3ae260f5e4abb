"""The simplicial stage of LDL', for the short columns at the tips of the elimination tree.

They are most columns of a sparse factor, and finding where their products go would cost more than the arithmetic. So
those places are listed once. What they leave, the Schur complement, goes to the panels of `_supernodal`.
"""

import numpy as np

from pmmcli.linalg.ldl._pivot cimport regularised_pivot

cdef enum:
    LONGEST = 24  # entries; from there on, panels are faster


def split(elimination, double budget):
    """The short columns in their order of elimination, and the order, parents and counts of the rest.

    They make at most `budget` products. Those of one depth and length are neighbours, so that the processor can
    overlap them and foresee their loops.
    """
    cdef const int[::1] order = elimination.order, parent = elimination.parent, count = elimination.counts
    cdef int n = order.shape[0], j, limit = 0, short = 0, others = 0
    work = np.zeros((6, n), np.int32)
    rest = np.empty((3, n), np.int32)
    cdef int[:, ::1] scratch = work, out = rest
    cdef int[::1] longest = scratch[0], depth = scratch[1], renumbered = scratch[2], chosen = scratch[3]
    cdef double[::1] products = np.zeros(LONGEST + 2)
    for j in range(n):
        longest[j] = max(longest[j], count[j])
        products[min(longest[j], LONGEST + 1)] += 0.5 * count[j] * (count[j] - 1)
        if parent[j] >= 0:
            longest[parent[j]] = max(longest[parent[j]], longest[j])
            depth[parent[j]] = max(depth[parent[j]], depth[j] + 1)
    while limit < LONGEST and products[limit + 1] <= budget:
        limit += 1
        budget -= products[limit]
    for j in range(n):
        if longest[j] <= limit:
            chosen[short] = j
            short = short + 1
        else:
            renumbered[j] = others
            others = others + 1
    for j in range(n):
        if longest[j] > limit:
            out[0, renumbered[j]] = order[j]
            out[2, renumbered[j]] = count[j]
            out[1, renumbered[j]] = renumbered[parent[j]] if parent[j] >= 0 else -1
    _sort(chosen[:short], count, LONGEST + 1, scratch[4])
    _sort(scratch[4, :short], depth, short, chosen)
    for j in range(short):
        scratch[5, j] = order[chosen[j]]
    return work[5, :short], rest[:, :others]


cdef _sort(const int[::1] items, const int[::1] key, int keys, int[::1] out):
    """A stable counting sort."""
    cdef int[::1] cursor = np.zeros(keys + 1, np.int32)
    cdef int k
    for k in range(items.shape[0]):
        cursor[key[items[k]] + 1] += 1
    for k in range(keys):
        cursor[k + 1] += cursor[k]
    for k in range(items.shape[0]):
        out[cursor[key[items[k]]]] = items[k]
        cursor[key[items[k]]] += 1


cdef class Simplicial:
    """The matrix in elimination order: its diagonal D, and by columns its strict lower triangle.

    The first `count` columns are the short ones, and the triangle has room for the fill that they cause.
    `factor` overwrites the first `count` columns with those of L, and the others with the Schur complement. The public
    arrays are shared with the panels.
    """

    cdef const int[::1] order
    cdef readonly int[::1] pointer, place
    cdef readonly double[::1] value, D, floor, x
    cdef readonly int[::1] repaired
    cdef int[::1] target, source
    cdef double[::1] given
    cdef int n, count

    def __init__(self, graph, order, int count, Py_ssize_t products):
        """`products` is at least the number that the short make."""
        cdef Py_ssize_t room = graph.nnz // 2 + products + 1
        self.order = order
        self.n = len(order)
        self.count = count
        self.source = None
        self.pointer = np.zeros(self.n + 1, np.int32)
        self.target = np.empty(products + 1, np.int32)
        self.place = np.empty(room, np.int32)
        self.given = np.empty(room)
        self._analyse(graph.indptr, graph.indices, graph.data)
        self.value = np.empty(self.pointer[self.n] + 1)
        self.D, self.floor, self.x = np.empty((3, self.n))
        self.repaired = np.zeros(self.n, np.int32)

    cdef _analyse(self, const int[::1] indptr, const int[::1] indices, const double[::1] data):
        """Column by column. An earlier column waits in the list of its next row, and is moved on from there."""
        cdef int[:, ::1] scratch = np.empty((6, self.n), np.int32)
        cdef int[::1] position = scratch[0], slot = scratch[1], waiting = scratch[2]
        cdef int[::1] following = scratch[3], entry = scratch[4], written = scratch[5]
        cdef int i, j, p, earlier, after, size, end = 0, targets = 0
        for j in range(self.n):
            position[self.order[j]] = j
            slot[j] = -1
            waiting[j] = -1
        for j in range(self.n):
            for p in range(indptr[self.order[j]], indptr[self.order[j] + 1]):
                i = position[indices[p]]
                if i > j:
                    self.place[end] = i
                    self.given[end] = data[p]
                    slot[i] = end
                    end = end + 1
            earlier = waiting[j]
            while earlier >= 0:
                for p in range(entry[earlier] + 1, self.pointer[earlier + 1]):
                    i = self.place[p]
                    if slot[i] < self.pointer[j]:
                        self.place[end] = i
                        self.given[end] = 0
                        slot[i] = end
                        end = end + 1
                earlier = following[earlier]
            self.pointer[j + 1] = end
            size = end - self.pointer[j]
            earlier = waiting[j]
            if j < self.count and size:
                self._sort_column(j, &slot[0])
                entry[j] = self.pointer[j]
                written[j] = targets
                targets = targets + size * (size - 1) // 2
                following[j] = waiting[self.place[entry[j]]]
                waiting[self.place[entry[j]]] = j
            while earlier >= 0:
                after = following[earlier]
                entry[earlier] = entry[earlier] + 1
                for p in range(entry[earlier], self.pointer[earlier + 1]):
                    self.target[written[earlier]] = slot[self.place[p]]
                    written[earlier] += 1
                if entry[earlier] < self.pointer[earlier + 1]:
                    i = self.place[entry[earlier]]
                    following[earlier] = waiting[i]
                    waiting[i] = earlier
                earlier = after

    cdef inline void _sort_column(self, int j, int *slot) noexcept:
        cdef int p, q
        for p in range(self.pointer[j] + 1, self.pointer[j + 1]):
            q = p
            while q > self.pointer[j] and self.place[q - 1] > self.place[q]:
                self.place[q - 1], self.place[q] = self.place[q], self.place[q - 1]
                self.given[q - 1], self.given[q] = self.given[q], self.given[q - 1]
                q -= 1
        for p in range(self.pointer[j], self.pointer[j + 1]):
            slot[self.place[p]] = p

    def replace_entries(self, graph, const double[::1] data):
        """The graph's entries become `data`."""
        cdef int p
        if self.source is None:
            self._find_sources(graph.indptr, graph.indices)
        for p in range(self.pointer[self.n]):
            self.given[p] = data[self.source[p]] if self.source[p] >= 0 else 0

    cdef _find_sources(self, const int[::1] indptr, const int[::1] indices):
        """For each entry of the triangle, its place in the graph, or -1 if it is fill."""
        cdef int[::1] found = np.full(self.n, -1, np.int32)
        cdef int j, p, node
        self.source = np.empty(self.pointer[self.n] + 1, np.int32)
        for j in range(self.n):
            node = self.order[j]
            for p in range(indptr[node], indptr[node + 1]):
                found[indices[p]] = p
            for p in range(self.pointer[j], self.pointer[j + 1]):
                self.source[p] = found[self.order[self.place[p]]]
            for p in range(indptr[node], indptr[node + 1]):
                found[indices[p]] = -1

    def load(self, const double[::1] diagonal, const double[::1] floor, const double[::1] keep):
        """The next matrix has this diagonal and, if `keep` is given, the off-diagonal entries K_ij keep_i keep_j."""
        cdef int j, p
        for j in range(self.n):
            self.D[j] = diagonal[self.order[j]]
            self.floor[j] = floor[self.order[j]]
        for p in range(self.pointer[self.n]):
            self.value[p] = self.given[p]
        if keep is not None:
            for j in range(self.n):
                for p in range(self.pointer[j], self.pointer[j + 1]):
                    self.value[p] *= keep[self.order[j]] * keep[self.order[self.place[p]]]

    def factor(self):
        cdef const int *target = &self.target[0]
        cdef double *value = &self.value[0]
        cdef int j, p, q, end
        cdef double inverse, factor
        for j in range(self.count):
            self.D[j] = regularised_pivot(self.D[j], self.floor[j], &self.repaired[j])
            inverse = 1 / self.D[j]
            end = self.pointer[j + 1]
            for p in range(self.pointer[j], end):
                factor = value[p] * inverse
                self.D[self.place[p]] -= factor * value[p]
                value[p] = factor
                for q in range(p + 1, end):
                    value[target[0]] -= factor * value[q]
                    target += 1

    def forward(self, const double[::1] rhs):
        """x = D^-1 L^-1 rhs, as far as the short go."""
        cdef double *x = &self.x[0]
        cdef int j, p
        cdef double known
        for j in range(self.n):
            x[j] = rhs[self.order[j]]
        for j in range(self.count):
            known = x[j]
            x[j] = known / self.D[j]
            for p in range(self.pointer[j], self.pointer[j + 1]):
                x[self.place[p]] -= known * self.value[p]

    def backward(self):
        """Completes L'^-1 x, and returns it in the matrix's own order."""
        result = np.empty(self.n)
        cdef double[::1] out = result
        cdef double *x = &self.x[0]
        cdef int j, p
        cdef double total
        for j in range(self.count - 1, -1, -1):
            total = x[j]
            for p in range(self.pointer[j + 1] - 1, self.pointer[j] - 1, -1):
                total -= self.value[p] * x[self.place[p]]
            x[j] = total
        for j in range(self.n):
            out[self.order[j]] = x[j]
        return result
