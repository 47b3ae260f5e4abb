cdef inline bint is_digit(char c) noexcept:
    return c'0' <= c <= c'9'


cdef inline bint is_blank(char c) noexcept:
    return c == c' ' or c == c'\t' or c == c'\f' or c == c'\v'


cdef double read_number(const char *start, const char *end, Py_ssize_t line, bint infinite) except? -1
