cdef inline double peak(double so_far, double value) noexcept nogil:
    """A step of a running maximum that, like NumPy's, never forgets a NaN."""
    return value if (value > so_far) | (value != value) else so_far
