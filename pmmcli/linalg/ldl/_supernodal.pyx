"""The second stage of LDL', on what the first leaves: left-looking and supernodal, with no pivoting.

Each panel of L is a dense column-major block over its own list of rows. Large contiguous updates run in BLAS-3, and the
others in `_tiles.h`. Threads take panels from one queue, and wait for a source only when its update is due. The updates
keep their order, so the factor is the same for any number of threads.
"""

import numpy as np

from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, dgemv

from pmmcli.linalg.ldl._pivot cimport regularised_pivot

cdef enum:
    BLAS_FROM = 64  # the shortest side of an update that is worth a BLAS call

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

cdef extern from "<sched.h>" nogil:
    int sched_yield()

cdef extern from * nogil:
    int ACQUIRE "__ATOMIC_ACQUIRE", RELEASE "__ATOMIC_RELEASE"
    int load "__atomic_load_n"(int *value, int order)
    void store "__atomic_store_n"(int *value, int new, int order)
    int fetch_add "__atomic_fetch_add"(int *value, int amount, int order)


cdef extern from "_tiles.h" nogil:
    enum:
        TALL
        WIDE
    void subtract_tiles(
        double *target, Py_ssize_t target_stride, const int *place, const double *L, Py_ssize_t stride, const double *d,
        int rows, int columns, int depth, double *scratch,
    )


cdef void subtract_product(
    double *target, int target_stride, const int *place, const double *L, int stride, const double *d,
    int rows, int columns, int depth, double *scratch,
) noexcept nogil:
    """target[place, place] -= L[:rows] diag(d) L[:columns]', on and below the diagonal."""
    cdef int j, k, below = rows - columns
    cdef double minus = -1, one = 1
    cdef bint blas_below = min(below, columns, depth) >= BLAS_FROM and place[rows - 1] - place[0] < rows
    subtract_tiles(target, target_stride, place, L, stride, d, columns if blas_below else rows, columns, depth, scratch)
    if not blas_below:
        return
    for k in range(depth):
        for j in range(columns):
            scratch[j + k * columns] = L[j + <Py_ssize_t> k * stride] * d[k]
    dgemm("N", "T", &below, &columns, &depth, &minus, <double *> L + columns, &stride, scratch, &columns,
          &one, target + place[columns] + <Py_ssize_t> place[0] * target_stride, &target_stride)


cdef class Workspace:
    """What one thread needs to factor panels."""

    cdef int[::1] local, relative
    cdef double[::1] scratch

    def __init__(self, n, tallest, widest):
        self.local = np.empty(n, np.int32)
        self.relative = np.empty(tallest, np.int32)
        self.scratch = np.empty((widest + WIDE + TALL) * (widest + 1))


cdef class Queue:
    """Runs of panels, each for one thread. Every panel comes after its descendants."""

    cdef const int[::1] panels, start
    cdef int[::1] done
    cdef int taken

    def __init__(self, panels, start):
        self.panels = panels
        self.start = start
        self.done = np.empty(len(panels), np.int32)

    def open(self):
        self.done[:] = False
        self.taken = 0

    def close(self):
        """No more runs are taken."""
        store(&self.taken, self.start.shape[0], RELEASE)


