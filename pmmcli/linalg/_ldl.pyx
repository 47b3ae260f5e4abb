"""Numeric LDL' of a quasi-definite matrix: left-looking and supernodal, with no pivoting.

Each panel of L is a dense column-major block over its own list of rows. Small updates run in plain loops, and large
ones in BLAS-3.
"""

import numpy as np

from libc.math cimport fabs
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, dgemv

cdef enum:
    PLAIN_WORK = 256  # multiplications below which a BLAS call costs more than it saves
    PLAIN_WIDTH = 6
    STRIP = 64

cdef extern from *:
    """
    static inline double dot(const double *a, const double *b, int n) {
        double sum = 0;
        _Pragma("omp simd reduction(+:sum)")
        for (int i = 0; i < n; i++) sum += a[i] * b[i];
        return sum;
    }
    """
    double dot(const double *a, const double *b, int n) nogil


cdef void subtract_product(
    double *target, int target_stride, double keep, const double *L, int stride, const double *d,
    int rows, int columns, int depth, double *scratch,
) noexcept nogil:
    """target = keep * target - L[:rows] diag(d) L[:columns]', on and below the diagonal."""
    cdef int j, k, first = 0, wide, tall
    cdef double minus = -1
    for k in range(depth):
        for j in range(columns):
            scratch[j + k * columns] = L[j + <Py_ssize_t> k * stride] * d[k]
    while first < columns:  # strips skip most of the upper triangle, where that is a notable share
        wide = min(STRIP, columns - first) if rows < 4 * columns else columns - first
        tall = rows - first
        dgemm("N", "T", &tall, &wide, &depth, &minus, <double *> L + first, &stride, scratch + first, &columns,
              &keep, target + first + <Py_ssize_t> first * target_stride, &target_stride)
        first += wide


cdef class Workspace:
    """What one thread needs to factor panels."""

    cdef int[::1] local, relative
    cdef double[::1] block, scratch

    def __init__(self, n, tallest, widest):
        self.local, self.relative = np.empty(n, np.int32), np.empty(tallest, np.int32)
        self.block, self.scratch = np.empty(tallest * widest), np.empty(widest * widest)


