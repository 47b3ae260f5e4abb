"""The upper bounds that rows imply."""

import numpy as np

from pmmcli.presolve._activity cimport Activity, activity_of, implied_range


def implied(A, const double[:] lower, const double[:] upper, const double[::1] lb, double[::1] known,
            const double[::1] ub, const unsigned char[::1] asked, bint backwards):
    """Which of the upper bounds that are asked for follow from one row and the `known` ones. They become known."""
    cdef const int[::1] indptr = A.indptr, indices = A.indices
    cdef const double[::1] data = A.data
    result = np.zeros(lb.shape[0], np.uint8)
    cdef unsigned char[::1] follows = result
    cdef Py_ssize_t k, i, j, p, m = lower.shape[0]
    cdef Activity activity
    cdef bint is_measured
    for k in range(m):
        i = m - 1 - k if backwards else k
        is_measured = False
        for p in range(indptr[i], indptr[i + 1]):
            j = indices[p]
            if not asked[j] or follows[j] or data[p] == 0:
                continue
            if not is_measured:
                activity = activity_of(&indices[indptr[i]], &data[indptr[i]], indptr[i + 1] - indptr[i], &lb[0], &known[0])
                is_measured = True
            if implied_range(activity, data[p], lower[i], upper[i], lb[j], known[j])[1] <= ub[j]:
                follows[j] = True
                known[j] = ub[j]
    return result.view(bool)
