"""The pairs of the interior method for norms and cones, with the scaling of Nesterov and Todd.

A cone has the slack s = t and z = -y. A norm has s = (sigma, t) and z = (radius, -y), so its first entry belongs to no
row. Both lie in the second-order cone. With J = diag(1, -I), the product a o b = (a'b, a0 b1 + b0 a1) and e = (1, 0):

    W = eta [w0 w1'; w1 I + w1 w1' / (1 + w0)],    W^2 = eta^2 (2 w w' - J),    W z = W^-1 s = lambda,
    lambda o (W dz + W^-1 ds) = change,            and on the central path  lambda o lambda = mu e.
"""

import numpy as np

from libc.math cimport sqrt

cdef double TINY = 1e-300


cdef inline double _inner(const double *a, const double *b, Py_ssize_t size) noexcept:
    """Of the tails."""
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(1, size):
        total += a[i] * b[i]
    return total


cdef inline double _root(const double *a, Py_ssize_t size) noexcept:
    """Of a'Ja."""
    cdef double length = sqrt(_inner(a, a, size))
    return sqrt((a[0] - length) * (a[0] + length))


cdef inline void _scale(const double *w, double sign, double factor, const double *a, double *out, Py_ssize_t size) noexcept:
    """factor W a / eta, or with sign -1, factor eta W^-1 a."""
    cdef double inner = sign * _inner(w, a, size), along = sign * (a[0] + inner / (1 + w[0]))
    cdef Py_ssize_t i
    out[0] = factor * (w[0] * a[0] + inner)
    for i in range(1, size):
        out[i] = factor * (a[i] + along * w[i])


cdef inline double _inverse_step(const double *a, double root, const double *da, Py_ssize_t size) noexcept:
    """1 over the step along da to the boundary, or at most 0 if there is none."""
    cdef double inverse = 1 / root, head = (a[0] * da[0] - _inner(a, da, size)) * inverse
    cdef double along = (head + da[0]) / (a[0] + root), total = 0
    cdef Py_ssize_t i
    for i in range(1, size):
        total += (da[i] - along * a[i]) * (da[i] - along * a[i])
    return (sqrt(total) - head) * inverse


def entries(form):
    """For the entries of z and s of all groups: where each group starts, and each entry's term and sign."""
    groups = form.groups
    sizes = groups.sizes + ~groups.is_cone
    heads = np.cumsum(sizes) - sizes
    term = np.repeat(form.first_hinge + groups.tail - 1 - heads, sizes) + np.arange(sizes.sum())
    sign = np.full(len(term), -1.0)
    radii = heads[~groups.is_cone]
    term[radii] += 1
    sign[radii] = 0
    return np.append(heads, len(term)), term.astype(np.int32), sign


