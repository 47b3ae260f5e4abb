"""The second stage of LDL', on what the twigs leave: left-looking and supernodal, with no pivoting.

Each panel of L is a dense column-major block over its own list of rows. Small updates run in plain loops, and large
ones in BLAS-3.
"""

import numpy as np

from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, dgemv

from pmmcli.linalg._pivot cimport sound_pivot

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


cdef class Panels:
    """The columns from start[0] on. The matrix, the pivots and the vector x are those of the twigs."""

    cdef const int[::1] start, rows, pointer, place
    cdef const Py_ssize_t[::1] offset, update_pointer
    cdef const int[:, ::1] update
    cdef const double[::1] value, floor
    cdef Py_ssize_t[::1] storage
    cdef double[::1] L, D, x, gathered
    cdef int[::1] repaired
    cdef readonly int tallest, widest

    def __init__(self, twigs, start, offset, rows, updates):
        self.start, self.offset, self.rows, (self.update_pointer, self.update) = start, offset, rows, updates
        self.pointer, self.place, self.value = twigs.pointer, twigs.place, twigs.value
        self.D, self.floor, self.x, self.repaired = twigs.D, twigs.floor, twigs.x, twigs.repaired
        self.storage = np.zeros(len(start), np.intp)
        cdef Py_ssize_t s, width, height
        for s in range(len(start) - 1):
            width, height = self.start[s + 1] - self.start[s], self.offset[s + 1] - self.offset[s]
            self.storage[s + 1] = self.storage[s] + width * height
            self.widest, self.tallest = max(self.widest, width), max(self.tallest, height)
        self.L, self.gathered = np.empty(self.storage[len(start) - 1]), np.empty(self.tallest + 1)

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
            column[j - first] = self.D[j]
            for p in range(self.pointer[j], self.pointer[j + 1]):
                column[local[self.place[p]]] = self.value[p]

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
        cdef double factor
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
            self.D[first + j] = sound_pivot(column[j], self.floor[first + j], &self.repaired[first + j])
            factor = 1 / self.D[first + j]
            for i in range(j + 1, height):
                column[i] *= factor

    def forward(self):
        """x = D^-1 L^-1 x."""
        cdef double *x = &self.x[0]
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
            for j in range(self.start[0], self.x.shape[0]):
                x[j] /= self.D[j]

    def backward(self):
        """x = L'^-1 x."""
        cdef double *x = &self.x[0]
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