cdef class Panels:
    """The columns from start[0] on. The matrix, the pivots and the vector x are the first stage's."""

    cdef const int[::1] start, rows, pointer, place
    cdef const Py_ssize_t[::1] offset, update_pointer
    cdef const int[:, ::1] update
    cdef const double[::1] value, floor
    cdef Py_ssize_t[::1] storage
    cdef double[::1] L, D, x, gathered
    cdef int[::1] repaired, in_order
    cdef readonly int tallest, widest

    def __init__(self, simplicial, start, offset, rows, updates):
        self.start = start
        self.offset = offset
        self.rows = rows
        self.update_pointer, self.update = updates
        self.pointer = simplicial.pointer
        self.place = simplicial.place
        self.value = simplicial.value
        self.D = simplicial.D
        self.floor = simplicial.floor
        self.x = simplicial.x
        self.repaired = simplicial.repaired
        self.storage = np.zeros(len(start), np.intp)
        cdef Py_ssize_t s, width, height
        for s in range(len(start) - 1):
            width = self.start[s + 1] - self.start[s]
            height = self.offset[s + 1] - self.offset[s]
            self.storage[s + 1] = self.storage[s] + width * height
            self.widest = max(self.widest, width)
            self.tallest = max(self.tallest, height)
        self.L = np.empty(self.storage[len(start) - 1] + TALL)
        self.gathered = np.empty(self.tallest + 1)
        self.in_order = np.arange(self.tallest, dtype=np.int32)

    def factor(self, Queue queue, Workspace work, double flops):
        """Takes runs from the queue until about these flops are spent. Returns whether any may be left."""
        cdef int run, k
        with nogil:
            while flops > 0:
                run = fetch_add(&queue.taken, 1, ACQUIRE)
                if run >= queue.start.shape[0] - 1:
                    break
                for k in range(queue.start[run], queue.start[run + 1]):
                    flops -= self._factor(queue.panels[k], &queue.done[0], work)
        return flops <= 0

    cdef double _factor(self, int s, int *done, Workspace work) noexcept nogil:
        cdef int first = self.start[s], width = self.start[s + 1] - first, i
        cdef int height = self.offset[s + 1] - self.offset[s]
        cdef double *panel = &self.L[self.storage[s]]
        cdef double flops = <double> height * width * width
        cdef Py_ssize_t u
        for i in range(height):
            work.local[self.rows[self.offset[s] + i]] = i
        self._assemble(panel, first, width, height, &work.local[0])
        for u in range(self.update_pointer[s], self.update_pointer[s + 1]):
            while not load(&done[self.update[u, 0]], ACQUIRE):
                sched_yield()
            flops += self._update(panel, height, self.update[u, 0], self.update[u, 1], self.update[u, 2], work)
        self._eliminate(panel, height, height, first, width, &work.scratch[0])
        store(&done[s], True, RELEASE)
        return flops

    cdef inline void _assemble(self, double *panel, int first, int width, int height, int *local) noexcept nogil:
        cdef int j, p
        cdef double *column
        memset(panel, 0, <size_t> width * height * sizeof(double))
        for j in range(first, first + width):
            column = panel + <Py_ssize_t> (j - first) * height
            column[j - first] = self.D[j]
            for p in range(self.pointer[j], self.pointer[j + 1]):
                column[local[self.place[p]]] = self.value[p]

    cdef inline double _update(
        self, double *panel, int height, int source, int first, int last, Workspace work
    ) noexcept nogil:
        cdef int depth = self.start[source + 1] - self.start[source]
        cdef int stride = self.offset[source + 1] - self.offset[source]
        cdef int tall = stride - first, wide = last - first, i
        cdef const int *rows = &self.rows[self.offset[source] + first]
        cdef const double *L = &self.L[self.storage[source] + first]
        cdef const double *d = &self.D[self.start[source]]
        cdef int *local = &work.local[0]
        cdef int *relative = &work.relative[0]
        for i in range(tall):
            relative[i] = local[rows[i]]
        subtract_product(panel, height, relative, L, stride, d, tall, wide, depth, &work.scratch[0])
        return 2.0 * depth * tall * wide

    cdef void _eliminate(
        self, double *panel, int stride, int height, int first, int width, double *scratch
    ) noexcept nogil:
        """Dense LDL' of a tall panel, by recursive halving."""
        cdef int i, j, k, half = (width + WIDE) // (2 * WIDE) * WIDE
        cdef double factor
        cdef double *column
        cdef double *earlier
        if width > WIDE:
            self._eliminate(panel, stride, height, first, half, scratch)
            column = panel + half + <Py_ssize_t> half * stride
            subtract_product(column, stride, &self.in_order[0], panel + half, stride, &self.D[first], height - half,
                             width - half, half, scratch)
            self._eliminate(column, stride, height - half, first + half, width - half, scratch)
            return
        for j in range(width):
            column = panel + <Py_ssize_t> j * stride
            for k in range(j):
                earlier = panel + <Py_ssize_t> k * stride
                factor = earlier[j] * self.D[first + k]
                for i in range(j, height):
                    column[i] -= factor * earlier[i]
            self.D[first + j] = regularised_pivot(column[j], self.floor[first + j], &self.repaired[first + j])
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
                first = self.start[s]
                width = self.start[s + 1] - self.start[s]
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
                first = self.start[s]
                width = self.start[s + 1] - self.start[s]
                height, panel = self.offset[s + 1] - self.offset[s], &self.L[self.storage[s]]
                rows, below = &self.rows[self.offset[s]], height - width
                if (width * below <= 32 and width <= 8) or width == 1:
                    for j in range(width - 1, -1, -1):
                        value = x[first + j]
                        column = panel + j * height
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
