cdef class BasisFactor:
    cdef double[:, ::1] J
    cdef double[::1] metric, work
    cdef int[::1] variable, row
    cdef int size, held, room

    cdef void clear(self) noexcept
    cdef void multiply(self, const double *vector, double *products) noexcept
    cdef bint hold(self, int i, const double *entries) noexcept
    cdef void release(self, int slot) noexcept
    cdef void add(self, int j, double metric, const double *column) noexcept
    cdef bint remove(self, int place) noexcept
    cdef bint isolate(self, double *products) noexcept
    cdef void swap(self, int first, int second) noexcept
