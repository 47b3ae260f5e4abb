"""One accelerated proximal gradient step."""

from libc.math cimport fabs


def proximal_step(double[::1] u, double[::1] ahead, const double[::1] gradient, const double[::1] D,
                  const double[::1] lb, const double[::1] ub, double length, double momentum):
    """Moves u and the point ahead of it. Returns an estimate of the gap, and whether the momentum points uphill."""
    cdef Py_ssize_t j
    cdef double trial, new, gap = 0, uphill = 0
    with nogil:
        for j in range(u.shape[0]):
            trial = ahead[j] - length * gradient[j]
            new = trial - min(max(trial, -length * D[j]), length * D[j])
            new = min(max(new, lb[j]), ub[j])
            gap += fabs(ahead[j] - new) * (1 + fabs(new))
            uphill += (ahead[j] - new) * (new - u[j])
            ahead[j] = new + momentum * (new - u[j])
            u[j] = new
    return gap / length, uphill > 0
