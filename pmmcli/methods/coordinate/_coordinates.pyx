"""Sweeps of coordinate ascent on the multipliers of hinges, and of coordinate descent on the variables of a loss."""

import numpy as np

from libc.math cimport fabs

cdef extern from "_rows.h" nogil:
    double row_dot(const double *a, const int *at, int count, const double *x, int n)
    void row_add(double factor, const double *a, const int *at, int count, double *x, int n)
    void row_follow(double factor, const double *a, const int *at, int count, double *g, double *x,
                    const double *limits, int n)
    void prefetch_row(const double *a, const int *at, int count)
    void prefetch(const void *place)

cdef int AHEAD = 3  # rows, by which their entries are asked for from memory; their own numbers by twice as many

cdef struct Row:
    double y, lo, hi, softness, kink, step
    double offset  # from its kink, when it was last visited
    double before  # y after the sweep before
    Py_ssize_t first  # of its entries
    int first_index, count

ROW = np.dtype([*((name, float) for name in ("y", "lo", "hi", "softness", "kink", "step", "offset", "before")),
                ("first", np.intp), ("first_index", np.intc), ("count", np.intc)])


def sweep(const double[::1] data, const int[::1] indices, Row[::1] table, const Py_ssize_t[::1] rows,
          double[::1] x, double[::1] g, const double[:, ::1] limits):
    """Both g = c + R'y and x = clip(-soft(g, D), lb, ub) follow y in place. The rows of `limits` are D, lb and ub.

    Without limits, g is left alone.
    Returns the gain of each visit, and the largest distance from a kink that could be reduced.
    """
    cdef Py_ssize_t k, last = rows.shape[0] - 1
    cdef int n = x.shape[0]
    cdef double change, worst = 0
    cdef Row *row
    result = np.empty(rows.shape[0])
    cdef double[::1] gains = result
    with nogil:
        for k in range(rows.shape[0]):
            prefetch(&table[rows[min(k + 2 * AHEAD, last)]])
            row = &table[rows[min(k + AHEAD, last)]]
            prefetch_row(&data[row.first], &indices[row.first_index], row.count)
            row = &table[rows[k]]
            row.offset = row_dot(&data[row.first], &indices[row.first_index], row.count, &x[0], n)
            row.offset -= row.kink + row.softness * row.y
            change = min(max(row.y + row.step * row.offset, row.lo), row.hi)
            change, row.y = change - row.y, change
            gains[k] = change * change / row.step
            if change == 0:
                continue
            worst = max(worst, fabs(change) / row.step)
            if limits is None:
                row_add(-change, &data[row.first], &indices[row.first_index], row.count, &x[0], n)
            else:
                row_follow(change, &data[row.first], &indices[row.first_index], row.count,
                           &g[0], &x[0], &limits[0, 0], n)
    return result, worst


def extrapolate(const double[::1] data, const int[::1] indices, Row[::1] table, const Py_ssize_t[::1] rows,
                double[::1] g, double weight, double gain):
    """Moves y on by this share of its last step, unless that step lowered the dual objective. Returns the share taken.

    `gain` is the variables' part in that objective's change. g takes up only what the boxes cut off the move.
    """
    cdef Py_ssize_t k
    cdef double ahead
    cdef Row *row
    with nogil:
        for k in range(rows.shape[0]):
            row = &table[rows[k]]
            gain -= (row.y - row.before) * (row.kink + row.softness * (row.y + row.before) / 2)
        weight = weight if gain > 0 else 0
        for k in range(rows.shape[0]):
            row = &table[rows[k]]
            ahead = row.y + weight * (row.y - row.before)
            row.before = row.y
            row.y = min(max(ahead, row.lo), row.hi)
            if row.y != ahead:
                row_add(row.y - ahead, &data[row.first], &indices[row.first_index], row.count, &g[0], g.shape[0])
    return weight


def near_kinks(const Row[::1] table, const Py_ssize_t[::1] rows, double distance):
    """These rows, but for those that rest at an end of their box, and further than this from their kink.

    Also returns their duality gap, as of their last visits.
    """
    result = np.empty(rows.shape[0], np.intp)
    cdef Py_ssize_t[::1] kept = result
    cdef Py_ssize_t k, count = 0
    cdef const Row *row
    cdef double gap = 0, best
    for k in range(rows.shape[0]):
        row = &table[rows[k]]
        kept[count] = rows[k]
        count += (row.y != (row.lo if row.offset < 0 else row.hi)) | (fabs(row.offset) <= distance)
        best = row.y + row.offset / row.softness if row.softness else row.lo if row.offset < 0 else row.hi
        best = min(max(best, row.lo), row.hi) - row.y
        gap += best * (row.offset - row.softness * best / 2)
    return result[:count], gap


def descend(FT, const Py_ssize_t[::1] order, const double[:, ::1] variables, double[::1] x, double[::1] r, double shift):
    """Minimises |r - shift u|^2 / 2, plus q x^2/2 + D|x|, along each variable in turn. r follows x in place.

    Each row of `variables` holds q, D, the curvature, and the column's product with the unit vector u. The shift takes
    up whatever a move adds to r along u. Returns it, and the largest change of a gradient that a variable needed.
    """
    cdef const int[::1] indptr = FT.indptr, indices = FT.indices
    cdef const double[::1] data = FT.data
    cdef Py_ssize_t k, j
    cdef int first, count
    cdef double D, curvature, force, change, worst = 0
    with nogil:
        for k in range(order.shape[0]):
            j = order[k]
            first, count = indptr[j], indptr[j + 1] - indptr[j]
            D = variables[j, 1]
            curvature = variables[j, 2]
            force = (curvature - variables[j, 0]) * x[j] + shift * variables[j, 3]
            force -= row_dot(&data[first], &indices[first], count, &r[0], r.shape[0])
            change = (force - min(max(force, -D), D)) / curvature - x[j]
            if change != 0:
                x[j] = x[j] + change
                shift += change * variables[j, 3]
                worst = max(worst, fabs(change) * curvature)
                row_add(change, &data[first], &indices[first], count, &r[0], r.shape[0])
    return shift, worst
