"""The hot loops over the cells that hold text. Row k of `span` gives the first byte of a cell, and its end."""

import numpy as np

cdef enum:
    LONGEST_MARKER = 8  # of a missing value or a truth value


cdef inline bint is_digit(unsigned char c) noexcept:
    return c'0' <= c <= c'9'


cdef inline bint is_letter(unsigned char c) noexcept:
    return c'a' <= c | 32 <= c'z'


def distinct(bytes text, const unsigned int[:, :] span):
    """The distinct words in the order of their first cells, and for each cell the place of its word."""
    cdef const char *base = text
    cdef dict places = {}
    cdef Py_ssize_t k
    codes = np.empty(span.shape[0], np.intp)
    cdef Py_ssize_t[::1] code = codes
    for k in range(span.shape[0]):
        code[k] = places.setdefault(base[span[k, 0] : span[k, 1]], len(places))
    return list(places), codes


def may_be_values(bytes text, const unsigned int[:, :] span):
    """Whether each cell could be a missing value, a truth value, or a number with signs around it."""
    cdef const unsigned char *base = text
    cdef Py_ssize_t k, p
    cdef bint has_digit, has_letter, is_date
    answers = np.empty(span.shape[0], bool)
    cdef unsigned char[::1] answer = answers.view(np.uint8)
    for k in range(span.shape[0]):
        has_digit = has_letter = is_date = False
        for p in range(span[k, 0], span[k, 1]):
            is_date |= has_digit and (base[p] == c'-' or base[p] == c'/' or base[p] == c':')
            has_digit |= is_digit(base[p])
            has_letter |= is_letter(base[p])
        answer[k] = base[span[k, 0]] == c'#' or not (
            is_date or (has_letter and (has_digit or span[k, 1] - span[k, 0] > LONGEST_MARKER))
        )
    return answers


cdef const unsigned char *whole(const unsigned char *p, const unsigned char *end, long long *value) noexcept:
    value[0] = 0
    while p < end and is_digit(p[0]):
        value[0] = min(10 * value[0] + (p[0] - c'0'), 10**17)
        p += 1
    return p


cdef const unsigned char *clock(const unsigned char *p, const unsigned char *end, double *seconds) noexcept:
    """h:m[:s[.fraction]] [am|pm] [+h[:]m], as seconds after midnight at Greenwich."""
    cdef long long hours, part
    cdef double unit = 3600, sign
    cdef const unsigned char *first
    p = whole(p, end, &hours)
    seconds[0] = 0
    while p + 1 < end and p[0] == c':' and is_digit(p[1]):
        p = whole(p + 1, end, &part)
        unit /= 60
        seconds[0] += unit * part
    if p < end and p[0] == c'.':
        p += 1
        while p < end and is_digit(p[0]):
            unit /= 10
            seconds[0] += unit * (p[0] - c'0')
            p += 1
    while p < end and p[0] == c' ':
        p += 1
    if p + 1 < end and (p[0] | 32 == c'a' or p[0] | 32 == c'p') and (p[1] | 32 == c'm' or p[1] == c'.'):
        hours = hours % 12 + 12 * (p[0] | 32 == c'p')
    seconds[0] += 3600.0 * hours
    if p + 2 < end and (p[0] == c'+' or p[0] == c'-') and is_digit(p[1]):
        sign = 1 if p[0] == c'+' else -1
        first = p + 1
        p = whole(first, end, &hours)
        part = 0
        if p - first > 2:
            hours, part = hours // 100, hours % 100
        elif p < end and p[0] == c':':
            p = whole(p + 1, end, &part)
        seconds[0] -= sign * (3600.0 * hours + 60.0 * part)
    return p


def date_fields(bytes text, const unsigned int[:, :] span, month_of):
    """For each cell: its first three numbers, with -1 for those it lacks; which of them was a month's name, or -1; and
    its time of day, or NaN. `month_of` turns a word into a month from 1, or 0."""
    cdef const unsigned char *base = text
    cdef const unsigned char *p
    cdef const unsigned char *first
    cdef const unsigned char *end
    cdef Py_ssize_t k, count
    cdef long long value
    cdef dict months = {}
    fields = np.full((span.shape[0], 3), -1, np.int64)
    names = np.full(span.shape[0], -1, np.int8)
    times = np.full(span.shape[0], np.nan)
    cdef long long[:, ::1] field = fields
    cdef signed char[::1] named = names
    cdef double[::1] seconds = times
    for k in range(span.shape[0]):
        p = base + span[k, 0]
        end = base + span[k, 1]
        count = 0
        while p < end:
            first = p
            if is_digit(p[0]):
                p = whole(p, end, &value)
                if p < end and p[0] == c':':
                    p = clock(first, end, &seconds[k])
                elif count < 3:
                    field[k, count] = value
                    count += 1
                elif seconds[k] != seconds[k]:  # a bare hour
                    seconds[k] = 3600.0 * value
            elif is_letter(p[0]):
                while p < end and (is_letter(p[0]) or p[0] > 127):
                    p += 1
                if p - first >= 3 and count < 3 and named[k] < 0:
                    word = (<const char *> first)[: p - first]
                    if word not in months:
                        months[word] = month_of(word.decode(errors="replace"))
                    if months[word]:
                        field[k, count] = months[word]
                        named[k] = count
                        count += 1
            else:
                p += 1
    return fields, names, times
