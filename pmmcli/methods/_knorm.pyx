"""The sum of the k largest magnitudes: its proximal map, and the line search of the dual method."""

import numpy as np

from libc.math cimport copysign, fabs


cdef double _level(const double[::1] v, double k, double r, double level) noexcept nogil:
    """The least t >= 0 with sum clip(|v_i| - t, 0, r) <= k r, by a safeguarded Newton iteration from `level`."""
    cdef Py_ssize_t i
    cdef double low = -1, high = -1, total, inside, clipped, top, part, following
    for _ in range(200):
        total = inside = clipped = top = 0
        for i in range(v.shape[0]):
            part = fabs(v[i]) - level
            top = max(top, part)
            clipped += part >= r
            inside += (part > 0) & (part < r)
            total += part * ((part > 0) & (part < r))
        total += (clipped - k) * r
        if fabs(total) <= 1e-15 * inside * (r + level) or (total < 0 and level == 0):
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


cdef inline double _soft(double value, double threshold) noexcept nogil:
    return value - min(max(value, -threshold), threshold)


cdef inline double _prox(double value, double level, double r) noexcept nogil:
    return copysign(max(min(fabs(value), level), fabs(value) - r), value)


def line_search(const double[::1] v, const double[::1] dv, double k, double r, double level,
                const double[::1] w, const double[::1] dw, const double[::1] thresholds, double weight,
                double slope, double curvature, double accuracy):
    """A step in (0, 1] at which the derivative has fallen to `accuracy` times `slope`, by the Illinois method.

    The derivative is slope + t curvature, plus the changes of dv'prox(v + t dv)/r and of weight dw'soft(w + t dw).
    """
    cdef double[::1] trial = np.empty(v.shape[0])
    cdef double low = 0, high = 1, at_low = slope, at_high = 0, t = 1, value, part, moved = level
    cdef Py_ssize_t i
    cdef int side = 0, count
    with nogil:
        for count in range(60):
            for i in range(v.shape[0]):
                trial[i] = v[i] + t * dv[i]
            moved = _level(trial, k, r, moved)
            value = 0
            part = 0
            for i in range(v.shape[0]):
                value += dv[i] * (_prox(trial[i], moved, r) - _prox(v[i], level, r))
            for i in range(w.shape[0]):
                part += dw[i] * (_soft(w[i] + t * dw[i], thresholds[i]) - _soft(w[i], thresholds[i]))
            value = slope + t * curvature + value / r + weight * part
            if fabs(value) <= -accuracy * slope or (value < 0 and t == 1):
                break
            if value < 0:
                low = t
                at_low = value
                at_high = at_high / (2 if side < 0 else 1)
                side = -1
            else:
                high = t
                at_high = value
                at_low = at_low / (2 if side > 0 else 1)
                side = 1
            t = low + (high - low) * min(max(at_low / (at_low - at_high), 0.05), 0.95)
    return t
