"""The hot loops of the text readers. Text is UTF-8 with \\n line ends; as bytes, it is followed by a zero."""

import numpy as np

from cpython.conversion cimport PyOS_string_to_double
from libc.math cimport INFINITY, NAN, isfinite, isnan
from libc.stdint cimport uint64_t

from pmmcli.core.errors import InputError, quoted

cdef double[23] POWERS = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16,
                          1e17, 1e18, 1e19, 1e20, 1e21, 1e22]


cpdef enum Cell:
    EMPTY = 0
    TEXT = 1
    NUMBER = 2  # the flags below are added to this
    DOT = 4
    COMMA = 8
    AMBIGUOUS = 16  # its mark could also group thousands, as in 1,234
    PERCENT = 32


cdef double parse(const char *start, const char *end, bint commas, int *kind) except? -1:
    """A decimal number with an E or D exponent, correctly rounded; NaN if the text is anything else."""
    cdef const char *p = start
    cdef const char *first
    cdef uint64_t mantissa = 0
    cdef Py_ssize_t digits = 0, decimals = 0, exponent = 0, k
    cdef bint negative = p < end and p[0] == c'-', downwards
    cdef char buffer[400]
    cdef double value
    kind[0] = NUMBER
    p += p < end and (p[0] == c'-' or p[0] == c'+')
    first = p
    while p < end and is_digit(p[0]):
        mantissa, digits, p = 10 * mantissa + (p[0] - c'0'), digits + 1, p + 1
    if p < end and (p[0] == c'.' or (commas and p[0] == c',')):
        kind[0] |= DOT if p[0] == c'.' else COMMA
        p += 1
        while p < end and is_digit(p[0]):
            mantissa, decimals, p = 10 * mantissa + (p[0] - c'0'), decimals + 1, p + 1
        if p == end and decimals == 3 and 1 <= digits <= 3 and first[0] != c'0':
            kind[0] |= AMBIGUOUS
    if digits + decimals == 0 or end - start >= 400:
        return NAN
    if p < end and (p[0] | 32 == c'e' or p[0] | 32 == c'd'):
        p += 1
        downwards = p < end and p[0] == c'-'
        p += p < end and (p[0] == c'-' or p[0] == c'+')
        if p == end:
            return NAN
        while p < end and is_digit(p[0]):
            exponent, p = min(10 * exponent + (p[0] - c'0'), 100000), p + 1
        exponent = -exponent if downwards else exponent
    if p != end:
        return NAN
    exponent -= decimals
    if digits + decimals <= 19 and mantissa < (<uint64_t> 1) << 53 and -22 <= exponent <= 22:  # one exact operation
        value = mantissa * POWERS[exponent] if exponent >= 0 else mantissa / POWERS[-exponent]
        return -value if negative else value
    for k in range(end - start):
        buffer[k] = c'.' if start[k] == c',' else c'e' if start[k] | 32 == c'd' else start[k]
    buffer[end - start] = 0
    return PyOS_string_to_double(buffer, NULL, NULL)


cdef double read_number(const char *start, const char *end, Py_ssize_t line, bint infinite) except? -1:
    cdef int kind
    cdef double value = parse(start, end, False, &kind)
    if isfinite(value):
        return value
    word = start[: end - start].decode(errors="replace")
    if isnan(value) and word.lower().lstrip("+-") in ("inf", "infinity"):
        value = -INFINITY if word[0] == "-" else INFINITY
    if infinite and not isnan(value):
        return value
    remedy = "; write decimals with a point" if isfinite(parse(start, end, True, &kind)) else ""
    raise InputError(f"{quoted(word)} is not a finite number{remedy}", line=line)


def number(bytes word, Py_ssize_t line):
    """A number or an infinity."""
    return read_number(word, <const char *> word + len(word), line, True)


cdef inline const char *skip_blanks(const char *p) noexcept:
    while is_blank(p[0]):
        p += 1
    return p


cdef inline const char *skip_word(const char *p, const char *end) noexcept:
    while p < end and p[0] != c'\n' and not is_blank(p[0]):
        p += 1
    return p


cdef inline const char *skip_line(const char *p, const char *end) noexcept:
    while p < end and p[0] != c'\n':
        p += 1
    return p


