"""The entry-by-entry steps of ADMM, each in one pass."""


def prox_of_terms(const double[::1] Sx, const double[::1] y, const double[::1] steps, double[::1] w,
                  const double[:] lower, const double[:] upper, const double[:] lo, const double[:] hi,
                  const double[:] softness, const double[:] least, const double[:] most):
    """w = the proximal map at v = Sx + y/sigma, where steps = 1/sigma.

    The function has the slope lo below `lower`, 0 up to `upper` and hi above it, and is finite from `least` to `most`.
    With a softness, the slope gets there gradually.
    """
    cdef Py_ssize_t i
    cdef double v, nearest
    with nogil:
        for i in range(w.shape[0]):
            v = Sx[i] + steps[i] * y[i]
            nearest = min(max(v, lower[i]), upper[i])
            if softness[i] != 0:
                nearest += (v - nearest) * softness[i] / (steps[i] + softness[i])
            nearest = min(max(nearest, v - steps[i] * hi[i]), v - steps[i] * lo[i])
            w[i] = min(max(nearest, least[i]), most[i])


def move_multipliers(double[::1] y, double gamma, const double[::1] sigma, const double[::1] Sx, const double[::1] w):
    """y += gamma sigma (Sx - w)."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(y.shape[0]):
            y[i] += gamma * sigma[i] * (Sx[i] - w[i])
