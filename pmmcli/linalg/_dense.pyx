"""Products and reductions over dense matrices and vectors, each in one pass and without temporaries."""

import numpy as np

from libc.math cimport fabs

from pmmcli.core._peak cimport peak as running_max

cdef extern from "_terms.h" nogil:
    void row_terms(const double *M, Py_ssize_t m, Py_ssize_t n, const double *x, double *value, double *size)
    void column_terms(const double *M, Py_ssize_t m, Py_ssize_t n, const double *y, double *value, double *size)

cdef Py_ssize_t TILE = 16  # columns that are read side by side, if the matrix is stored by columns


def tdot(const double[:, ::1] M, const double[::1] y):
    """M'y, touching only the rows where y is not zero."""
    result = np.zeros(M.shape[1])
    cdef double[::1] out = result
    cdef Py_ssize_t i, j
    cdef double factor
    with nogil:
        for i in range(M.shape[0]):
            factor = y[i]
            if factor != 0:
                for j in range(M.shape[1]):
                    out[j] += factor * M[i, j]
    return result


def dot_terms(const double[:, ::1] M, const double[::1] x):
    result = np.empty(M.shape[0]), np.empty(M.shape[0])
    cdef double[::1] value = result[0], size = result[1]
    with nogil:
        row_terms(&M[0, 0], M.shape[0], M.shape[1], &x[0], &value[0], &size[0])
    return result


def tdot_terms(const double[:, ::1] M, const double[::1] y):
    result = np.zeros(M.shape[1]), np.zeros(M.shape[1])
    cdef double[::1] value = result[0], size = result[1]
    with nogil:
        column_terms(&M[0, 0], M.shape[0], M.shape[1], &y[0], &value[0], &size[0])
    return result


def inf_norms(const double[:, ::1] M, const double[::1] r, const double[::1] c):
    across = np.zeros(M.shape[0])
    down = np.zeros(M.shape[1])
    cdef double[::1] rows = across, columns = down
    cdef Py_ssize_t i, j
    cdef double size, peak
    with nogil:
        for i in range(M.shape[0]):
            peak = 0
            for j in range(M.shape[1]):
                size = fabs(r[i] * M[i, j] * c[j])
                peak = max(peak, size)
                columns[j] = max(columns[j], size)
            rows[i] = peak
    return across, down


def gram_diagonals(const double[:, ::1] M, const double[::1] r, const double[::1] c):
    across = np.zeros(M.shape[0])
    down = np.zeros(M.shape[1])
    cdef double[::1] rows = across, columns = down
    cdef Py_ssize_t i, j
    cdef double square, total
    with nogil:
        for i in range(M.shape[0]):
            total = 0
            for j in range(M.shape[1]):
                square = M[i, j] * M[i, j]
                total += square * c[j]
                columns[j] += square * r[i]
            rows[i] = total
    return across, down


def scaled(const double[:, ::1] M, const double[::1] r, const double[::1] c):
    result = np.empty((M.shape[0], M.shape[1]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, j
    with nogil:
        for i in range(M.shape[0]):
            for j in range(M.shape[1]):
                out[i, j] = r[i] * M[i, j] * c[j]
    return result


def bordered(const double[:, ::1] M, const Py_ssize_t[::1] rows, const double[::1] signs,
                   const double[::1] r, const double[::1] c):
    """diag(r) [diag(signs) M[rows], -1] diag(c)."""
    cdef Py_ssize_t i, j, n = M.shape[1]
    result = np.empty((rows.shape[0], n + 1))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(rows.shape[0]):
            for j in range(n):
                out[i, j] = signs[i] * r[i] * M[rows[i], j] * c[j]
            out[i, n] = -r[i] * c[n]
    return result


def beside(const double[:, :] M, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns, const double[::1] r,
           const double[:, ::1] E):
    """These rows of [diag(r) M[:, columns], E]. Each of the last three may be None. M is stored in either order."""
    cdef Py_ssize_t i, j, first, end = 0, n = M.shape[1] if columns is None else columns.shape[0]
    cdef Py_ssize_t step = M.strides[1] // sizeof(double), width = n if step == 1 else TILE
    cdef Py_ssize_t border = 0 if E is None else E.shape[1]
    cdef const double *row
    cdef double factor
    result = np.empty((rows.shape[0], n + border))
    cdef double[:, ::1] out = result
    with nogil:
        while end < n:
            first, end = end, min(n, end + width)
            for i in range(rows.shape[0]):
                row, factor = &M[rows[i], 0], 1 if r is None else r[rows[i]]
                if columns is None:
                    for j in range(first, end):
                        out[i, j] = factor * row[j * step]
                else:
                    for j in range(first, end):
                        out[i, j] = factor * row[columns[j] * step]
        for i in range(rows.shape[0]):
            for j in range(border):
                out[i, n + j] = E[rows[i], j]
    return result


def compressed(const double[:, ::1] M):
    """The arrays of M as CSR."""
    cdef Py_ssize_t i, j, q = 0, count = np.count_nonzero(M)
    starts = np.zeros(M.shape[0] + 1, np.int32)
    places = np.empty(count + 1, np.int32)
    values = np.empty(count + 1)
    cdef int[::1] indptr = starts, indices = places
    cdef double[::1] data = values
    with nogil:
        for i in range(M.shape[0]):
            for j in range(M.shape[1]):
                indices[q] = j
                data[q] = M[i, j]
                q += M[i, j] != 0
            indptr[i + 1] = q
    return starts, places[:count], values[:count]


def largest_miss(const double[::1] rhs, const double[::1] image, const double[::1] tolerance):
    """max |rhs - image| / tolerance."""
    cdef Py_ssize_t i
    cdef double largest = 0
    for i in range(rhs.shape[0]):
        if not fabs(rhs[i] - image[i]) <= largest * tolerance[i]:
            largest = running_max(largest, fabs(rhs[i] - image[i]) / tolerance[i])
    return largest


def add_multiple(double[::1] total, double factor, const double[::1] vector):
    """In place, with no temporary."""
    cdef Py_ssize_t i
    for i in range(total.shape[0]):
        total[i] += factor * vector[i]


def magnitude(const double[::1] vector):
    cdef double largest = 0
    cdef Py_ssize_t i
    for i in range(vector.shape[0]):
        largest = max(largest, fabs(vector[i]))
    return largest