def mps_entries(bytes text, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t line, dict heads, dict targets, str noun,
                on_marker=None):
    """Reads lines `head target value [target value]` into (head, target, line) and value.

    With `on_marker`, as in COLUMNS, new heads are added and marker lines are passed on.
    """
    cdef const char *p = <const char *> text + start
    cdef const char *end = <const char *> text + stop
    cdef const char *begins[6]
    cdef const char *ends[6]
    cdef Py_ssize_t room = 2 * text.count(b"\n", start, stop) + 2, count = 0, fields, k
    places = np.empty((3, room), np.int32)
    values = np.empty(room)
    cdef int[:, ::1] place = places
    cdef double[::1] value = values
    line -= 1
    while p < end:
        line = line + 1
        fields = 0
        if p[0] != c'*':
            p = skip_blanks(p)
            while p < end and p[0] != c'\n' and fields < 6:
                if (p[0] == c'$' or p[0] == c'*') and fields % 2 and p[: skip_word(p, end) - p] not in targets:
                    break
                begins[fields] = p
                ends[fields] = skip_word(p, end)
                p = skip_blanks(ends[fields])
                fields += 1
        p = skip_line(p, end) + 1
        if fields == 0:
            continue
        name = begins[0][: ends[0] - begins[0]]
        if on_marker is not None and fields == 3 and not is_digit((ends[2] - 1)[0]):
            if begins[1][: ends[1] - begins[1]].strip(b"'\"").upper() == b"MARKER":
                on_marker(begins[2][: ends[2] - begins[2]], line)
                continue
        if fields != 3 and fields != 5:
            raise InputError(f"expected a column, then one or two pairs of a {noun} and a value", line=line)
        head = heads.get(name) if on_marker is None else heads.setdefault(name, len(heads))
        if head is None:
            raise undeclared("column", name, line)
        for k in range(1, fields, 2):
            name = begins[k][: ends[k] - begins[k]]
            target = targets.get(name)
            if target is None:
                raise undeclared(noun, name, line)
            place[0, count] = head
            place[1, count] = target
            place[2, count] = line
            value[count] = read_number(begins[k + 1], ends[k + 1], line, False)
            count += 1
    return places[:, :count], values[:count]


def undeclared(noun, name, line):
    name = quoted(name.replace(b"\0", b" ").decode(errors="replace"))
    return InputError(f"the {noun} {name} is not declared in {noun.upper()}S; check its spelling", line=line)


def libsvm(bytes text, long long largest_index):
    """Targets, CSR arrays with the file's own indices, and the line of each sample."""
    cdef const char *p = text
    cdef const char *end = p + len(text)
    cdef const char *word
    cdef const char *stop
    cdef Py_ssize_t rows = 0, count = 0, line = 0, lines = text.count(b"\n") + 1, room = text.count(b":")
    cdef long long index
    targets = np.empty(lines)
    starts = np.zeros(lines + 1, np.int64)
    numbers = np.empty(lines, np.int64)
    places = np.empty(room, np.int32)
    values = np.empty(room)
    cdef double[::1] y = targets, data = values
    cdef long long[::1] indptr = starts, line_of = numbers
    cdef int[::1] indices = places
    while p < end:
        line += 1
        p = skip_blanks(p)
        if p < end and p[0] != c'\n' and p[0] != c'#':
            word = p
            p = libsvm_word(p, end)
            if b":" in word[: p - word] or b"," in word[: p - word]:
                raise InputError(f"a line must start with one target, not {shown(word, p)}; "
                                 "several labels and decimal commas are not supported", line=line)
            y[rows] = read_number(word, p, line, False)
            p = skip_blanks(p)
            while p < end and p[0] != c'\n' and p[0] != c'#':
                word = p
                stop = libsvm_word(p, end)
                index = 0
                while is_digit(p[0]):
                    index, p = min(10 * index + (p[0] - c'0'), largest_index + 1), p + 1
                if p == word or p[0] != c':':
                    if word[: min(4, stop - word)].lower() != b"qid:":
                        raise InputError(f"expected index:value, not {shown(word, stop)}", line=line)
                elif index > largest_index:
                    raise InputError(f"the index in {shown(word, stop)} is past the limit of {largest_index}; "
                                     "renumber the features", line=line)
                else:
                    indices[count] = index
                    data[count] = read_number(p + 1, stop, line, False)
                    count += 1
                p = skip_blanks(stop)
            line_of[rows] = line
            indptr[rows + 1] = count
            rows += 1
        p = skip_line(p, end) + 1
    return targets[:rows], starts[: rows + 1], places[:count], values[:count], numbers[:rows]


cdef inline const char *libsvm_word(const char *p, const char *end) noexcept:
    while p < end and p[0] != c'\n' and p[0] != c'#' and not is_blank(p[0]):
        p += 1
    return p


cdef shown(const char *start, const char *end):
    return quoted(start[: end - start].decode(errors="replace"))


