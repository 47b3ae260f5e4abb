"""What the reductions need to know of each column, in one pass over the rows."""

import numpy as np

from libc.math cimport INFINITY, fabs


def columns(A, const double[::1] lower, const double[::1] upper):
    """For each column: its entries; the rows that stop it from falling, and from rising; its largest magnitude; and
    the rows and the values of its first and its last entry."""
    cdef const int[::1] indptr = A.indptr, indices = A.indices
    cdef const double[::1] data = A.data
    cdef Py_ssize_t n = A.shape[1], i, j, p
    cdef bint has_lower, has_upper
    whole = np.zeros((n, 5), np.int32)
    real = np.zeros((n, 3))
    cdef int[:, ::1] counts = whole
    cdef double[:, ::1] values = real
    cdef double a
    for i in range(lower.shape[0]):
        has_lower = lower[i] > -INFINITY
        has_upper = upper[i] < INFINITY
        for p in range(indptr[i], indptr[i + 1]):
            j = indices[p]
            a = data[p]
            if counts[j, 0] == 0:
                counts[j, 3] = i
                values[j, 1] = a
            counts[j, 0] += 1
            counts[j, 1] += (has_lower & (a > 0)) | (has_upper & (a < 0))
            counts[j, 2] += (has_lower & (a < 0)) | (has_upper & (a > 0))
            counts[j, 4] = i
            values[j, 0] = max(values[j, 0], fabs(a))
            values[j, 2] = a
    return np.ascontiguousarray(whole.T), np.ascontiguousarray(real.T)
