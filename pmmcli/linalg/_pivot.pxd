from libc.math cimport fabs


cdef inline double sound_pivot(double pivot, double floor, signed char *repaired) noexcept nogil:
    """Without rounding, a pivot has the sign of its floor and at least its size. One that has not is outweighed."""
    repaired[0] = not pivot / floor >= 1
    return floor * max(2, 1e3 * fabs(pivot / floor)) if repaired[0] else pivot
