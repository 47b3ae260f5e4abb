"""Sweeps of coordinate ascent on the multipliers of hinges, and of coordinate descent on the variables of a loss."""

from libc.math cimport fabs

cdef extern from *:
    """
    static inline double gathered_dot(const double *a, const int *at, const double *x, int n) {
        double sum = 0;
        _Pragma("omp simd reduction(+:sum)")
        for (int p = 0; p < n; p++) sum += a[p] * x[at[p]];
        return sum;
    }
    """
    double gathered_dot(const double *a, const int *at, const double *x, int n) nogil


def sweep(R, const Py_ssize_t[::1] rows, const double[::1] kink, terms, const double[::1] steps,
          double[:, ::1] columns, double[::1] x, double[::1] y, double[::1] offsets, const double[::1] moves):
    """Each row of `columns` holds (g, 1/q, D). Both g = c + R'y and x = -soft(g, D)/q follow y in place.

    Where x is linear in y, `moves` may give the entries of R/q, and g is then left alone.
    Stores how far each visited row was from its kink, and returns the largest such distance that could be reduced.
    """
    cdef const int[::1] indptr = R.indptr, indices = R.indices
    cdef const double[::1] data = R.data
    cdef const double[:] lo = terms.lo, hi = terms.hi, softness = terms.softness
    cdef Py_ssize_t k, i, p
    cdef double offset, change, worst = 0
    cdef double *column
    with nogil:
        for k in range(rows.shape[0]):
            i = rows[k]
            offset = gathered_dot(&data[indptr[i]], &indices[indptr[i]], &x[0], indptr[i + 1] - indptr[i]) - kink[i]
            offset -= softness[i] * y[i]
            offsets[i] = offset
            change = min(max(y[i] + steps[i] * offset, lo[i]), hi[i]) - y[i]
            if change != 0:
                y[i] = y[i] + change
                worst = max(worst, fabs(change) / steps[i])
                if moves is not None:
                    for p in range(indptr[i], indptr[i + 1]):
                        x[indices[p]] -= change * moves[p]
                    continue
                for p in range(indptr[i], indptr[i + 1]):
                    column = &columns[indices[p], 0]
                    column[0] += change * data[p]
                    x[indices[p]] = (min(max(column[0], -column[2]), column[2]) - column[0]) * column[1]
    return worst


def descend(FT, const Py_ssize_t[::1] order, const double[:, ::1] variables, double[::1] x, double[::1] r, double shift):
    """Minimises |r - shift u|^2 / 2, plus q x^2/2 + D|x|, along each variable in turn. r follows x in place.

    Each row of `variables` holds q, D, the curvature, and the column's product with the unit vector u. The shift takes
    up whatever a move adds to r along u. Returns it, and the largest change of a gradient that a variable needed.
    """
    cdef const int[::1] indptr = FT.indptr, indices = FT.indices
    cdef const double[::1] data = FT.data
    cdef Py_ssize_t k, j, p
    cdef double D, curvature, force, change, worst = 0
    with nogil:
        for k in range(order.shape[0]):
            j = order[k]
            D = variables[j, 1]
            curvature = variables[j, 2]
            force = (curvature - variables[j, 0]) * x[j] + shift * variables[j, 3]
            force -= gathered_dot(&data[indptr[j]], &indices[indptr[j]], &r[0], indptr[j + 1] - indptr[j])
            change = (force - min(max(force, -D), D)) / curvature - x[j]
            if change != 0:
                x[j] = x[j] + change
                shift += change * variables[j, 3]
                worst = max(worst, fabs(change) * curvature)
                for p in range(indptr[j], indptr[j + 1]):
                    r[indices[p]] += change * data[p]
    return shift, worst
