"""The rays of each row: which are the cheapest, and how far they move."""

import numpy as np

from libc.math cimport INFINITY, fabs


def cheapest(problem, const Py_ssize_t[::1] rays, const int[::1] row_of, const double[::1] entry, double[::1] lo,
             double[::1] hi):
    """For each row, the ray that lowers it and the one that raises it at the least price, or -1 for its own slack.

    Those prices become hi and -lo, in place.
    """
    cdef const double[:] c = problem.c, D = problem.D, lb = problem.lb, ub = problem.ub
    result = np.full((lo.shape[0], 2), -1, np.int32)
    cdef int[:, ::1] movers = result
    cdef Py_ssize_t i, j, k
    cdef double price
    cdef int step
    for k in range(rays.shape[0]):
        j = rays[k]
        i = row_of[j]
        for step in range(-1, 2, 2):
            if fabs(ub[j] if step > 0 else lb[j]) < INFINITY:
                continue
            price = (step * c[j] + D[j]) / fabs(entry[j])
            if step * entry[j] < 0 and price < hi[i]:
                hi[i] = price
                movers[i, 0] = j
            elif step * entry[j] > 0 and price < -lo[i]:
                lo[i] = -price
                movers[i, 1] = j
    return result


def take_up(const double[::1] excess, const Py_ssize_t[::1] rows, const int[:, ::1] movers, const double[::1] entry,
            double[::1] x):
    """Gives the cheapest rays of these rows the values in x that remove their excess."""
    cdef Py_ssize_t k, j
    for k in range(rows.shape[0]):
        if (j := movers[rows[k], excess[k] <= 0]) >= 0:
            x[j] = 0.0 - excess[k] / entry[j]
