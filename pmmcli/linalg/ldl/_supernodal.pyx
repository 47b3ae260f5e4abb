"""The second stage of LDL', on what the first leaves: left-looking and supernodal, with no pivoting.

Each panel of L is a dense column-major block over its own list of rows. Large contiguous updates run in BLAS-3, and the
others in `_tiles.h`. Threads take panels from one queue, and wait for a source only when its update is due. The updates
keep their order, so the factor does not depend on which thread takes a panel.
"""

import numpy as np

from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm

from pmmcli.linalg._team cimport ACQUIRE, RELEASE, Team, fetch_add, load, store, task
from pmmcli.linalg.ldl._pivot cimport regularised_pivot

cdef enum:
    BLAS_FROM = 64  # the shortest side of an update that is worth a BLAS call

cdef extern from "_panel_solves.h" nogil:
    void solve_forward(const double *panel, int height, int width, const int *rows, double *x, double *scratch)
    void solve_backward(const double *panel, int height, int width, const int *rows, double *x, double *scratch)

cdef extern from "_tiles.h" nogil:
    enum:
        TALL
        WIDE
    void subtract_column(
        double *target, Py_ssize_t target_stride, const int *place, const double *L, double d, int rows, int columns
    )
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


cdef struct Workspace:  # what one thread needs to factor panels
    int *local
    int *relative
    double *scratch


cdef class Panels:
    """The columns from start[0] on. The matrix, the pivots and the vector x are the first stage's."""

    cdef const int[::1] start, rows, slots, pointer, place, first_panel, queue, runs
    cdef const Py_ssize_t[::1] offset, update_pointer
    cdef const int[:, ::1] update
    cdef const double[::1] value, floor
    cdef Py_ssize_t[::1] storage
    cdef double[::1] L, D, x
    cdef double[:, ::1] scratch
    cdef int[:, ::1] local, relative
    cdef int[::1] repaired, in_order, done
    cdef int taken, threads
    cdef double flops
    cdef Team team

    def __init__(self, simplicial, start, offset, rows, updates, queue, runs, int threads):
        """`queue` lists the panels, each after its descendants. A thread takes a whole one of its `runs`."""
        self.queue, self.runs, self.threads = queue, runs, threads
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
        cdef Py_ssize_t s, branch, width, height, widest = 0, tallest = 0
        for s in range(len(start) - 1):
            width = self.start[s + 1] - self.start[s]
            height = self.offset[s + 1] - self.offset[s]
            self.storage[s + 1] = self.storage[s] + width * height
            widest = max(widest, width)
            tallest = max(tallest, height)
        self.L = np.zeros(self.storage[len(start) - 1] + TALL)
        self.in_order = np.arange(tallest, dtype=np.int32)
        self.done = np.empty(len(queue), np.int32)
        self.local = np.empty((threads, start[len(start) - 1]), np.int32)
        self.relative = np.empty((threads, tallest), np.int32)
        self.scratch = np.empty((threads, max((widest + WIDE + TALL) * (widest + 1), tallest + TALL)))
        self.first_panel = np.append(np.searchsorted(start, simplicial.stems), len(queue)).astype(np.int32)
        self.slots = slots = np.array(rows, copy=simplicial.branches > 1)  # the rows, or a branch's copies of them
        for branch in range(1, simplicial.branches):
            own = slots[offset[self.first_panel[branch]] : offset[self.first_panel[branch + 1]]]
            own[own >= simplicial.trunk] += branch * simplicial.trunk_size

    def factor(self, Team team, double flops, check_interrupt):
        """It looks for an interruption whenever each thread has spent about these flops, or the team is crowded."""
        self.team = team
        self.done[:] = False
        self.taken = 0
        self.flops = flops
        while self.taken < self.runs.shape[0] - 1:
            check_interrupt()
            team.run(min(self.threads, team.size()), task(<void *> Panels._factor_runs, self))

    def forward(self):
        """The task x = D^-1 L^-1 x, on a branch."""
        return task(<void *> Panels._forward, self)

    def backward(self):
        """The task x = L'^-1 x, on a branch."""
        return task(<void *> Panels._backward, self)

    def solve_trunk(self, bint forward=True):
        cdef int trunk = self.first_panel.shape[0] - 2
        with nogil:
            if forward:
                self._forward(trunk)
            self._backward(trunk)

    cdef void _factor_runs(self, int thread) noexcept nogil:
        cdef Workspace work = Workspace(&self.local[thread, 0], &self.relative[thread, 0], &self.scratch[thread, 0])
        cdef double spent = 0
        cdef int run, k
        while spent < self.flops and (run := fetch_add(&self.taken, 1, ACQUIRE)) < self.runs.shape[0] - 1:
            for k in range(self.runs[run], self.runs[run + 1]):
                spent += self._factor(self.queue[k], &self.done[0], work)
            if load(&self.team.crowded, ACQUIRE):
                return

    cdef double _factor(self, int s, int *done, Workspace work) noexcept nogil:
        cdef int first = self.start[s], width = self.start[s + 1] - first, i
        cdef int height = self.offset[s + 1] - self.offset[s]
        cdef double *panel = &self.L[self.storage[s]]
        cdef double flops = <double> height * width * width
        cdef Py_ssize_t u
        for i in range(height):
            work.local[self.rows[self.offset[s] + i]] = i
        self._assemble(panel, first, width, height, work.local)
        for u in range(self.update_pointer[s], self.update_pointer[s + 1]):
            while not load(&done[self.update[u, 0]], ACQUIRE):
                self.team.wait()
            flops += self._update(panel, height, self.update[u, 0], self.update[u, 1], self.update[u, 2], work)
        self._eliminate(panel, height, height, first, width, work.scratch)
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
        cdef int *local = work.local
        cdef int *relative = work.relative
        for i in range(tall):
            relative[i] = local[rows[i]]
        if depth == 1:
            subtract_column(panel, height, relative, L, d[0], tall, wide)
        else:
            subtract_product(panel, height, relative, L, stride, d, tall, wide, depth, work.scratch)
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
            column[j] = 1  # the solves overhang onto it
            factor = 1 / self.D[first + j]
            for i in range(j + 1, height):
                column[i] *= factor

    cdef void _forward(self, int branch) noexcept nogil:
        cdef double *scratch = &self.scratch[branch % self.threads, 0]
        cdef int s, j
        for s in range(self.first_panel[branch], self.first_panel[branch + 1]):
            solve_forward(&self.L[self.storage[s]], self.offset[s + 1] - self.offset[s],
                          self.start[s + 1] - self.start[s], &self.slots[self.offset[s]], &self.x[0], scratch)
        for j in range(self.start[self.first_panel[branch]], self.start[self.first_panel[branch + 1]]):
            self.x[j] /= self.D[j]

    cdef void _backward(self, int branch) noexcept nogil:
        cdef double *scratch = &self.scratch[branch % self.threads, 0]
        cdef int s
        for s in range(self.first_panel[branch + 1] - 1, self.first_panel[branch] - 1, -1):
            solve_backward(&self.L[self.storage[s]], self.offset[s + 1] - self.offset[s],
                           self.start[s + 1] - self.start[s], &self.slots[self.offset[s]], &self.x[0], scratch)
