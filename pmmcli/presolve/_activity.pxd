from libc.math cimport INFINITY


cdef struct Activity:  # the least and the most of a row, without their infinite parts, which are counted
    double least, most
    int unbounded_below, unbounded_above


cdef inline Activity activity_of(
    const int *columns, const double *data, Py_ssize_t length, const double *lb, const double *ub
) noexcept:
    cdef Activity activity = Activity(0, 0, 0, 0)
    cdef double low, high
    cdef Py_ssize_t k
    for k in range(length):
        low = data[k] * (lb[columns[k]] if data[k] > 0 else ub[columns[k]])
        high = data[k] * (ub[columns[k]] if data[k] > 0 else lb[columns[k]])
        if low > -INFINITY:
            activity.least += low
        else:
            activity.unbounded_below += 1
        if high < INFINITY:
            activity.most += high
        else:
            activity.unbounded_above += 1
    return activity


cdef inline (double, double) implied_range(
    Activity activity, double a, double lower, double upper, double lb, double ub
) noexcept:
    """Of a variable with the entry a in a row with these limits. Its own bounds are those in the activity."""
    cdef double low = a * (lb if a > 0 else ub), high = a * (ub if a > 0 else lb)
    cdef double least = lower - (activity.most - (high if high < INFINITY else 0))
    cdef double most = upper - (activity.least - (low if low > -INFINITY else 0))
    least = -INFINITY if activity.unbounded_above > (high == INFINITY) else least
    most = INFINITY if activity.unbounded_below > (low == -INFINITY) else most
    return (least / a, most / a) if a > 0 else (most / a, least / a)