cdef class Cones:
    """Indices: g for a group and p for an entry of z, s or a step, where the scalar pairs come first."""

    cdef readonly object term, sign
    cdef readonly Py_ssize_t count
    cdef const Py_ssize_t[::1] starts, first, tail
    cdef const int[::1] _term
    cdef const double[::1] z, s
    cdef double[::1] w, scaled, a, b, eta, z_root, s_root, direction, share, tilt

    def __init__(self, form, z, s, bends):
        starts, term, sign = entries(form)
        self.starts = starts + len(form.pairs.term)
        self._term = self.term = np.append(form.pairs.term, term)
        self.sign = np.append(form.pairs.sign, sign)
        self.count = len(form.groups)
        self.first = form.constraints + form.groups.first
        self.tail = form.constraints + form.groups.tail
        self.z = z
        self.s = s
        self.w, self.scaled = np.empty((2, len(s)))
        self.a, self.b = np.empty((2, np.diff(starts).max()))
        self.eta, self.z_root, self.s_root = np.empty((3, self.count))
        self.direction, self.share, self.tilt = bends

    def weigh(self, double[::1] delta):
        """Finds W and lambda, and adds W^2 to the rows' delta, as a diagonal and bends."""
        cdef Py_ssize_t g, i, p, size
        cdef double z_part, s_part, gamma, length, square, own, across, high, low
        cdef const double *z
        cdef const double *s
        cdef double *w
        for g in range(self.count):
            p = self.starts[g]
            size = self.starts[g + 1] - p
            z = &self.z[p]
            s = &self.s[p]
            w = &self.w[p]
            self.z_root[g] = _root(z, size)
            self.s_root[g] = _root(s, size)
            gamma = sqrt(2 + 2 * (z[0] * s[0] + _inner(z, s, size)) / (self.z_root[g] * self.s_root[g]))
            z_part = 1 / (gamma * self.z_root[g])
            s_part = 1 / (gamma * self.s_root[g])
            for i in range(1, size):
                w[i] = s_part * s[i] - z_part * z[i]
            length = sqrt(_inner(w, w, size))
            w[0] = sqrt(1 + length * length)
            square = self.s_root[g] / self.z_root[g]
            self.eta[g] = sqrt(square)
            _scale(w, 1, self.eta[g], z, &self.scaled[p], size)
            own = delta[self.first[g]]
            across = own + square
            for i in range(1, size):
                self.direction[self.tail[g] + i - 1] = w[i] / (length + TINY)
                delta[self.tail[g] + i - 1] = across
            self.share[g] = across / (across + 2 * square * length * length)
            if self.first[g] < self.tail[g]:  # the eigenvalues of a cone's W^2, for (1, u) and for (1, -u)
                high = own + square * (w[0] + length) * (w[0] + length)
                low = own + square / ((w[0] + length) * (w[0] + length))
                delta[self.first[g]] = 2 * high * low / (high + low)
                self.tilt[g] = (low - high) / (high + low)

    def predictor(self, double[::1] change):
        """-lambda o lambda."""
        cdef Py_ssize_t g, i, p
        for g in range(self.count):
            p = self.starts[g]
            change[p] = -self.scaled[p] * self.scaled[p]
            for i in range(p + 1, self.starts[g + 1]):
                change[p] -= self.scaled[i] * self.scaled[i]
                change[i] = -2 * self.scaled[p] * self.scaled[i]

    cdef inline Py_ssize_t _scale_step(self, Py_ssize_t g, double primal, const double *ds, double dual, const double *dz) noexcept:
        """a = primal W^-1 ds and b = dual W dz. Returns their size."""
        cdef Py_ssize_t p = self.starts[g], size = self.starts[g + 1] - p
        _scale(&self.w[p], -1, primal / self.eta[g], ds + p, &self.a[0], size)
        _scale(&self.w[p], 1, dual * self.eta[g], dz + p, &self.b[0], size)
        return size

    def corrector(self, const double[::1] last, const double[::1] ds, const double[::1] dz, double mu, double share,
                  double[::1] change):
        cdef Py_ssize_t g, i, p, size
        cdef double *a = &self.a[0]
        cdef double *b = &self.b[0]
        for g in range(self.count):
            p = self.starts[g]
            size = self._scale_step(g, share, &ds[0], 1, &dz[0])
            change[p] = mu + last[p] - a[0] * b[0] - _inner(a, b, size)
            for i in range(1, size):
                change[p + i] = last[p + i] - a[0] * b[i] - b[0] * a[i]

    def centrality_corrector(self, const double[::1] last, const double[::1] ds, const double[::1] dz, double primal,
                             double dual, double least, double most, double[::1] change):
        """Gondzio's rule, for the two eigenvalues of each product."""
        cdef Py_ssize_t g, i, p, size
        cdef double *a = &self.a[0]
        cdef double *b = &self.b[0]
        cdef double head, length, up, down
        for g in range(self.count):
            p = self.starts[g]
            size = self._scale_step(g, primal, &ds[0], dual, &dz[0])
            for i in range(size):
                a[i] += self.scaled[p + i]
                b[i] += self.scaled[p + i]
            head = a[0] * b[0] + _inner(a, b, size)
            for i in range(1, size):
                a[i] = a[0] * b[i] + b[0] * a[i]
            length = sqrt(_inner(a, a, size))
            up = max(min(max(head + length, least), most) - (head + length), -most)
            down = max(min(max(head - length, least), most) - (head - length), -most)
            change[p] = last[p] + (up + down) / 2
            for i in range(1, size):
                change[p + i] = last[p + i] + (up - down) / 2 * a[i] / (length + TINY)

    def condense(self, const double[::1] change, double[::1] ds, double[::1] b):
        """ds = W (lambda \\ change), which is its value for dz = 0. It is taken from the terms' b."""
        cdef Py_ssize_t g, i, p, size
        cdef double *a = &self.a[0]
        cdef const double *scaled
        cdef double inverse
        for g in range(self.count):
            p = self.starts[g]
            size = self.starts[g + 1] - p
            scaled = &self.scaled[p]
            a[0] = (scaled[0] * change[p] - _inner(scaled, &change[p], size)) / (self.z_root[g] * self.s_root[g])
            inverse = 1 / scaled[0]
            for i in range(1, size):
                a[i] = (change[p + i] - a[0] * scaled[i]) * inverse
            _scale(&self.w[p], 1, self.eta[g], a, &ds[p], size)
            for i in range(p + (self.first[g] == self.tail[g]), p + size):
                b[self._term[i]] -= ds[i]

    def expand(self, const double[::1] dy, double[::1] ds, double[::1] dz):
        """Completes ds and dz. Returns 1 over the longest step that keeps s in its cones, and the same for z."""
        cdef Py_ssize_t g, i, p, size
        cdef double primal = 0, dual = 0, square, along
        for g in range(self.count):
            p = self.starts[g]
            size = self.starts[g + 1] - p
            dz[p] = 0
            for i in range(p + (self.first[g] == self.tail[g]), p + size):
                dz[i] = -dy[self._term[i]]
            square = self.eta[g] * self.eta[g]
            along = 2 * (self.w[p] * dz[p] + _inner(&self.w[p], &dz[p], size))
            ds[p] -= square * (along * self.w[p] - dz[p])
            for i in range(p + 1, p + size):
                ds[i] -= square * (along * self.w[i] + dz[i])
            primal = max(primal, _inverse_step(&self.s[p], self.s_root[g], &ds[p], size))
            dual = max(dual, _inverse_step(&self.z[p], self.z_root[g], &dz[p], size))
        return primal, dual
