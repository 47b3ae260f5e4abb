"""BLAS and LAPACK on parts of arrays, in place and without the GIL, neither of which SciPy's own wrappers offer.

Each matrix has contiguous rows or contiguous columns. A triangle is the lower one, with contiguous columns.
"""

from cython cimport floating
from scipy.linalg.cython_blas cimport dgemm, dsyrk, dtrsm, sgemm, ssyrk
from scipy.linalg.cython_lapack cimport dpotrf


cdef struct Layout:
    bint is_by_rows
    int stride


cdef Layout layout(const floating[:, :] M) except *:
    """NumPy may give any stride to an axis of length 1."""
    cdef Py_ssize_t down = M.strides[0] // sizeof(floating), across = M.strides[1] // sizeof(floating)
    if (down == 1 or M.shape[0] == 1) and (across >= M.shape[0] or M.shape[1] == 1):
        return Layout(False, max(across, M.shape[0]))
    if (across == 1 or M.shape[1] == 1) and down >= M.shape[1]:
        return Layout(True, down)
    raise ValueError("the matrix has neither contiguous rows nor contiguous columns")


cdef int column_stride(const floating[:, :] triangle) except -1:
    cdef Layout found = layout(triangle)
    if found.is_by_rows:
        raise ValueError("the triangle has no contiguous columns")
    return found.stride


def add_square(floating[:, :] C, floating factor, const floating[:, :] A, int first, int end):
    """Adds factor A A' to these rows of the triangle C."""
    cdef int height = end - first, depth = A.shape[1]
    if not (height and depth):
        return
    cdef Layout a = layout(A)
    cdef int stride = column_stride[floating](C)
    cdef char left = b"T" if a.is_by_rows else b"N", right = b"N" if a.is_by_rows else b"T"
    cdef floating *own = <floating *> &A[first, 0]
    cdef floating *above = <floating *> &A[0, 0]
    cdef floating one = 1
    with nogil:
        if floating is double:
            dsyrk("L", &left, &height, &depth, &factor, own, &a.stride, &one, &C[first, first], &stride)
            dgemm(&left, &right, &height, &first, &depth, &factor, own, &a.stride, above, &a.stride,
                  &one, &C[first, 0], &stride)
        else:
            ssyrk("L", &left, &height, &depth, &factor, own, &a.stride, &one, &C[first, first], &stride)
            sgemm(&left, &right, &height, &first, &depth, &factor, own, &a.stride, above, &a.stride,
                  &one, &C[first, 0], &stride)


def divide(double[:, :] B, const double[:, :] L):
    """Overwrites each row b of B with L^-1 b."""
    cdef int count = B.shape[0], order = B.shape[1]
    if not (count and order):
        return
    cdef Layout b = layout[double](B)
    cdef int stride = column_stride(L)
    cdef double one = 1
    with nogil:
        if b.is_by_rows:
            dtrsm("L", "L", "N", "N", &order, &count, &one, <double *> &L[0, 0], &stride, &B[0, 0], &b.stride)
        else:
            dtrsm("R", "L", "T", "N", &count, &order, &one, <double *> &L[0, 0], &stride, &B[0, 0], &b.stride)


def cholesky(double[:, :] L):
    """Overwrites a triangle with its factor. False if the matrix is not positive definite."""
    cdef int order = L.shape[0], failure = 0
    if not order:
        return True
    cdef int stride = column_stride[double](L)
    with nogil:
        dpotrf("L", &order, &L[0, 0], &stride, &failure)
    return not failure
