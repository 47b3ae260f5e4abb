"""The logistic loss and its derivatives, each in one pass."""

import numpy as np

cdef extern from "_logistic.h" nogil:
    void fill_values(Py_ssize_t count, const double *t, const double *w, double *values)
    void fill_derivatives(Py_ssize_t count, const double *t, const double *w, double *slopes, double *curvatures)


def logistic_values(const double[::1] t, const double[::1] w):
    result = np.empty(t.shape[0])
    cdef double[::1] values = result
    fill_values(t.shape[0], &t[0], &w[0], &values[0])
    return result


def logistic_derivatives(const double[::1] t, const double[::1] w):
    result = np.empty(t.shape[0]), np.empty(t.shape[0])
    cdef double[::1] slopes = result[0], curvatures = result[1]
    fill_derivatives(t.shape[0], &t[0], &w[0], &slopes[0], &curvatures[0])
    return result
