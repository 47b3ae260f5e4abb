"""The entry-by-entry part of equilibration."""

import numpy as np

from libc.math cimport INFINITY, M_SQRT1_2, log2, sqrt
from libc.stdint cimport uint64_t

cdef union Bits:
    double value
    uint64_t pattern


def ruiz_step(double[::1] factors, const double[::1] norms):
    """Divides each factor by the root of its norm, unless that is 0. Returns whether all lay between 1/2 and 2."""
    cdef Py_ssize_t i, uneven = 0
    cdef double norm
    for i in range(factors.shape[0]):
        norm = norms[i] if norms[i] > 0 else 1
        factors[i] /= sqrt(norm)
        uneven += (norm <= 0.5) | (norm >= 2)
    return not uneven


def nearest_powers_of_two(const double[::1] factors):
    """Between 2^-330 and 2^330, so that a product of three is a number."""
    result = np.empty(factors.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t i
    cdef Bits bits
    for i in range(factors.shape[0]):
        bits.value = min(max(factors[i] * M_SQRT1_2, 2.0**-331), 2.0**329)
        bits.pattern = bits.pattern >> 52 << 52  # without its fraction
        out[i] = 2 * bits.value
    return result


def typical(const double[:] magnitudes):
    """The power of two nearest the geometric mean of the finite, non-zero entries; 0 if there are none."""
    cdef Py_ssize_t i, count = 0
    cdef double total = 0
    for i in range(magnitudes.shape[0]):
        if 0 < magnitudes[i] < INFINITY:
            total = total + log2(magnitudes[i])
            count = count + 1
    return 2.0 ** round(total / count) if count else 0.0
