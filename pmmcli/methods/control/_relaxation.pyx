"""Gauss-Seidel sweeps over the nodes of a control problem."""

from libc.math cimport fabs


cdef class Rows:
    cdef const int[::1] indptr, indices
    cdef const double[::1] data, diagonal

    def __init__(self, M):
        self.indptr, self.indices, self.data = M.parts()
        self.diagonal = M.to_scipy().diagonal()


cdef inline double row_dot(Rows M, Py_ssize_t i, const double *x) noexcept nogil:
    cdef Py_ssize_t k
    cdef double total = 0
    for k in range(M.indptr[i], M.indptr[i + 1]):
        total += M.data[k] * x[M.indices[k]]
    return total


def smooth(Rows K, Rows Kt, const double[::1] m, const double[::1] w, const double[:, ::1] rhs, double[:, ::1] step,
           bint backwards):
    """One sweep on  [diag(m) -K'; K diag(w)] step = rhs, which solves for both unknowns of a node at once."""
    cdef Py_ssize_t n = m.shape[0], count, i
    cdef double first, second, k, inverse
    with nogil:
        for count in range(n):
            i = n - 1 - count if backwards else count
            k = K.diagonal[i]
            inverse = 1 / (m[i] * w[i] + k * k)
            first = rhs[0, i] - m[i] * step[0, i] + row_dot(Kt, i, &step[1, 0])
            second = rhs[1, i] - w[i] * step[1, i] - row_dot(K, i, &step[0, 0])
            step[0, i] += (w[i] * first + k * second) * inverse
            step[1, i] += (m[i] * second - k * first) * inverse


def relax_control(Rows M, double[::1] u, const double[::1] g, const double[::1] D, const double[::1] lb,
                  const double[::1] ub, bint backwards):
    """One sweep on  g'u + u'Mu/2 + ||Du||_1  within the bounds. Returns an estimate of the gap before it."""
    cdef Py_ssize_t n = u.shape[0], count, j
    cdef double inverse, trial, new, gap = 0
    with nogil:
        for count in range(n):
            j = n - 1 - count if backwards else count
            inverse = 1 / M.diagonal[j]
            trial = u[j] - (g[j] + row_dot(M, j, &u[0])) * inverse
            new = trial - min(max(trial, -D[j] * inverse), D[j] * inverse)
            new = min(max(new, lb[j]), ub[j])
            gap += M.diagonal[j] * fabs(new - u[j]) * (1 + fabs(new))
            u[j] = new
    return gap
