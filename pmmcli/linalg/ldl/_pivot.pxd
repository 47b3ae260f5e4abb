from libc.math cimport copysign, fabs


cdef inline double regularised_pivot(double pivot, double floor, int *repaired) noexcept nogil:
    """Dynamic regularisation. Without rounding, a pivot has the sign of its floor and at least its size."""
    repaired[0] = not pivot * copysign(1, floor) >= fabs(floor)
    return floor * max(2, 1e3 * fabs(pivot / floor)) if repaired[0] else pivot