cdef Py_ssize_t occurrences(const char *p, const char *end, char letter) noexcept:
    """In blocks whose count fits a byte, so that the loop vectorises."""
    cdef Py_ssize_t total = 0, k
    cdef unsigned char found
    while p < end:
        found = 0
        for k in range(min(end - p, 224)):
            found += p[k] == letter
        total += found
        p += 224
    return total


cdef inline const char *plain_number(const char *p, char delimiter, double *value, unsigned char *kind) noexcept:
    """The end of a cell that is just digits, a sign and a point, or else NULL. Most cells are, and need one pass."""
    cdef bint negative = p[0] == c'-'
    cdef const char *first = p + negative
    cdef uint64_t mantissa = 0
    cdef Py_ssize_t digits, decimals = 0
    cdef int found = NUMBER
    p = first
    while is_digit(p[0]):
        mantissa, p = 10 * mantissa + (p[0] - c'0'), p + 1
    digits = p - first
    if p[0] == c'.':
        p += 1
        while is_digit(p[0]):
            mantissa, p = 10 * mantissa + (p[0] - c'0'), p + 1
        decimals = p - first - digits - 1
        found |= DOT | (AMBIGUOUS if decimals == 3 and digits <= 3 and first[0] != c'0' else 0)
    if not (digits and digits + decimals <= 15 and (p[0] == delimiter or p[0] == c'\n')):
        return NULL
    value[0] = (1 - 2 * negative) * (<double> <long long> mantissa / POWERS[decimals])
    kind[0] = found
    return p


def cells(bytes text, char delimiter):
    """Splits delimited text; a space stands for any run of blanks, and lines that start with # are skipped unless they
    come first. Returns the value, kind and span of each cell, and the first cell and the line of each row."""
    cdef const char *base = text
    cdef const char *p = base
    cdef const char *end = base + len(text)
    cdef const char *first
    cdef const char *last
    cdef Py_ssize_t lines = occurrences(base, end, c'\n') + 1, rows = 0, count = 0, line = 0
    cdef Py_ssize_t room = lines + occurrences(base, end, delimiter) + (text.count(b"\t") if delimiter == c' ' else 0)
    values = np.empty(room)
    kinds = np.empty(room, np.uint8)
    spans = np.empty((room, 2), np.uint32)
    starts = np.zeros(lines + 1, np.int64)
    numbers = np.empty(lines, np.int64)
    cdef double[::1] value = values
    cdef unsigned char[::1] kind = kinds
    cdef unsigned int[:, ::1] span = spans
    cdef long long[::1] indptr = starts, line_of = numbers
    cdef int found
    cdef bint percent, spaced = delimiter == c' '
    cdef bint is_plain = delimiter in b",;|\t"
    while p < end:
        line += 1
        if p[0] == c'#' and p[1] == c' ' and rows:
            p = skip_line(p, end) + 1
            continue
        line_of[rows] = line
        while count < room:
            last = plain_number(p, delimiter, &value[count], &kind[count]) if is_plain else NULL
            if last != NULL:
                span[count, 0] = p - base
                span[count, 1] = last - base
                count += 1
                p = last + (last[0] != c'\n')
                if last[0] == c'\n':
                    break
                continue
            while is_blank(p[0]) and (spaced or p[0] != delimiter):
                p += 1
            first = last = p
            if p[0] == c'"':
                last += 1
                while last < end and (last[0] != c'"' or last[1] == c'"'):
                    line += last[0] == c'\n'
                    last += 1 + (last[0] == c'"')
                if last >= end:
                    raise InputError("a quotation mark is never closed", line=line_of[rows])
                p = last + 1
            while p < end and p[0] != delimiter and p[0] != c'\n' and not (spaced and p[0] == c'\t'):
                p += 1
            if first[0] == c'"' and skip_blanks(last + 1) >= p:
                first += 1
            else:
                last = p
            while first < last and is_blank(first[0]):
                first += 1
            while first < last and is_blank((last - 1)[0]):
                last -= 1
            span[count, 0] = first - base
            span[count, 1] = last - base
            kind[count] = EMPTY if first == last else TEXT
            percent = first < last and (last - 1)[0] == c'%'
            last -= percent
            while percent and first < last and is_blank((last - 1)[0]):
                last -= 1
            value[count] = parse(first, last, True, &found)
            if isfinite(value[count]):
                kind[count] = found | (PERCENT if percent else 0)
            count += 1
            if p >= end or p[0] == c'\n':
                break
            p += 1
        p += 1
        rows += 1
        indptr[rows] = count
    return values[:count], kinds[:count], spans[:count], starts[: rows + 1], numbers[:rows]
