"""A simplex method with long steps (Barrodale and Roberts, 1973), extended to a diagonal quadratic term.

    minimise  c'x + x' diag(q) x / 2 + sum_i max(lo_i t_i, hi_i t_i) + ||Dx||_1,   t = Mx + d,   lb <= x <= ub

Some rows are held on their kinks, and some variables on theirs or on a bound. A step goes to the minimum along a
direction that keeps them there, across as many kinks as that takes, and holds whatever it stops at. Where there is no
such direction, the row or the variable with the steepest way down is released.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt
from scipy.linalg.cython_blas cimport daxpy, dgemv

from pmmcli.methods.simplex._basis cimport BasisFactor

cdef double ZERO_GRADIENT = 1e-13  # of its terms: a smaller slope is rounding
cdef double NO_MOVE = 1e-11  # the same for an entry of a direction, beside the largest
cdef double FLAT = 1e-10  # of the slope at the start of a step
cdef double WIDENING = 4  # of the stretch in which a step looks for kinks
cdef int REFRESH = 200  # steps, after which all that was updated is computed again
cdef int LAST_STEPS = 4  # on the final face
cdef int ROW_WORK = 8  # of the search along a step, for each row, in multiplications
cdef double PLUS = 1
cdef int ONE = 1

cdef struct Kink:
    double length  # of the step that reaches it
    double jump  # of the slope there
    int index  # of a row or, after all rows, the place of a free variable

KINK = np.dtype([("length", float), ("jump", float), ("index", np.intc)], align=True)

cpdef enum Ending:
    MOVED, SETTLED, SOLVED, UNBOUNDED, GIVEN_UP


cdef class Simplex:
    cdef const double[:, ::1] M, Mt
    cdef const double[::1] q, metric, scale, terms, c, d, lo, hi, D, lb, ub
    cdef double[::1] x, t, g, reduced_gradient, change, slope  # g is the gradient of c'x and of the rows that are not held
    cdef double[::1] side  # of its kink, on which each row lies: -1, 1, or 0 if it is held
    cdef double[::1] gradient, rates, direction  # on the free variables, and along each edge
    cdef unsigned char[::1] is_free
    cdef Kink[::1] kinks
    cdef BasisFactor basis
    cdef int m, n
    cdef double reach
    cdef Ending ending
    cdef int last_steps
    cdef readonly int steps
    cdef readonly double work

    def __init__(self, M, q, metric, scale, int room):
        self.M = M
        self.Mt = np.ascontiguousarray(M.T)
        self.q, self.metric, self.scale = q, metric, scale
        self.m, self.n = M.shape
        self.t, self.change, self.side = np.empty((3, self.m))
        self.g, self.reduced_gradient, self.slope = np.empty((3, self.n))
        self.gradient, self.rates, self.direction = np.empty((3, room))
        self.is_free = np.empty(self.n, np.uint8)
        self.kinks = np.empty(self.m + room + 1, KINK)
        self.basis = BasisFactor(room)

    def start(self, x, c, lo, hi, D, lb, ub, terms, const Py_ssize_t[::1] held):
        """x will move in place. Returns whether there is room for its free variables."""
        self.x, self.c, self.lo, self.hi, self.D, self.lb, self.ub = x, c, lo, hi, D, lb, ub
        self.terms = terms
        self.steps = 0
        self.work = 0
        self.reach = INFINITY
        cdef int j, count = 0
        for j in range(self.n):
            self.is_free[j] = self.lb[j] < self.x[j] < self.ub[j] and (self.x[j] != 0 or self.D[j] == 0)
            self.slope[j] = self.D[j] if self.x[j] > 0 else -self.D[j]
            count += self.is_free[j]
        self.side[:] = 1
        for j in range(held.shape[0]):
            self.side[held[j]] = 0
        return count <= self.basis.room

    def restart(self, d):
        """From where it stands. The caller may have changed lo and hi since."""
        self.d = d
        self.ending = MOVED
        self.last_steps = 0
        self.refresh()

    def minimise(self, int until_step):
        """Returns MOVED if that step is reached first."""
        cdef Ending ending = self.ending
        while ending in (MOVED, SETTLED):
            if self.steps >= until_step:
                self.ending = ending
                return MOVED
            if not self.aim() or ending == SETTLED:
                ending = self.release()
                self.last_steps = self.last_steps + 1 if ending == SOLVED else 0
                if ending == GIVEN_UP or (not self.aim() and ending == SOLVED) or self.last_steps > LAST_STEPS:
                    return ending
            ending = self.advance()
            self.steps += 1
            if self.steps % REFRESH == 0:
                self.refresh()
        return ending

    def progress(self, int hinges):
        """The objective and the three residuals, cheaply. The rows after the hinges are constraints."""
        cdef double objective = 0, primal = 0, dual = 0, gap = 0, v, x, g, e
        cdef int i, j, s
        self.aim()
        for i in range(hinges):
            objective += max(self.lo[i] * self.t[i], self.hi[i] * self.t[i])
        for i in range(hinges, self.m):
            if self.slope_on(i, self.side[i]) != 0:
                primal = max(primal, fabs(self.t[i]) / (1 + fabs(self.t[i] - self.d[i])))
        self.reduced_gradient[:] = self.g
        for s in range(self.basis.held):
            i = self.basis.row[s]
            v = min(max(-self.rates[s], self.lo[i]), self.hi[i])
            daxpy(&self.n, &v, <double *> &self.M[i, 0], &ONE, &self.reduced_gradient[0], &ONE)
        for j in range(self.n):
            x = self.x[j]
            g = self.reduced_gradient[j] + self.q[j] * x
            objective += (self.c[j] + self.q[j] * x / 2) * x + self.D[j] * fabs(x)
            e = max(-g - (self.D[j] if x >= 0 else -self.D[j]), 0) if x < self.ub[j] else 0
            e = max(g + (self.D[j] if x > 0 else -self.D[j]), e) if x > self.lb[j] else e
            dual = max(dual, e / (1 + self.terms[j]))
            gap += e * (1 + fabs(x))
        return objective, primal, dual, gap

    def slopes(self):
        """Of each row on its side, and 0 if it is held."""
        side = np.asarray(self.side)
        return np.where(side > 0, self.hi, self.lo) * abs(side)

    def multipliers(self, d):
        """Puts the held rows on the kinks of this d. Every other row keeps its slope."""
        self.d = d
        self.restore()
        self.sum_slopes()
        result = self.slopes()
        cdef double[::1] v = result
        cdef int s, i, j
        for _ in range(2):  # the second pass removes the rounding that large multipliers leave in small ones
            self.aim()
            for s in range(self.basis.held):
                i = self.basis.row[s]
                v[i] -= self.rates[s]
                for j in range(self.n):
                    self.g[j] -= self.rates[s] * self.M[i, j]
        for s in range(self.basis.held):
            i = self.basis.row[s]
            v[i] = min(max(v[i], self.lo[i]), self.hi[i])
        return result

    cdef void refresh(self) noexcept:
        cdef int i, j
        self.basis.clear()
        for j in range(self.n):
            if self.is_free[j]:
                self.basis.add(j, self.metric[j], &self.Mt[j, 0])
        for i in range(self.m - 1, -1, -1):  # constraints come last, and matter most
            if self.side[i] == 0 and not self.basis.hold(i, &self.M[i, 0]):
                self.side[i] = 1
        self.restore()
        for i in range(self.m):
            self.t[i] = self.d[i]
        for j in range(self.n):
            if self.x[j] != 0:
                daxpy(&self.m, &self.x[j], <double *> &self.Mt[j, 0], &ONE, &self.t[0], &ONE)
        for i in range(self.m):
            self.side[i] = 0 if self.side[i] == 0 else 1 if self.t[i] > 0 else -1
        self.sum_slopes()

    cdef void restore(self) noexcept:
        """Moves x to where the held rows are on their kinks, as far as each variable stays in its piece."""
        cdef BasisFactor basis = self.basis
        cdef int s, p, j
        cdef double miss, moved
        self.direction[:] = 0
        for s in range(basis.held):
            miss = self.d[basis.row[s]]
            for j in range(self.n):
                miss += self.M[basis.row[s], j] * self.x[j]
            for p in range(basis.size):
                self.direction[p] -= miss * basis.J[s, p]
        for p in range(basis.size):
            j = basis.variable[p]
            moved = self.x[j] + self.direction[p]
            self.x[j] = min(max(0 if moved * self.slope[j] < 0 else moved, self.lb[j]), self.ub[j])

    cdef void sum_slopes(self) noexcept:
        cdef int i
        self.g[:] = self.c
        for i in range(self.m):
            self.change[i] = self.hi[i] if self.side[i] > 0 else self.lo[i] if self.side[i] < 0 else 0
        dgemv(b"T", &self.m, &self.n, &PLUS, <double *> &self.Mt[0, 0], &self.m, &self.change[0], &ONE, &PLUS, &self.g[0], &ONE)

    cdef inline void turn(self, int i, double side) noexcept:
        """Moves a row to this side of its kink."""
        cdef double change = self.slope_on(i, side) - self.slope_on(i, self.side[i])
        cdef int j
        self.side[i] = side
        for j in range(self.n):
            self.g[j] += change * self.M[i, j]
        self.work += self.n

    cdef inline double slope_on(self, int i, double side) noexcept:
        return self.hi[i] if side > 0 else self.lo[i] if side < 0 else 0

    cdef bint aim(self) noexcept:
        """Finds the slope along each edge, and the Newton direction on the face. Returns whether there is one."""
        cdef BasisFactor basis = self.basis
        cdef int p, s, j
        cdef bint moves = False
        for p in range(basis.size):
            j = basis.variable[p]
            self.gradient[p] = self.g[j] + self.q[j] * self.x[j] + self.slope[j]
            self.direction[p] = 0
        basis.multiply(&self.gradient[0], &self.rates[0])
        for s in range(basis.held, basis.size):
            if fabs(self.rates[s]) > self.rounding(s):
                moves = True
                for p in range(basis.size):
                    self.direction[p] -= self.rates[s] * basis.J[s, p]
        return moves

    cdef inline double rounding(self, int s) noexcept:
        """Of the slope along an edge."""
        cdef double total = 0
        cdef int p
        for p in range(self.basis.size):
            total += fabs(self.basis.J[s, p]) * self.terms[self.basis.variable[p]]
        return ZERO_GRADIENT * total

    cdef Ending release(self) noexcept:
        cdef BasisFactor basis = self.basis
        cdef int s, p, i, j, slot = -1, variable = -1
        cdef double v, gain, length, up, down, x, best = 0, slope = 0
        for j in range(self.n):
            self.reduced_gradient[j] = self.g[j] + self.q[j] * self.x[j]
        for s in range(basis.held):
            i = basis.row[s]
            v = -self.rates[s]
            daxpy(&self.n, &v, <double *> &self.M[i, 0], &ONE, &self.reduced_gradient[0], &ONE)
            gain = max(v - self.hi[i], self.lo[i] - v)
            if gain > 0 and gain > self.rounding(s):
                length = 0
                for p in range(basis.size):
                    length += (basis.J[s, p] * self.scale[basis.variable[p]]) ** 2
                if gain > best * sqrt(length):
                    best = gain / sqrt(length)
                    slot = s
        for j in range(self.n):
            x = self.x[j]
            up = -self.reduced_gradient[j] - (self.D[j] if x >= 0 else -self.D[j]) if x < self.ub[j] else 0
            down = self.reduced_gradient[j] + (self.D[j] if x > 0 else -self.D[j]) if x > self.lb[j] else 0
            gain = max(up, down)
            if gain > best * self.scale[j] and gain > ZERO_GRADIENT * self.terms[j] and not self.is_free[j]:
                best = gain / self.scale[j]
                variable = j
                slope = self.D[j] if (x >= 0 if up > down else x > 0) else -self.D[j]
        self.work += self.n * (basis.held + ROW_WORK)
        if variable >= 0:
            if basis.size == basis.room:
                return GIVEN_UP
            self.is_free[variable] = True
            self.slope[variable] = slope
            basis.add(variable, self.metric[variable], &self.Mt[variable, 0])
        elif slot >= 0:
            i = basis.row[slot]
            self.turn(i, 1 if -self.rates[slot] > self.hi[i] else -1)
            basis.release(slot)
        return MOVED if best > 0 else SOLVED

    cdef Ending advance(self) noexcept:
        cdef BasisFactor basis = self.basis
        cdef int p, j, i, passed, blocking = -1
        cdef double step, slope = 0, curvature = 0, largest = 0, room = INFINITY, distance, length
        for p in range(basis.size):
            largest = max(largest, fabs(self.direction[p]) * self.scale[basis.variable[p]])
        self.change[:] = 0
        for p in range(basis.size):
            j = basis.variable[p]
            step = self.direction[p] / largest
            step = self.direction[p] = step if fabs(step) * self.scale[j] > NO_MOVE else 0
            if step:
                daxpy(&self.m, &step, <double *> &self.Mt[j, 0], &ONE, &self.change[0], &ONE)
                slope += self.gradient[p] * step
                curvature += self.q[j] * step * step
                distance = ((self.ub[j] if step > 0 else self.lb[j]) - self.x[j]) / step
                if distance < room:
                    room = distance
                    blocking = p
        self.work += (self.m + ROW_WORK * basis.size) * (basis.size + ROW_WORK)
        if not slope < 0:
            return SETTLED
        cdef bint is_on_kink = self.search(&slope, curvature, room, &passed)
        length = self.kinks[passed].length if is_on_kink else min(-slope / curvature if curvature else INFINITY, room)
        if not length < INFINITY:
            return UNBOUNDED
        self.move(length, passed)
        if is_on_kink and (i := self.kinks[passed].index) < self.m:
            if basis.hold(i, &self.M[i, 0]):
                self.turn(i, 0)
            else:
                self.turn(i, -self.side[i])
        elif is_on_kink:
            return self.fix(i - self.m, 0)
        elif length == room:
            j = basis.variable[blocking]
            return self.fix(blocking, self.ub[j] if self.direction[blocking] > 0 else self.lb[j])
        return MOVED if is_on_kink or passed else SETTLED

    cdef Ending fix(self, int place, double value) noexcept:
        cdef int j = self.basis.variable[place]
        self.x[j] = value
        self.is_free[j] = False
        return MOVED if self.basis.remove(place) else GIVEN_UP

    cdef void move(self, double length, int passed) noexcept:
        cdef int p, j, k, i
        daxpy(&self.m, &length, &self.change[0], &ONE, &self.t[0], &ONE)
        for p in range(self.basis.size):
            j = self.basis.variable[p]
            self.x[j] = min(max(self.x[j] + length * self.direction[p], self.lb[j]), self.ub[j])
        for k in range(passed):
            i = self.kinks[k].index
            if i < self.m:
                self.turn(i, -self.side[i])
            else:
                self.slope[self.basis.variable[i - self.m]] *= -1
        self.reach = WIDENING * length if self.reach == INFINITY else max(WIDENING * length, self.reach / 2)

    cdef bint search(self, double *slope, double curvature, double room, int *passed) noexcept:
        """Whether the minimum is on a kink, which then follows those that are passed. The slope takes their jumps."""
        cdef double flat = FLAT * slope[0], jumps, limit = self.reach or INFINITY
        cdef int count, first = 0, middle, k
        cdef Kink *kinks = &self.kinks[0]
        room = min(room, -slope[0] / curvature) if curvature else room
        while True:
            limit = min(limit, room)
            count = self.collect(limit)
            jumps = 0
            for k in range(count):
                jumps += kinks[k].jump
            if limit == room or slope[0] + curvature * limit + jumps >= flat:
                break
            limit = WIDENING * limit * max(-slope[0] / jumps, 1) if jumps else INFINITY
        while first < count:  # as in quickselect
            middle = partition(kinks, first, count, &jumps)
            if slope[0] + jumps + curvature * kinks[middle].length >= 0:
                count = middle
            elif slope[0] + jumps + curvature * kinks[middle].length + kinks[middle].jump >= flat:
                passed[0] = middle
                return True
            else:
                slope[0] += jumps + kinks[middle].jump
                first = middle + 1
        passed[0] = first
        return False

    cdef int collect(self, double limit) noexcept:
        """The kinks within a step of this length."""
        cdef int i, k, p, j, count = 0
        cdef double step
        cdef Kink *kinks = &self.kinks[0]
        cdef const double *side = &self.side[0]
        cdef const double *t = &self.t[0]
        cdef const double *change = &self.change[0]
        for i in range(self.m):
            kinks[count].index = i
            count += side[i] * (t[i] + limit * change[i]) < 0
        k = count
        count = 0
        for p in range(k):
            i = kinks[p].index
            kinks[count] = Kink(max(-t[i] / change[i], 0), (self.hi[i] - self.lo[i]) * fabs(change[i]), i)
            count += side[i] * change[i] < 0
        for p in range(self.basis.size):
            j = self.basis.variable[p]
            step = self.direction[p]
            if self.slope[j] * step < 0 and self.lb[j] < 0 < self.ub[j] and -self.x[j] / step <= limit:
                kinks[count] = Kink(max(-self.x[j] / step, 0), 2 * self.D[j] * fabs(step), self.m + p)
                count += 1
        self.work += ROW_WORK * count
        return count


cdef inline int partition(Kink *kinks, int first, int end, double *jumps) noexcept:
    """Around the kink in the middle. Returns its new place, and sums the jumps of those before it."""
    cdef int k, place = first
    cdef Kink kink, pivot = kinks[(first + end) // 2]
    cdef double total = 0
    cdef bint is_before
    kinks[(first + end) // 2] = kinks[end - 1]
    for k in range(first, end - 1):
        kink = kinks[k]
        is_before = kink.length < pivot.length
        kinks[k] = kinks[place]
        kinks[place] = kink
        total += is_before * kink.jump
        place += is_before
    kinks[end - 1] = kinks[place]
    kinks[place] = pivot
    jumps[0] = total
    return place


def scattered(Py_ssize_t count):
    """Numbers between 1 and 2 in no pattern, from Knuth's linear congruential generator."""
    result = np.empty(count)
    cdef double[::1] out = result
    cdef unsigned long long state = 0
    cdef Py_ssize_t i
    for i in range(count):
        state = state * 6364136223846793005ULL + 1442695040888963407ULL
        out[i] = 1 + (state >> 11) / 9007199254740992.0
    return result
