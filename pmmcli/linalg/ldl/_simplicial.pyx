"""The simplicial stage of LDL', for the short columns at the tips of the elimination tree.

They are most columns of a sparse factor, and finding where their products go would cost more than the arithmetic. So
those places are listed once. What they leave, the Schur complement, goes to the panels of `_supernodal`.

The tree is cut into branches, one for each thread, and the trunk above them. Every branch but the first adds to a copy
of the trunk's entries, which lies behind them. The copies are summed afterwards.
"""

import numpy as np

from libc.string cimport memset

from pmmcli.linalg._team cimport task
from pmmcli.linalg.ldl._pivot cimport regularised_pivot

cdef enum:
    LONGEST = 24  # entries; from there on, panels are faster
    BLOCK = 4096  # columns, within which the short ones are sorted

cdef struct Span:
    int first, end


def split(elimination, const int[::1] branch, int branches, double budget):
    """The short columns in their order of elimination, with their branches; and the same of the rest, with parents and counts.

    They make at most `budget` products. Nearby ones of one depth and length are neighbours, so that the processor
    can overlap them and foresee their loops.
    """
    cdef const int[::1] order = elimination.order, parent = elimination.parent, count = elimination.counts
    cdef int n = order.shape[0], j, limit = 0, short = 0, others = 0
    work = np.zeros((7, n), np.int32)
    rest = np.empty((4, n), np.int32)
    cdef int[:, ::1] scratch = work, out = rest
    cdef int[::1] longest = scratch[0], depth = scratch[1], renumbered = scratch[2], chosen = scratch[3]
    cdef int[::1] block = scratch[6]
    cdef double[::1] products = np.zeros(LONGEST + 2)
    for j in range(n):
        longest[j] = max(longest[j], count[j] if branch[j] < branches else LONGEST + 1)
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
            block[j] = short // BLOCK + branch[j]
            short = short + 1
        else:
            renumbered[j] = others
            others = others + 1
    for j in range(n):
        if longest[j] > limit:
            out[0, renumbered[j]] = order[j]
            out[2, renumbered[j]] = count[j]
            out[3, renumbered[j]] = branch[j]
            out[1, renumbered[j]] = renumbered[parent[j]] if parent[j] >= 0 else -1
    _sort(chosen[:short], count, LONGEST + 1, scratch[4])
    _sort(scratch[4, :short], depth, short, chosen)
    _sort(chosen[:short], block, short // BLOCK + branches, scratch[4])
    for j in range(short):
        scratch[5, j] = order[scratch[4, j]]
        scratch[6, j] = branch[scratch[4, j]]
    return work[5:, :short], rest[:, :others]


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
    cdef readonly const int[::1] tips, stems  # where the short and the other columns of each branch begin
    cdef readonly int[::1] pointer, place
    cdef readonly double[::1] value, D, floor, x
    cdef readonly int[::1] repaired
    cdef readonly int n, branches, trunk, trunk_size
    cdef int[::1] target, source, first_target
    cdef double[::1] given, result
    cdef const double[::1] diagonal, given_floor, keep, rhs
    cdef int count, trunk_entries
    cdef bint is_masked

    def __init__(self, graph, order, tips, stems, Py_ssize_t products):
        """`products` is at least the number that the short make."""
        cdef Py_ssize_t room = graph.nnz // 2 + products + 1
        self.n = len(order)
        self.tips, self.stems = tips, stems
        self.branches = len(tips) - 1
        self.count, self.trunk = tips[self.branches], stems[self.branches]
        self.trunk_size = self.n - self.trunk
        self.order = np.concatenate([order, *[order[self.trunk :]] * (self.branches - 1)])
        self.source = None
        self.pointer = np.zeros(self.n + 1, np.int32)
        self.target = np.empty(products + 1, np.int32)
        self.place = np.empty(room, np.int32)
        self.given = np.empty(room)
        self._analyse(graph.indptr, graph.indices, graph.data)
        self.trunk_entries = self.pointer[self.n] - self.pointer[self.trunk]
        self._aim_at_copies()
        self.value = np.empty(self.pointer[self.n] + (self.branches - 1) * self.trunk_entries + 1)
        self.D, self.floor, self.x = np.empty((3, len(self.order)))
        self.repaired = np.zeros(self.n, np.int32)

    cdef _aim_at_copies(self):
        cdef int branch, j, p, size, end = 0
        self.first_target = np.empty(self.branches, np.int32)
        for branch in range(self.branches):
            self.first_target[branch] = end
            for j in range(self.tips[branch], self.tips[branch + 1]):
                size = self.pointer[j + 1] - self.pointer[j]
                end += size * (size - 1) // 2
            for p in range(self.first_target[branch], end if branch else 0):
                self.target[p] += (self.target[p] >= self.pointer[self.trunk]) * branch * self.trunk_entries
            for p in range(self.pointer[self.tips[branch]], self.pointer[self.tips[branch + 1]] if branch else 0):
                self.place[p] += (self.place[p] >= self.trunk) * branch * self.trunk_size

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

    def replace_entries(self, indptr, indices, const double[::1] data):
        """The graph's entries become `data`."""
        cdef int p
        if self.source is None:
            self._find_sources(indptr, indices)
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

    def factor(self, team, diagonal, floor, keep):
        """The matrix has this diagonal and, if `keep` is given, the off-diagonal entries K_ij keep_i keep_j."""
        self.diagonal, self.given_floor, self.keep = diagonal, floor, keep
        self.is_masked = keep is not None
        team.run(self.branches, task(<void *> Simplicial._factor, self))
        self._sum_copies(&self.D[self.trunk], self.trunk_size)
        self._sum_copies(&self.value[self.pointer[self.trunk]], self.trunk_entries)

    def forward(self, rhs):
        """The task that begins x = D^-1 L^-1 rhs, as far as the short columns go."""
        self.rhs = rhs
        return task(<void *> Simplicial._forward, self)

    def gather_trunk(self):
        self._sum_copies(&self.x[self.trunk], self.trunk_size)

    def spread_trunk(self):
        cdef int j
        for j in range(self.n, self.x.shape[0]):
            self.x[j] = self.x[j - self.trunk_size]

    def backward(self, result):
        """The task that completes L'^-1 x, and writes it in the matrix's own order."""
        self.result = result
        return task(<void *> Simplicial._backward, self)

    cdef void _sum_copies(self, double *entries, int size) noexcept:
        cdef int branch, k
        for branch in range(1, self.branches):
            for k in range(size):
                entries[k] += entries[<Py_ssize_t> branch * size + k]

    cdef inline Span _columns(self, int branch, int kind) noexcept nogil:
        """The short columns of a branch, its others, and the trunk if it is the first."""
        if kind < 2:
            return Span(self.stems[branch], self.stems[branch + 1]) if kind else Span(self.tips[branch], self.tips[branch + 1])
        return Span(self.trunk, self.trunk if branch else self.n)

    cdef void _load(self, Span columns) noexcept nogil:
        cdef int j, p
        for j in range(columns.first, columns.end):
            self.D[j] = self.diagonal[self.order[j]]
            self.floor[j] = self.given_floor[self.order[j]]
        for p in range(self.pointer[columns.first], self.pointer[columns.end]):
            self.value[p] = self.given[p]
        for j in range(columns.first, columns.end if self.is_masked else 0):
            for p in range(self.pointer[j], self.pointer[j + 1]):
                self.value[p] *= self.keep[self.order[j]] * self.keep[self.order[self.place[p]]]

    cdef void _factor(self, int branch) noexcept nogil:
        cdef const int *target = &self.target[self.first_target[branch]]
        cdef const int *place = &self.place[0]
        cdef double *value = &self.value[0]
        cdef double *D = &self.D[0]
        cdef int j, p, q, end, kind
        cdef double inverse, factor
        for kind in range(3):
            self._load(self._columns(branch, kind))
        if branch:
            clear(&D[self.trunk], self.trunk_size, branch)
            clear(&value[self.pointer[self.trunk]], self.trunk_entries, branch)
        for j in range(self.tips[branch], self.tips[branch + 1]):
            D[j] = regularised_pivot(D[j], self.floor[j], &self.repaired[j])
            inverse = 1 / D[j]
            end = self.pointer[j + 1]
            for p in range(self.pointer[j], end):
                factor = value[p] * inverse
                D[place[p]] -= factor * value[p]
                value[p] = factor
                for q in range(p + 1, end):
                    value[target[0]] -= factor * value[q]
                    target += 1

    cdef void _forward(self, int branch) noexcept nogil:
        cdef double *x = &self.x[0]
        cdef const double *value = &self.value[0]
        cdef const int *place = &self.place[0]
        cdef int j, p, kind
        cdef double known
        cdef Span columns
        for kind in range(3):
            columns = self._columns(branch, kind)
            for j in range(columns.first, columns.end):
                x[j] = self.rhs[self.order[j]]
        if branch:
            clear(&x[self.trunk], self.trunk_size, branch)
        for j in range(self.tips[branch], self.tips[branch + 1]):
            known = x[j]
            x[j] = known / self.D[j]
            for p in range(self.pointer[j], self.pointer[j + 1]):
                x[place[p]] -= known * value[p]

    cdef void _backward(self, int branch) noexcept nogil:
        cdef double *x = &self.x[0]
        cdef const double *value = &self.value[0]
        cdef const int *place = &self.place[0]
        cdef int j, p, kind
        cdef double total
        cdef Span columns
        for j in range(self.tips[branch + 1] - 1, self.tips[branch] - 1, -1):
            total = x[j]
            for p in range(self.pointer[j + 1] - 1, self.pointer[j] - 1, -1):
                total -= value[p] * x[place[p]]
            x[j] = total
        for kind in range(3):
            columns = self._columns(branch, kind)
            for j in range(columns.first, columns.end):
                self.result[self.order[j]] = x[j]


cdef inline void clear(double *entries, Py_ssize_t size, int copy) noexcept nogil:
    memset(entries + copy * size, 0, size * sizeof(double))