cdef class Factor:
    """Its own vectors are in elimination order; those that it takes and returns are in the matrix's."""

    cdef const int[::1] order, start, rows, pointer, place
    cdef const Py_ssize_t[::1] offset, storage, update_pointer
    cdef const int[:, ::1] update
    cdef const double[::1] value
    cdef double[::1] L, D, diagonal, floor, keep, gathered, ordered
    cdef signed char[::1] repaired

    def __init__(self, order, start, offset, rows, updates, triangle):
        self.order, self.start, self.offset, self.rows = order, start, offset, rows
        self.update_pointer, self.update = updates
        self.pointer, self.place, self.value = triangle
        self.storage = np.concatenate([[0], np.cumsum(np.diff(start) * np.diff(offset))])
        n = start[len(start) - 1]
        self.L = np.empty(self.storage[len(start) - 1])
        self.D, self.diagonal, self.floor, self.keep, self.ordered = np.empty((5, n))
        self.gathered, self.repaired = np.empty(n + 1), np.zeros(n, np.int8)

    def load(self, const double[::1] diagonal, const double[::1] floor, const double[::1] keep):
        """The next matrix has this diagonal, and the off-diagonal entries K_ij keep_i keep_j. Each pivot must have the
        sign of its floor and at least its size, as it would without rounding, or it is repaired."""
        cdef Py_ssize_t k, node
        for k in range(self.order.shape[0]):
            node = self.order[k]
            self.diagonal[k], self.floor[k], self.keep[k] = diagonal[node], floor[node], keep[node]

    def solve(self, const double[::1] rhs):
        cdef Py_ssize_t k
        for k in range(self.order.shape[0]):
            self.ordered[k] = rhs[self.order[k]]
        self._forward(self.ordered)
        for k in range(self.order.shape[0]):
            self.ordered[k] /= self.D[k]
        return self._back_substituted()

    def first_failure(self):
        """The direction d for which d'Kd is the first pivot that had to be repaired, or None."""
        if not np.any(self.repaired):
            return None
        self.ordered[:] = 0
        self.ordered[<Py_ssize_t> np.argmax(self.repaired)] = 1
        return self._back_substituted()

    cdef _back_substituted(self):
        result = np.empty(self.order.shape[0])
        cdef double[::1] out = result
        cdef Py_ssize_t k
        self._backward(self.ordered)
        for k in range(self.order.shape[0]):
            out[self.order[k]] = self.ordered[k]
        return result

    def factor(self, const int[::1] panels, Workspace work):
        """Factors these panels; all their descendants must be done, or come earlier in the list."""
        cdef int k, s, i, first, width, height
        cdef Py_ssize_t u
        cdef double *panel
        with nogil:
            for k in range(panels.shape[0]):
                s = panels[k]
                first, width = self.start[s], self.start[s + 1] - self.start[s]
                height, panel = self.offset[s + 1] - self.offset[s], &self.L[self.storage[s]]
                for i in range(height):
                    work.local[self.rows[self.offset[s] + i]] = i
                self._assemble(panel, first, width, height, &work.local[0])
                for u in range(self.update_pointer[s], self.update_pointer[s + 1]):
                    self._update(panel, height, self.update[u, 0], self.update[u, 1], self.update[u, 2], work)
                self._eliminate(panel, height, height, first, width, &work.scratch[0])

    cdef inline void _assemble(self, double *panel, int first, int width, int height, int *local) noexcept nogil:
        cdef int j, p
        cdef double *column
        memset(panel, 0, <size_t> width * height * sizeof(double))
        for j in range(first, first + width):
            column = panel + <Py_ssize_t> (j - first) * height
            column[j - first] = self.diagonal[j]
            if self.keep[j] != 0:
                for p in range(self.pointer[j], self.pointer[j + 1]):
                    column[local[self.place[p]]] = self.value[p] * self.keep[self.place[p]]

    cdef inline void _update(
        self, double *panel, int height, int source, int first, int last, Workspace work
    ) noexcept nogil:
        cdef int depth = self.start[source + 1] - self.start[source]
        cdef int stride = self.offset[source + 1] - self.offset[source]
        cdef int tall = stride - first, wide = last - first, i, j, k
        cdef const int *rows = &self.rows[self.offset[source] + first]
        cdef const double *L = &self.L[self.storage[source] + first]
        cdef const double *d = &self.D[self.start[source]]
        cdef int *local = &work.local[0]
        cdef int *relative = &work.relative[0]
        cdef double *block = &work.block[0]
        cdef double *column
        cdef double factor
        if depth == 1 and wide == 1:  # nearly all updates of a very sparse factor
            factor, column = L[0] * d[0], panel + <Py_ssize_t> local[rows[0]] * height
            for i in range(tall):
                column[local[rows[i]]] -= factor * L[i]
            return
        if depth == 1 or <Py_ssize_t> depth * tall * wide <= PLAIN_WORK:
            for k in range(depth):
                for j in range(wide):
                    factor, column = L[j] * d[k], panel + <Py_ssize_t> local[rows[j]] * height
                    if factor != 0:
                        for i in range(j, tall):
                            column[local[rows[i]]] -= factor * L[i]
                L += stride
            return
        k = local[rows[0]]
        if local[rows[tall - 1]] - k == tall - 1:  # the rows are contiguous in the target
            column = panel + k + <Py_ssize_t> k * height
            subtract_product(column, height, 1, L, stride, d, tall, wide, depth, &work.scratch[0])
            return
        subtract_product(block, tall, 0, L, stride, d, tall, wide, depth, &work.scratch[0])
        for i in range(tall):
            relative[i] = local[rows[i]]
        for j in range(wide):
            column = panel + <Py_ssize_t> relative[j] * height
            for i in range(j, tall):
                column[relative[i]] += block[i]
            block += tall

    cdef void _eliminate(
        self, double *panel, int stride, int height, int first, int width, double *scratch
    ) noexcept nogil:
        """Dense LDL' of a tall panel, by recursive halving."""
        cdef int i, j, k, half = width // 2
        cdef double pivot, factor, floor
        cdef double *column
        cdef double *earlier
        if width > PLAIN_WIDTH:
            self._eliminate(panel, stride, height, first, half, scratch)
            column = panel + half + <Py_ssize_t> half * stride
            subtract_product(column, stride, 1, panel + half, stride, &self.D[first], height - half, width - half,
                             half, scratch)
            self._eliminate(column, stride, height - half, first + half, width - half, scratch)
            return
        for j in range(width):
            column = panel + <Py_ssize_t> j * stride
            for k in range(j):
                earlier = panel + <Py_ssize_t> k * stride
                factor = earlier[j] * self.D[first + k]
                for i in range(j, height):
                    column[i] -= factor * earlier[i]
            pivot, floor = column[j], self.floor[first + j]
            self.repaired[first + j] = not pivot / floor >= 1
            if self.repaired[first + j]:  # what is left is rounding error: outweigh it
                pivot = floor * max(2, 1e3 * fabs(pivot / floor))
            self.D[first + j], factor = pivot, 1 / pivot
            for i in range(j + 1, height):
                column[i] *= factor

    cdef void _forward(self, double[::1] x) noexcept:
        """x = L^-1 x."""
        cdef int s, i, j, first, width, height, below, one = 1
        cdef const int *rows
        cdef double *panel
        cdef double *gathered = &self.gathered[0]
        cdef double value, unit = 1, zero = 0
        with nogil:
            for s in range(self.start.shape[0] - 1):
                first, width = self.start[s], self.start[s + 1] - self.start[s]
                height, panel = self.offset[s + 1] - self.offset[s], &self.L[self.storage[s]]
                rows, below = &self.rows[self.offset[s]], height - width
                if width * below <= 32 or width == 1:
                    for j in range(width):
                        value = x[first + j]
                        for i in range(j + 1, height):
                            x[rows[i]] -= value * panel[i]
                        panel += height
                    continue
                for j in range(width):
                    value = x[first + j]
                    for i in range(j + 1, width):
                        x[first + i] -= value * panel[i + <Py_ssize_t> j * height]
                dgemv("N", &below, &width, &unit, panel + width, &height, &x[first], &one, &zero, gathered, &one)
                for i in range(below):
                    x[rows[width + i]] -= gathered[i]

    cdef void _backward(self, double[::1] x) noexcept:
        """x = L'^-1 x."""
        cdef int s, i, j, first, width, height, below, one = 1
        cdef const int *rows
        cdef double *panel
        cdef double *column
        cdef double *gathered = &self.gathered[0]
        cdef double value, unit = 1, minus = -1
        with nogil:
            for s in range(self.start.shape[0] - 2, -1, -1):
                first, width = self.start[s], self.start[s + 1] - self.start[s]
                height, panel = self.offset[s + 1] - self.offset[s], &self.L[self.storage[s]]
                rows, below = &self.rows[self.offset[s]], height - width
                if (width * below <= 32 and width <= 8) or width == 1:
                    for j in range(width - 1, -1, -1):
                        value, column = x[first + j], panel + j * height
                        for i in range(j + 1, height):
                            value -= column[i] * x[rows[i]]
                        x[first + j] = value
                    continue
                for i in range(below):
                    gathered[i] = x[rows[width + i]]
                dgemv("T", &below, &width, &minus, panel + width, &height, gathered, &one, &unit, &x[first], &one)
                for j in range(width - 2, -1, -1):
                    x[first + j] -= dot(panel + <Py_ssize_t> j * height + j + 1, &x[first + j + 1], width - j - 1)


def subtree_totals(const int[::1] parent, work):
    """The sum of `work` over the subtree of each panel."""
    totals = np.array(work, float)
    cdef double[::1] total = totals
    cdef Py_ssize_t s
    for s in range(parent.shape[0]):
        if parent[s] >= 0:
            total[parent[s]] += total[s]
    return totals


def inherit(const int[::1] parent, int[::1] owner):
    """Gives each panel without an owner (-1) that of its parent."""
    cdef Py_ssize_t s
    for s in range(parent.shape[0] - 1, -1, -1):
        if owner[s] < 0:
            owner[s] = owner[parent[s]]
