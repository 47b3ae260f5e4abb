"""The one loop of the optimality test that NumPy does slowly."""

from libc.math cimport fabs


def pressure(const double[:] multipliers, const double[:] values, const double[:] lower, const double[:] upper,
             const double[:] rounding):
    """The sum of |multiplier| times the distance from the limit that it points to, where that is more than rounding."""
    cdef Py_ssize_t i
    cdef double distance, total = 0
    for i in range(multipliers.shape[0]):
        if multipliers[i] != 0:
            distance = fabs(values[i] - (upper[i] if multipliers[i] > 0 else lower[i]))
            total += 0 if distance <= rounding[i] else fabs(multipliers[i]) * distance
    return total
