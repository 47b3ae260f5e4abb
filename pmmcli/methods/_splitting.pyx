"""The entry-by-entry steps of ADMM, each in one pass."""


def prox_of_terms(const double[::1] Sx, const double[::1] y, const double[::1] steps, const double[:, ::1] terms,
                  double[::1] w):
    """The proximal map at v = Sx + y/sigma, where steps = 1/sigma.

    Each row of `terms` holds (lower, upper, lo, hi, least, most): the function has the slope lo below `lower`, 0 up to
    `upper` and hi above it, and is finite from `least` to `most`.
    """
    cdef Py_ssize_t i
    cdef double v, nearest
    with nogil:
        for i in range(w.shape[0]):
            v = Sx[i] + steps[i] * y[i]
            nearest = min(max(v, terms[i, 0]), terms[i, 1])
            nearest = min(max(nearest, v - steps[i] * terms[i, 3]), v - steps[i] * terms[i, 2])
            w[i] = min(max(nearest, terms[i, 4]), terms[i, 5])


def pushed(const double[::1] y, double gamma, const double[::1] sigma, const double[::1] Sx, const double[::1] w,
           double[::1] out):
    """out = y + gamma sigma (Sx - w)."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(out.shape[0]):
            out[i] = y[i] + gamma * sigma[i] * (Sx[i] - w[i])
    return out.base
