"""The complementarity pairs of the interior method, and their elimination from the Newton system.

Each finite end of a term's box makes a pair: z is the multiplier's distance from that end, and s a slack. With sign +1
at the lower end and -1 at the upper, a term's equations are

    (Sx - kink) - softness y + sum sign s = delta (y - centre),    s z = mu.

The entries of norms and cones follow these pairs in z and s. `_cones.pyx` has what is special about them.
"""

import numpy as np

from libc.math cimport INFINITY, fabs

from pmmcli.core._peak cimport peak

cdef double SPREAD = 10
cdef double ROUNDING = 4e-16  # of a remote limit, which the residual of its slack cannot get below
cdef double TINY = 1e-30  # the weight of a row that has no term


cdef class Direction:
    """A Newton step, the change in s z that it aims at, and the longest lengths that keep s and z positive."""

    cdef readonly object rhs, solution
    cdef readonly double primal, dual
    cdef double[::1] change, dy, dz, ds


cdef class Barrier:
    """Moves y, z and s in place. Indices: i for a row of R, j for a variable, k for a term, p for a pair."""

    cdef const int[::1] at, term
    cdef const double[::1] kink, lo, hi, softness, sign, c, q
    cdef double[::1] y, z, s, inverse_z, inverse_s, primal_residual, dual_residual, weight, share, b, total, mean
    cdef Py_ssize_t m, n, terms, row_terms, pairs, entries, degree
    cdef double[::1] room, spare_room
    cdef object cones

    def __init__(self, form, y, z, s, cones=None):
        self.at, self.kink, self.lo, self.hi = form.terms
        self.term, self.sign = (cones.term, cones.sign) if cones else form.pairs
        self.cones = cones
        self.softness = form.softness
        self.c = form.c
        self.q = form.q
        self.y = y
        self.z = z
        self.s = s
        self.m = form.m
        self.n = form.n
        self.terms = len(y)
        self.pairs = len(form.pairs.term)
        self.entries = len(s)
        self.degree = max(self.pairs + (cones.count if cones else 0), 1)
        while self.row_terms < self.terms and self.at[self.row_terms] < self.m:
            self.row_terms += 1
        self.primal_residual, self.weight, self.share, self.b = np.empty((4, self.terms))
        self.inverse_z, self.inverse_s = np.empty((2, self.pairs))
        self.total, self.mean = np.empty((2, self.m))
        self.dual_residual = np.empty(self.n)
        self.room, self.spare_room = np.empty((2, 3 * self.entries + self.terms))

    def row_multipliers(self, bint clipped=False):
        """The sum of y over the terms of each row of R. Rounding can leave y just outside its box, unless `clipped`."""
        result = np.zeros(self.m)
        cdef double[::1] out = result
        cdef Py_ssize_t k
        for k in range(self.row_terms):
            out[self.at[k]] += min(max(self.y[k], self.lo[k]), self.hi[k]) if clipped else self.y[k]
        return result

    def measure(self, const double[::1] x, const double[::1] Rx, const double[::1] coupled):
        """Keeps the residuals; `coupled` is R'y + Off(Q) x. Returns their sizes, mu, |x| and |y|."""
        cdef double primal = 0, dual = 0, products = 0, x_size = 0, y_size = 0
        cdef Py_ssize_t j, k, p
        for j in range(self.n):
            self.dual_residual[j] = self.c[j] + self.q[j] * x[j] + coupled[j]
        for k in range(self.row_terms):
            self.primal_residual[k] = Rx[self.at[k]] - self.kink[k] - self.softness[k] * self.y[k]
        for k in range(self.row_terms, self.terms):
            j = self.at[k] - self.m
            self.primal_residual[k] = x[j] - self.kink[k]
            self.dual_residual[j] += self.y[k]
        for p in range(self.entries):
            self.primal_residual[self.term[p]] += self.sign[p] * self.s[p]
            products += self.s[p] * self.z[p]
        for k in range(self.terms):
            primal = peak(primal, fabs(self.primal_residual[k]) - ROUNDING * fabs(self.kink[k]))
            y_size = max(y_size, fabs(self.y[k]))
        for j in range(self.n):
            dual = peak(dual, fabs(self.dual_residual[j]))
            x_size = max(x_size, fabs(x[j]))
        return primal, dual, products / self.degree, x_size, y_size

    def weigh(self, double rho, double delta):
        """The Newton system's diagonals. A term weighs 1 / (delta + softness + sum s/z); only rows have a delta."""
        diagonals = np.empty(self.n), np.empty(self.m)
        cdef double[::1] shift = diagonals[0], row_delta = diagonals[1]
        cdef Py_ssize_t i, k, p
        for p in range(self.pairs):
            self.inverse_z[p] = 1 / self.z[p]
            self.inverse_s[p] = 1 / self.s[p]
        for k in range(self.terms):
            self.weight[k] = delta if k < self.row_terms or (self.lo[k] == -INFINITY and self.hi[k] == INFINITY) else 0
        for k in range(self.row_terms):
            self.weight[k] += self.softness[k]
        for p in range(self.pairs):
            self.weight[self.term[p]] += self.s[p] * self.inverse_z[p]
        for k in range(self.terms):
            self.weight[k] = 1 / self.weight[k]
        self.total[:] = 0
        shift[:] = rho + TINY
        for k in range(self.row_terms):
            self.total[self.at[k]] += self.weight[k]
        for k in range(self.row_terms, self.terms):
            shift[self.at[k] - self.m] += self.weight[k]
        for k in range(self.row_terms):
            self.share[k] = self.weight[k] / self.total[self.at[k]]
        for i in range(self.m):
            row_delta[i] = 1 / (self.total[i] or TINY)
        if self.cones:
            self.cones.weigh(row_delta)
        return diagonals

    def add_proximal(self, const double[::1] x_pull, const double[::1] y_pull=None):
        """Adds rho (x - zeta) and delta (y - eta) to the residuals, for centres that lag behind the point."""
        cdef Py_ssize_t j, k
        for j in range(self.n):
            self.dual_residual[j] += x_pull[j]
        for k in range(0 if y_pull is None else self.row_terms):
            self.primal_residual[k] -= y_pull[k]

    def predictor(self):
        """The aim s z = 0."""
        cdef Direction step = self._blank()
        cdef Py_ssize_t p
        for p in range(self.pairs):
            step.change[p] = -self.s[p] * self.z[p]
        if self.cones:
            self.cones.predictor(step.change)
        return step

    def corrector(self, Direction predictor, double mu, double share):
        """The aim s z = mu, less this share of Mehrotra's second-order term."""
        cdef Direction step = self._blank()
        cdef Py_ssize_t p
        for p in range(self.pairs):
            step.change[p] = mu + predictor.change[p] - share * predictor.ds[p] * predictor.dz[p]
        if self.cones:
            self.cones.corrector(predictor.change, predictor.ds, predictor.dz, mu, share, step.change)
        return step

    def centrality_corrector(self, Direction last, double primal, double dual, double mu):
        """Gondzio's aim: the last one, plus what brings the products after these lengths within SPREAD of mu."""
        cdef Direction step = self._blank()
        cdef Py_ssize_t p
        cdef double product
        for p in range(self.pairs):
            product = (self.s[p] + primal * last.ds[p]) * (self.z[p] + dual * last.dz[p])
            step.change[p] = last.change[p] + max(min(max(product, mu * (1 / SPREAD)), SPREAD * mu) - product, -SPREAD * mu)
        if self.cones:
            self.cones.centrality_corrector(last.change, last.ds, last.dz, primal, dual, mu / SPREAD, SPREAD * mu, step.change)
        return step

    cdef Direction _blank(self):
        """A direction that overwrites the last but one, since fresh memory would cost a large problem page faults."""
        cdef Direction step = Direction.__new__(Direction)
        cdef double[::1] room = self.spare_room
        cdef Py_ssize_t n = self.entries
        self.spare_room = self.room
        self.room = room
        step.change = room[:n]
        step.dz = room[n : 2 * n]
        step.ds = room[2 * n : 3 * n]
        step.dy = room[3 * n :]
        return step

    def condense(self, Direction step):
        """The right-hand side for the step's aim, which needs dy = weight (S dx + b) of each term."""
        step.rhs = np.empty(self.n + self.m)
        cdef double[::1] rhs = step.rhs
        cdef Py_ssize_t i, j, k, p
        for k in range(self.terms):
            self.b[k] = self.primal_residual[k]
        for p in range(self.pairs):
            self.b[self.term[p]] += self.sign[p] * step.change[p] * self.inverse_z[p]
        if self.cones:
            self.cones.condense(step.change, step.ds, self.b)
        for j in range(self.n):
            rhs[j] = -self.dual_residual[j]
        for k in range(self.row_terms, self.terms):
            rhs[self.at[k] - self.m] -= self.weight[k] * self.b[k]
        self.mean[:] = 0
        for k in range(self.row_terms):
            self.mean[self.at[k]] += self.share[k] * self.b[k]
        for i in range(self.m):
            rhs[self.n + i] = -self.mean[i]
        return step.rhs

    def expand(self, Direction step, solution):
        """Completes the step that was last condensed, from the solution of the Newton system."""
        cdef const double[::1] d = solution
        cdef Py_ssize_t i, k, p
        cdef double primal = TINY, dual = TINY, dz, ds
        for k in range(self.row_terms):
            i = self.at[k]
            step.dy[k] = self.share[k] * d[self.n + i] + self.weight[k] * (self.b[k] - self.mean[i])
        for k in range(self.row_terms, self.terms):
            step.dy[k] = self.weight[k] * (d[self.at[k] - self.m] + self.b[k])
        for p in range(self.pairs):
            dz = step.dz[p] = self.sign[p] * step.dy[self.term[p]]
            ds = step.ds[p] = (step.change[p] - self.s[p] * dz) * self.inverse_z[p]
            primal = max(primal, -ds * self.inverse_s[p])
            dual = max(dual, -dz * self.inverse_z[p])
        if self.cones:
            ds, dz = self.cones.expand(step.dy, step.ds, step.dz)
            primal = max(primal, ds)
            dual = max(dual, dz)
        step.solution = solution
        step.primal = 1 / primal
        step.dual = 1 / dual

    def mean_product(self, Direction step, double primal, double dual):
        """mu after these lengths of the step."""
        cdef Py_ssize_t p
        cdef double total = 0
        for p in range(self.entries):
            total += (self.s[p] + primal * step.ds[p]) * (self.z[p] + dual * step.dz[p])
        return total / self.degree

    def advance(self, Direction step, double primal, double dual):
        cdef Py_ssize_t k, p
        for p in range(self.entries):
            self.s[p] += primal * step.ds[p]
            self.z[p] += dual * step.dz[p]
        for k in range(self.terms):
            self.y[k] += dual * step.dy[k]
