"""The score by which column screening admits a variable."""

import numpy as np

from libc.math cimport INFINITY


def excess_descent(const double[:] g, const double[:] D, const double[:] lb, const double[:] ub, double unit):
    """The steepest descent from zero that the bounds allow, less D, over D. Where D is 0, `unit` divides instead."""
    result = np.empty(g.shape[0])
    cdef double[::1] excess = result
    cdef Py_ssize_t j
    for j in range(g.shape[0]):
        excess[j] = max(-g[j] if ub[j] > 0 else -INFINITY, g[j] if lb[j] < 0 else -INFINITY) - D[j]
        excess[j] /= D[j] if D[j] > 0 else unit
    return result
