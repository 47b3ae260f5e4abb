"""The sum of the k largest magnitudes: its proximal map, and the line search of the dual method."""

import numpy as np

cimport cython
from libc.math cimport copysign, fabs

cdef int LEVEL_STEPS = 200, SEARCH_STEPS = 60
cdef double ROUNDING = 1e-15
cdef double SAFEGUARD = 0.05  # of the bracket, between a trial step and its ends


cdef double _level(const double[::1] v, double k, double r, double level) noexcept nogil:
    """The least t >= 0 with sum clip(|v_i| - t, 0, r) <= k r, by a safeguarded Newton iteration from `level`."""
    cdef Py_ssize_t i
    cdef double low = -1, high = -1, total, inside, clipped, top, part, following
    for _ in range(LEVEL_STEPS):
        total = inside = clipped = top = 0
        for i in range(v.shape[0]):
            part = fabs(v[i]) - level
            top = max(top, part)
            clipped += part >= r
            inside += (part > 0) & (part < r)
            total += part * ((part > 0) & (part < r))
        total += (clipped - k) * r
        if fabs(total) <= ROUNDING * inside * (r + level) or (total < 0 and level == 0):
            break
        if total > 0:
            low = level
            high = high if high >= 0 else level + top
        else:
            high = level
        following = max(level + total / inside, 0) if inside else (0 if low < 0 else -1)
        following = following if low < following < high else (max(low, 0) + high) / 2
        if following == level:
            break
        level = following
    return level


def project(const double[::1] v, double k, double r, double guess=0):
    """The projection of v on {|y_i| <= r, ||y||_1 <= k r}, and the level by which it shrinks the magnitudes."""
    cdef double level = _level(v, k, r, guess)
    result = np.empty(v.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t i
    for i in range(v.shape[0]):
        out[i] = copysign(min(max(fabs(v[i]) - level, 0), r), v[i])
    return result, level


cdef class Residuals:
    """The samples along a line v + t dv."""

    cdef const double[::1] v, dv
    cdef double[::1] trial
    cdef double k, r, level, moved

    def __init__(self, v, dv, k, r, level):
        self.v = v
        self.dv = dv
        self.trial = np.empty(len(v))
        self.k = k
        self.r = r
        self.level = self.moved = level

    cdef double change(self, double t) noexcept nogil:
        """Of dv'prox(v + t dv)/r."""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.v.shape[0]):
            self.trial[i] = self.v[i] + t * self.dv[i]
        self.moved = _level(self.trial, self.k, self.r, self.moved)
        for i in range(self.v.shape[0]):
            total += self.dv[i] * (_prox(self.trial[i], self.moved, self.r) - _prox(self.v[i], self.level, self.r))
        return total / self.r


cdef class Separable:
    """Entries with l1 weights and limits, along a line w + t dw."""

    cdef const double[::1] w, dw, thresholds, lower, upper
    cdef double weight

    def __init__(self, w, dw, thresholds, lower, upper, weight):
        self.w = w
        self.dw = dw
        self.thresholds = thresholds
        self.lower = lower
        self.upper = upper
        self.weight = weight

    cdef double change(self, double t) noexcept nogil:
        """Of weight dw'prox(w + t dw)."""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.w.shape[0]):
            total += self.dw[i] * (self.prox(i, self.w[i] + t * self.dw[i]) - self.prox(i, self.w[i]))
        return self.weight * total

    @cython.final
    cdef inline double prox(self, Py_ssize_t i, double value) noexcept nogil:
        value -= min(max(value, -self.thresholds[i]), self.thresholds[i])
        return min(max(value, self.lower[i]), self.upper[i])


cdef inline double _prox(double value, double level, double r) noexcept nogil:
    return copysign(max(min(fabs(value), level), fabs(value) - r), value)


def line_search(Residuals residuals, Separable features, Separable constraints, double slope, double curvature,
                double accuracy, bint bisects):
    """A step in (0, 1] at which the derivative has fallen to `accuracy` times `slope`, by the Illinois method or bisection.

    The derivative is slope + t curvature, plus the changes of the three parts.
    """
    cdef double low = 0, high = 1, at_low = slope, at_high = 0, t = 1, value
    cdef double margin = 0.5 if bisects else SAFEGUARD
    cdef int side = 0
    with nogil:
        for _ in range(SEARCH_STEPS):
            value = slope + t * curvature + residuals.change(t) + features.change(t) + constraints.change(t)
            if fabs(value) <= -accuracy * slope or (value < 0 and t == 1):
                break
            if value < 0:
                low = t
                at_low = value
                at_high /= 2 if side < 0 else 1
                side = -1
            else:
                high = t
                at_high = value
                at_low /= 2 if side > 0 else 1
                side = 1
            t = low + (high - low) * min(max(at_low / (at_low - at_high), margin), 1 - margin)
    return t
