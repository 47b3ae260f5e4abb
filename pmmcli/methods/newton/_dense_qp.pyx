"""A primal active-set method for a small dense QP with l1 weights, bounds and a few rows.

    minimise  g'd + d'Hd/2 + ||D(x + d)||_1   subject to  lower <= E(x + d) <= upper,  lb <= x + d <= ub

A free variable lies inside one piece between its kink and its bounds. The Cholesky factor of H on the free variables
follows them as they come and go, and is kept for the next call.

A face may be too small to meet its rows. So they give a little, under a fixed penalty around fixed multipliers:
every step then lowers one convex function, and no face comes back.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, hypot, sqrt
from libc.string cimport memmove
from scipy.linalg.cython_blas cimport daxpy, ddot, dtrsv
from scipy.linalg.cython_lapack cimport dposv, dpotrf

cdef double FLOOR = 1e-13  # of its diagonal entry, that a pivot has at least
cdef double DEPENDENT = 1e-9  # a variable with a smaller pivot enters only by itself
cdef double ZERO_GRADIENT = 1e-12  # of the terms of its gradient, below which a variable stays where it is
cdef double GIVE = 1e-13  # of a row, over the sum of E_ij^2 / H_jj
cdef double STEP_WORK = 1000  # the overhead of a step, in multiplications
cdef int LEAST_BATCH = 32  # variables that may enter at once; or half of the free ones, as each may have to leave again
cdef int MOST_CHANGES = 20  # of each variable and row, on average; rounding can make dependent rows cycle
cdef int ONE = 1


cdef class DenseQP:
    cdef double[:, ::1] H, L, Z
    cdef const double[:, ::1] E
    cdef int[::1] free, active
    cdef unsigned char[::1] is_free
    cdef double[::1] low, high, slope, step, value, miss, S, give, centre
    cdef double[::1] x, g, y
    cdef const double[::1] D, lb, ub, lower, upper
    cdef signed char[::1] side  # of each row: -1 on its lower limit, 1 on its upper, 0 between
    cdef int k, m, size, rows
    cdef double least_diagonal
    cdef bint singly
    cdef readonly double work  # multiplications, since the start
    cdef int steps_left

    def __init__(self, H, E):
        self.H = H
        self.E = E
        self.m, self.k = E.shape
        self.L = np.empty((self.k, self.k))  # lower and by rows, which LAPACK sees as upper
        self.Z = np.empty((self.m, self.k))
        self.free = np.empty(self.k, np.int32)
        self.active = np.empty(self.m, np.int32)
        self.is_free = np.zeros(self.k, np.uint8)
        self.side = np.zeros(self.m, np.int8)
        self.low, self.high, self.slope, self.step = np.empty((4, self.k))
        self.value, self.miss, self.centre = np.empty((3, self.m))
        self.S = np.empty(self.m * self.m)
        self.least_diagonal = FLOOR * H.diagonal().max() or 1.0
        curvatures = np.where(H.diagonal() > 0, H.diagonal(), self.least_diagonal / FLOOR)
        self.give = GIVE * E**2 @ (1 / curvatures)

    def load(self, x, g, y, D, lb, ub, lower, upper):
        """x, the gradient g and the multipliers y will move in place."""
        self.x, self.g, self.y, self.D, self.lb, self.ub, self.lower, self.upper = x, g, y, D, lb, ub, lower, upper
        self.singly = False
        self.work = 0
        self.steps_left = MOST_CHANGES * (self.k + self.m)
        self.centre[:] = self.y
        self.start()

    def minimise(self, double until_work):
        """True at the minimum, False if it cycles or meets a singular face, and None if that work is done first."""
        cdef double t
        while self.work < until_work:
            self.steps_left -= 1
            if self.steps_left < 0 or not self.direction():
                return False
            self.work += self.size * (self.size * (1 + self.m / 2.0) + self.k) + (self.m + 1) * self.k + STEP_WORK
            t = self.advance()
            self.singly |= t == 0  # of several newcomers, all may be turned back
            if t == 1:
                if not self.release(self.singly):
                    self.centre[:] = self.y
                    if self.m and self.direction():  # this takes back what the rows have given
                        self.advance()
                    return True
                self.singly = False
        return None

    cdef void start(self) noexcept:
        cdef int j, p, i, info, before
        cdef double x
        for p in range(self.size - 1, -1, -1):
            if not self.is_inside(self.free[p]):
                self.remove(p)
        before = self.size
        for j in range(self.k):
            if self.is_inside(j):
                self.enter_piece(j, self.x[j] > 0)
                if before and not self.is_free[j]:
                    self.append(j, True)
                elif not before:
                    self.free[self.size] = j
                    self.size += 1
        if not before and self.size:
            self.factor()
        for i in range(self.m):
            self.side[i] = -1 if self.y[i] > 0 or self.lower[i] == self.upper[i] else self.y[i] < 0
            x = ddot(&self.k, <double *> &self.E[i, 0], &ONE, &self.x[0], &ONE)
            self.side[i] = -1 if x < self.lower[i] else 1 if x > self.upper[i] else self.side[i]
            self.value[i] = x

    cdef inline bint is_inside(self, int j) noexcept:
        return self.lb[j] < self.x[j] < self.ub[j] and (self.x[j] != 0 or self.D[j] == 0)

    cdef inline void enter_piece(self, int j, bint is_positive) noexcept:
        self.slope[j] = self.D[j] if is_positive else -self.D[j]
        self.low[j] = max(self.lb[j], 0) if is_positive and self.D[j] else self.lb[j]
        self.high[j] = min(self.ub[j], 0) if self.D[j] and not is_positive else self.ub[j]

    cdef void factor(self) noexcept:
        cdef int p, q, info, size = self.size
        for p in range(size):
            for q in range(p + 1):
                self.L[p, q] = self.H[self.free[p], self.free[q]]
            self.L[p, p] *= 1 + FLOOR
            self.is_free[self.free[p]] = True
        dpotrf(b"U", &size, &self.L[0, 0], &self.k, &info)
        if info:
            self.size = 0
            for p in range(size):
                self.append(self.free[p], True)

    cdef bint append(self, int j, bint even_if_dependent) noexcept:
        cdef int q, size = self.size
        cdef double *row = &self.L[size, 0]
        cdef double diagonal = self.H[j, j] or self.least_diagonal, pivot
        for q in range(size):
            row[q] = self.H[j, self.free[q]]
        self.forward(row)
        self.work += size * size / 2.0
        pivot = self.H[j, j] - ddot(&size, row, &ONE, row, &ONE)
        if not (even_if_dependent or pivot > DEPENDENT * diagonal):
            return False
        row[size] = sqrt(max(pivot, 0) + FLOOR * diagonal)
        self.free[size] = j
        self.is_free[j] = True
        self.size += 1
        return True

    cdef void remove(self, int place) noexcept:
        """The rows below move up, and rotations take their last entries back to the diagonal."""
        cdef int p, q
        cdef double first, radius, cosine, sine
        self.is_free[self.free[place]] = False
        self.size -= 1
        for p in range(place, self.size):
            self.free[p] = self.free[p + 1]
            memmove(&self.L[p, 0], &self.L[p + 1, 0], (p + 2) * sizeof(double))
        for p in range(place, self.size):
            radius = hypot(self.L[p, p], self.L[p, p + 1])
            cosine = self.L[p, p] / radius
            sine = self.L[p, p + 1] / radius
            for q in range(p, self.size):
                first = self.L[q, p]
                self.L[q, p] = cosine * first + sine * self.L[q, p + 1]
                self.L[q, p + 1] = cosine * self.L[q, p + 1] - sine * first

    cdef inline void forward(self, double *vector) noexcept:
        dtrsv(b"U", b"T", b"N", &self.size, &self.L[0, 0], &self.k, vector, &ONE)

    cdef inline double reduced(self, int j) noexcept:
        """g - E'y."""
        cdef double total = self.g[j]
        cdef int i
        for i in range(self.m):
            total -= self.E[i, j] * self.y[i]
        return total

    cdef bint direction(self) noexcept:
        """The Newton step on the face, and its multipliers, nearest to the centre where the rows are dependent."""
        cdef int p, a, b, i, info = 0, rows = 0
        cdef double *step = &self.step[0]
        for i in range(self.m):
            self.active[rows] = i
            rows += self.side[i] != 0
            self.centre[i] *= self.side[i] != 0
            self.y[i] = self.centre[i]
        for p in range(self.size):
            step[p] = -self.reduced(self.free[p]) - self.slope[self.free[p]]
        self.forward(step)
        for a in range(rows):
            i = self.active[a]
            for p in range(self.size):
                self.Z[a, p] = self.E[i, self.free[p]]
            self.forward(&self.Z[a, 0])
            self.miss[a] = (self.lower[i] if self.side[i] < 0 else self.upper[i]) - self.value[i]
            self.miss[a] -= ddot(&self.size, &self.Z[a, 0], &ONE, step, &ONE)
            for b in range(a + 1):
                self.S[a * rows + b] = ddot(&self.size, &self.Z[a, 0], &ONE, &self.Z[b, 0], &ONE)
            self.S[a * rows + a] = (1 + FLOOR) * self.S[a * rows + a] + self.give[i] or 1.0
        if rows:
            dposv(b"U", &rows, &ONE, &self.S[0], &rows, &self.miss[0], &rows, &info)
        for a in range(rows):
            self.y[self.active[a]] += self.miss[a]
            daxpy(&self.size, &self.miss[a], &self.Z[a, 0], &ONE, step, &ONE)
        dtrsv(b"U", b"N", b"N", &self.size, &self.L[0, 0], &self.k, step, &ONE)
        return info == 0

    cdef double advance(self) noexcept:
        """As far along the step as the pieces and the rows allow. Whatever blocks it is then held."""
        cdef int p, i, j, blocking_row = -1
        cdef double t = 1, change, room
        for p in range(self.size):
            t = min(t, self.reach(p))
        for i in range(self.m):
            change = 0
            for p in range(self.size):
                change += self.E[i, self.free[p]] * self.step[p]
            self.miss[i] = change
            room = max((self.upper[i] if change > 0 else self.lower[i]) / change - self.value[i] / change, 0)
            if not self.side[i] and change != 0 and room < t:
                t = room
                blocking_row = i
        for i in range(self.m):
            self.value[i] += t * self.miss[i]
        if blocking_row >= 0:
            self.side[blocking_row] = 1 if self.miss[blocking_row] > 0 else -1
        for p in range(self.size - 1, -1, -1):
            j = self.free[p]
            change = t * self.step[p]
            if t:
                daxpy(&self.k, &change, &self.H[j, 0], &ONE, &self.g[0], &ONE)
            if t < 1 and self.reach(p) <= t:
                self.x[j] = self.high[j] if self.step[p] > 0 else self.low[j]
                self.remove(p)
            else:
                self.x[j] = min(max(self.x[j] + change, self.low[j]), self.high[j])
        return t

    cdef inline double reach(self, int p) noexcept:
        cdef int j = self.free[p]
        if self.step[p] == 0:
            return INFINITY
        return ((self.high[j] if self.step[p] > 0 else self.low[j]) - self.x[j]) / self.step[p]

    cdef bint release(self, bint singly) except -1:
        """Frees the rows and the variables whose multipliers have the wrong sign, the worst first."""
        cdef int i, j, count = 0
        cdef double reduced, up, down, x
        for i in range(self.m):
            if self.side[i] * self.y[i] > 0 and self.lower[i] != self.upper[i]:
                self.side[i] = 0
                return True
        cdef double[::1] gain = self.step
        for j in range(self.k):
            gain[j] = 0
            if not self.is_free[j]:
                x = self.x[j]
                reduced = self.reduced(j)
                up = -reduced - (self.D[j] if x >= 0 else -self.D[j]) if x < self.ub[j] else 0
                down = reduced + (self.D[j] if x > 0 else -self.D[j]) if x > self.lb[j] else 0
                if max(up, down) > ZERO_GRADIENT * (fabs(self.g[j]) + fabs(reduced - self.g[j]) + self.D[j]):
                    gain[j] = max(up, down) / sqrt(self.H[j, j] or self.least_diagonal)
                    self.enter_piece(j, x >= 0 if up > down else x > 0)
                    count += 1
        if not count:
            return False
        cdef const Py_ssize_t[::1] order = np.argsort(gain)
        for i in range(1 if singly else min(count, max(LEAST_BATCH, self.size // 2))):
            self.append(order[self.k - 1 - i], i == 0)
        return True
