"""The complementarity pairs of the interior method, and their elimination from the Newton system.

Each finite end of a term's box makes a pair: z is the multiplier's distance from that end, and s a slack. With sign +1 at
the lower end and -1 at the upper, a term's equation is  (Sx - kink) + sum sign s = delta (y - centre),  and s z = mu.
"""

import numpy as np


cdef class Barrier:
    cdef const int[::1] at, term
    cdef const double[::1] sign
    cdef double[::1] z, s, weight, share, b, mean, total
    cdef Py_ssize_t m, size

    def __init__(self, at, term, sign, z, s, m, size):
        """`z` and `s` are shared with the caller."""
        self.at, self.term, self.sign, self.z, self.s, self.m, self.size = at, term, sign, z, s, m, size
        self.weight, self.share, self.b = np.empty((3, len(at)))

    def slacks(self):
        """sum sign s, for each term."""
        result = np.zeros(self.at.shape[0])
        cdef double[::1] out = result
        cdef Py_ssize_t p
        for p in range(self.term.shape[0]):
            out[self.term[p]] += self.sign[p] * self.s[p]
        return result

    def weigh(self, const double[::1] delta):
        """The weight of each row of S: the sum of 1 / (delta + sum s/z) over its terms."""
        cdef Py_ssize_t k, p
        result = np.zeros(self.size)
        self.total = result
        self.weight[:] = delta
        for p in range(self.term.shape[0]):
            self.weight[self.term[p]] += self.s[p] / self.z[p]
        for k in range(self.at.shape[0]):
            self.weight[k] = 1 / self.weight[k]
            self.total[self.at[k]] += self.weight[k]
        for k in range(self.at.shape[0]):
            self.share[k] = self.weight[k] / self.total[self.at[k]]
        return result

    def condense(self, const double[::1] residual, const double[::1] change):
        """To change s z by `change`, each term needs dy = weight (S dx + b). Returns the weighted mean of b by row."""
        cdef Py_ssize_t k, p
        result = np.zeros(self.size)
        self.mean = result
        self.b[:] = residual
        for p in range(self.term.shape[0]):
            self.b[self.term[p]] += self.sign[p] * change[p] / self.z[p]
        for k in range(self.at.shape[0]):
            self.mean[self.at[k]] += self.share[k] * self.b[k]
        return result

    def expand(self, const double[::1] dx, const double[::1] d_rows, const double[::1] change):
        """dy, dz and ds, and the longest primal and dual steps, from the solution of the condensed system."""
        cdef Py_ssize_t i, k, p
        terms, pairs = np.empty(self.at.shape[0]), np.empty((2, self.term.shape[0]))
        cdef double[::1] dy = terms, dz = pairs[0], ds = pairs[1]
        cdef double primal = 1e-30, dual = 1e-30, inverse
        for k in range(self.at.shape[0]):
            i = self.at[k]
            if i < self.m:
                dy[k] = self.share[k] * d_rows[i] + self.weight[k] * (self.b[k] - self.mean[i])
            else:
                dy[k] = self.weight[k] * (dx[i - self.m] + self.b[k])
        for p in range(self.term.shape[0]):
            inverse = 1 / self.z[p]
            dz[p] = self.sign[p] * dy[self.term[p]]
            ds[p] = (change[p] - self.s[p] * dz[p]) * inverse
            primal, dual = max(primal, -ds[p] / self.s[p]), max(dual, -dz[p] * inverse)
        return terms, pairs[0], pairs[1], 1 / primal, 1 / dual

    def mean_product(self, const double[::1] ds, const double[::1] dz, double primal, double dual):
        """mu after steps of these lengths."""
        cdef Py_ssize_t p
        cdef double total = 0
        for p in range(self.term.shape[0]):
            total += (self.s[p] + primal * ds[p]) * (self.z[p] + dual * dz[p])
        return total / max(self.term.shape[0], 1)

    def recentre(self, const double[::1] change, const double[::1] ds, const double[::1] dz,
                 double primal, double dual, double mu):
        """Gondzio's corrector: `change`, plus what brings the products after these steps into [mu/10, 10 mu]."""
        cdef Py_ssize_t p
        cdef double product
        result = np.empty(self.term.shape[0])
        cdef double[::1] out = result
        for p in range(self.term.shape[0]):
            product = (self.s[p] + primal * ds[p]) * (self.z[p] + dual * dz[p])
            out[p] = change[p] + max(min(max(product, 0.1 * mu), 10 * mu) - product, -10 * mu)
        return result
