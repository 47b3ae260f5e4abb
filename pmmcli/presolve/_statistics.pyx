"""What the reductions need to know of each column, in one pass over the rows."""

import numpy as np

from libc.math cimport INFINITY, fabs


cdef struct Column:
    int locks[4]  # how many entries lock it: neither way, down, up, both ways
    int first, last  # places in the matrix
    int first_row, last_row
    double largest

COLUMN = np.dtype([("locks", np.intc, 4), *((name, np.intc) for name in ("first", "last", "first_row", "last_row")),
                   ("largest", float)])


def columns(A, const double[::1] lower, const double[::1] upper):
    """For each column: its entries; the rows that stop it from falling, and from rising; the rows of its first and
    its last entry; its largest magnitude; and the values of those two entries."""
    cdef const int[::1] indptr = A.indptr, indices = A.indices
    cdef const double[::1] data = A.data
    cdef Py_ssize_t n = A.shape[1], i, j, p
    cdef Column[::1] seen = np.zeros(n, COLUMN)
    cdef Column *column
    cdef int[3] locks  # of a zero, a positive and a negative entry
    locks[0] = 0
    for i in range(lower.shape[0]):
        locks[1] = (lower[i] > -INFINITY) + 2 * (upper[i] < INFINITY)
        locks[2] = (upper[i] < INFINITY) + 2 * (lower[i] > -INFINITY)
        for p in range(indptr[i], indptr[i + 1]):
            column = &seen[indices[p]]
            if not column.last:
                column.first = p
                column.first_row = i
            column.last = p + 1
            column.last_row = i
            column.locks[locks[(data[p] > 0) + 2 * (data[p] < 0)]] += 1
            column.largest = max(column.largest, fabs(data[p]))
    whole = np.empty((5, n), np.int32)
    real = np.zeros((3, n))
    cdef int[:, ::1] counts = whole
    cdef double[:, ::1] values = real
    for j in range(n):
        column = &seen[j]
        counts[0, j] = column.locks[0] + column.locks[1] + column.locks[2] + column.locks[3]
        counts[1, j] = column.locks[1] + column.locks[3]
        counts[2, j] = column.locks[2] + column.locks[3]
        counts[3, j] = column.first_row
        counts[4, j] = column.last_row
        if column.last:
            values[0, j] = column.largest
            values[1, j] = data[column.first]
            values[2, j] = data[column.last - 1]
    return whole, real


def count(const int[::1] indices, Py_ssize_t[::1] counts):
    """Adds 1 at each index."""
    cdef Py_ssize_t p
    for p in range(indices.shape[0]):
        counts[indices[p]] += 1


def sketch(M, const double[:, ::1] weights, double[:, ::1] products, bint of_rows):
    """Adds the products of each column, or each row, with the two columns of `weights`."""
    cdef const int[::1] indptr = M.indptr, indices = M.indices
    cdef const double[::1] data = M.data
    cdef Py_ssize_t i, j, p
    cdef double one, other
    for i in range(indptr.shape[0] - 1):
        if of_rows:
            one = other = 0
            for p in range(indptr[i], indptr[i + 1]):
                one += data[p] * weights[indices[p], 0]
                other += data[p] * weights[indices[p], 1]
            products[i, 0] += one
            products[i, 1] += other
        else:
            one = weights[i, 0]
            other = weights[i, 1]
            for p in range(indptr[i], indptr[i + 1]):
                j = indices[p]
                products[j, 0] += data[p] * one
                products[j, 1] += data[p] * other
