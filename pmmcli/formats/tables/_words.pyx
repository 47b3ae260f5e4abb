"""The hot loops over the cells that hold text. Row k of `span` gives the first byte of a cell, and its end."""

from array import array

import numpy as np

from libc.string cimport memcmp

cdef enum:
    LONGEST_MARKER = 8  # of a missing value or a truth value
    RECENT = 1021  # words that are remembered by their hash
    HASHED = 64  # bytes of a word


cdef inline bint is_digit(unsigned char c) noexcept:
    return c'0' <= c <= c'9'


cdef inline bint is_letter(unsigned char c) noexcept:
    return c'a' <= c | 32 <= c'z'


def distinct(bytes text, const unsigned int[:, :] span):
    """The distinct words in the order of their first cells, and for each cell the place of its word."""
    cdef const char *base = text
    cdef dict places = {}
    cdef Py_ssize_t k, p, size, other
    cdef unsigned int slot
    cdef Py_ssize_t[::1] recent = np.full(RECENT, -1, np.intp)  # by hash, a cell that was seen; it spares the dict
    codes = np.empty(span.shape[0], np.intp)
    cdef Py_ssize_t[::1] code = codes
    for k in range(span.shape[0]):
        size = span[k, 1] - span[k, 0]
        slot = 0
        for p in range(span[k, 0], span[k, 0] + min(size, HASHED)):
            slot = 31 * slot + base[p]
        other = recent[slot % RECENT]
        if other >= 0 and span[other, 1] - span[other, 0] == size and not memcmp(base + span[other, 0], base + span[k, 0], size):
            code[k] = code[other]
        else:
            code[k] = places.setdefault(base[span[k, 0] : span[k, 1]], len(places))
            recent[slot % RECENT] = k
    return list(places), codes


def may_be_values(bytes text, const unsigned char[::1] kind, const unsigned int[:, ::1] span, int text_kind, markers):
    """The cells of text that could be one of the markers, in any letter case, or a number with signs around it."""
    cdef const unsigned char *base = text
    cdef Py_ssize_t k, p, size
    cdef bint has_digit, has_letter, is_date
    cdef unsigned char[:, ::1] is_marker = np.zeros((256, LONGEST_MARKER + 1), np.uint8)  # by last letter and length
    for marker in markers:
        is_marker[ord(marker[len(marker) - 1]) | 32, len(marker)] = True
    found = array("q")
    for k in range(kind.shape[0]):
        if kind[k] != text_kind:
            continue
        has_digit = has_letter = is_date = False
        for p in range(span[k, 0], span[k, 1]):
            is_date |= has_digit and (base[p] == c'-' or base[p] == c'/' or base[p] == c':')
            has_digit |= is_digit(base[p])
            has_letter |= is_letter(base[p])
        size = span[k, 1] - span[k, 0]
        if base[span[k, 0]] == c'#' or not (is_date or has_letter) or (
            not has_digit and size <= LONGEST_MARKER and is_marker[base[span[k, 1] - 1] | 32, size]
        ):
            found.append(k)
    return np.array(found, np.intp)


def counts_by_row(const unsigned char[::1] kind, const long long[::1] start, int number_kind, int text_kind):
    """The numbers, the texts, and the cells that are not empty."""
    counts = np.zeros((3, start.shape[0] - 1), np.int32)
    cdef int[:, ::1] count = counts
    cdef Py_ssize_t i, k
    for i in range(start.shape[0] - 1):
        for k in range(start[i], start[i + 1]):
            count[0, i] += kind[k] & number_kind != 0
            count[1, i] += kind[k] == text_kind
            count[2, i] += kind[k] != 0
    return counts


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
