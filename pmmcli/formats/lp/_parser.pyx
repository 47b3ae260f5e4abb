"""The statements of an LP file. Text is UTF-8 with \\n line ends; as bytes, it is followed by a zero."""

from array import array

from libc.math cimport INFINITY, fabs

from pmmcli.formats._scan cimport is_blank, is_digit, read_number

from pmmcli.core.errors import InputError, quoted

cdef enum Token:
    END, NUMBER, NAME, LABEL, SIGN, LESS, GREATER, EQUAL, OPEN, CLOSE, TIMES, POWER, SLASH


cdef inline bint ends_name(char c) noexcept:
    return c in b"+-*^<>=:\\"


cdef class Parser:
    """Collects the columns, and the entries of the objective and the rows, section by section."""

    cdef bytes text
    cdef const char *p
    cdef const char *end
    cdef const char *first  # of the token
    cdef const char *last
    cdef Token token
    cdef double value  # of a number or a sign
    cdef Py_ssize_t line, token_line
    cdef readonly dict columns
    cdef readonly list row_names
    cdef readonly object indices, values, indptr, lower, upper, pairs, products
    cdef readonly double constant
    cdef readonly list glued  # (line, place) where a name holds a minus or starts with a number, if it is one name
    cdef readonly Py_ssize_t spaced  # terms and signs that blanks set apart

    def __init__(self, bytes text):
        self.text = text
        self.columns = {}
        self.row_names = []
        self.glued = []
        self.indices = array("q")  # row 0 is the objective
        self.values = array("d")
        self.indptr = array("q", [0])
        self.lower = array("d")
        self.upper = array("d")
        self.pairs = array("q")  # for each of the products: its two columns, its row and its line
        self.products = array("d")

    def enter(self, Py_ssize_t start, Py_ssize_t stop, Py_ssize_t line):
        self.p = <const char *> self.text + start
        self.end = <const char *> self.text + stop
        self.line = self.token_line = line
        self.advance()

    def objective(self):
        if self.token == LABEL:
            self.advance()
        self.constant = self.expression(True)
        self.indptr.append(len(self.values))
        if self.token == LABEL:
            raise self.error("a second objective is not supported; if this is a row, put Subject To before it")
        if self.token != END:
            raise self.unexpected("+ or -, or the next section")

    def rows(self):
        """[name:] [number relation] expression relation number."""
        cdef double low, high, constant, side
        cdef Token relation
        cdef Py_ssize_t entries
        while self.token != END:
            self.row_names.append(self.word() if self.token == LABEL else b"")
            if self.token == LABEL:
                self.advance()
            low, high = -INFINITY, INFINITY
            entries = len(self.values) + len(self.products)
            constant = self.expression(False)
            relation = self.relation()
            if entries == len(self.values) + len(self.products) and self.starts_expression():  # the number came first
                low, high = limits(mirrored(relation), constant, low, high)
                constant = self.expression(False)
                relation = self.relation() if LESS <= self.token <= EQUAL else END
            if relation != END:
                side = self.signed_number()
                low, high = limits(relation, side, low, high)
                if self.token == SIGN and self.p[0] == c'>':
                    raise self.error("indicator constraints are not supported")
                if END < self.token != LABEL and not self.starts_line():
                    raise self.error("variables must stand to the left of the relation, and one number to its right")
            self.lower.append(low - constant)
            self.upper.append(high - constant)
            self.indptr.append(len(self.values))

    def bounds(self):
        """A list of (column, lower, upper, line), with None for a side that a statement leaves alone."""
        cdef Token relation
        found = []
        while self.token != END:
            line = self.token_line
            low = high = None
            if self.token != NAME or self.is_infinity():
                value = self.signed_number()
                low, high = sides(mirrored(self.relation()), value, low, high)
            column = self.column()
            if self.token == NAME and self.word().lower() == b"free":
                low, high = -INFINITY, INFINITY
                self.advance()
            elif LESS <= self.token <= EQUAL or (low is None and high is None):
                relation = self.relation()
                low, high = sides(relation, self.signed_number(), low, high)
            found.append((column, low, high, line))
        return found

    def names(self):
        """The line of each column that the section lists."""
        found = {}
        while self.token != END:
            line = self.token_line
            found[self.column()] = line
        return found

    cdef double expression(self, bint is_objective) except? -1:
        """Adds the entries to the current row, and returns the constant."""
        cdef double constant = 0, factor
        cdef bint is_first = True, has_number
        while self.token == SIGN or (is_first and (self.token == NUMBER or self.token == NAME or self.token == OPEN)):
            is_first = False
            factor = self.signs()
            has_number = self.token == NUMBER or self.is_infinity()
            if has_number:
                factor *= self.value if self.token == NUMBER else INFINITY
                self.advance()
                if self.token == TIMES:
                    self.advance()
            if self.token == NAME:
                if fabs(factor) == INFINITY:
                    raise self.error("a coefficient must be finite")
                self.indices.append(self.column())
                self.values.append(factor)
                if self.token == TIMES or self.token == POWER:
                    raise self.error("products of variables belong in brackets, as [ x ^ 2 ] in a row or [ x ^ 2 ] / 2 in the objective")
            elif self.token == OPEN:
                self.quadratic(factor, is_objective)
            elif has_number:
                constant += factor
            else:
                raise self.unexpected("a number or a variable")
        return constant

    cdef int quadratic(self, double outer, bint is_objective) except -1:
        """[ 2 x ^ 2 - x * y ] / 2. A row may do without the half."""
        cdef Py_ssize_t start = len(self.products), k
        self.advance()
        while self.token != CLOSE:
            factor = outer * self.signs()
            if self.token == NUMBER:
                factor *= self.value
                self.advance()
            column = other = self.column()
            if self.token == TIMES:
                self.advance()
                other = self.column()
            else:
                self.expect(POWER, "^ 2, or * and a variable")
                if self.token != NUMBER or self.value != 2:
                    raise self.unexpected("the power 2")
                self.advance()
            self.pairs.extend((column, other, len(self.indptr) - 1, self.token_line))
            self.products.append(factor)
        self.advance()
        if not is_objective and self.token != SLASH:
            return 0
        self.expect(SLASH, "/ 2 after the brackets, without which solvers disagree on their meaning")
        if self.token != NUMBER or self.value != 2:
            raise self.unexpected("2")
        self.advance()
        for k in range(start, len(self.products)):
            self.products[k] /= 2
        return 0

    cdef bint starts_expression(self) except -1:
        """Whether a variable comes before the next relation or line."""
        cdef const char *p = self.first
        cdef Py_ssize_t line = self.token_line
        self.signs()
        if self.token == NUMBER:
            self.advance()
        answer = (self.token == NAME or self.token == OPEN) and self.token_line == line and not self.is_infinity()
        self.p = p
        self.line = line
        self.advance()
        return answer

    cdef bint starts_line(self) noexcept:
        cdef const char *p = self.first - 1
        while is_blank(p[0]):
            p -= 1
        return p[0] == c'\n'

    cdef double signs(self) except 0:
        cdef double sign = 1
        while self.token == SIGN:
            sign *= self.value
            self.advance()
        return sign

    cdef double signed_number(self) except? -1:
        cdef double value = self.signs()
        if self.token != NUMBER and not self.is_infinity():
            raise self.unexpected("a number")
        value *= self.value if self.token == NUMBER else INFINITY
        self.advance()
        return value

    cdef Token relation(self) except END:
        cdef Token token = self.token
        if not LESS <= token <= EQUAL:
            raise self.unexpected("+, -, <=, >= or =")
        self.advance()
        return token

    cdef object column(self):
        if self.token != NAME:
            raise self.unexpected("a variable")
        column = self.columns.setdefault(self.word(), len(self.columns))
        self.advance()
        return column

    cdef bint is_infinity(self) except -1:
        return self.token == NAME and self.first[0] | 32 == c'i' and self.word().lower() in (b"inf", b"infinity")

    cdef int expect(self, Token token, str what) except -1:
        if self.token != token:
            raise self.unexpected(what)
        return self.advance()

    cdef bytes word(self):
        return self.first[: self.last - self.first]

    cdef object error(self, str cause):
        return InputError(cause, line=self.token_line)

    cdef object unexpected(self, str what):
        found = "the section ends" if self.token == END else f"found {quoted(self.word().decode(errors='replace'))}"
        return self.error(f"expected {what}, but {found}")

    cdef int advance(self) except -1:
        cdef const char *p = self.skip(self.p)
        cdef char c = p[0]
        self.first = p
        if p >= self.end:
            self.token = END
            self.last = self.p = p
            return 0
        self.token_line = self.line
        if c == c'+' or c == c'-':
            if c == c'-' and self.token == NAME and p == self.last and not is_blank(p[1]) and p[1] != c'\n':
                self.note_glued(p)
            self.spaced += is_blank(p[1]) and is_blank(p[-1])
            self.token = SIGN
            self.value = 1 if c == c'+' else -1
            p += 1
        elif c == c'<' or c == c'>' or c == c'=':
            if c == c'=' and (p[1] == c'<' or p[1] == c'>'):
                c = p[1]
                p += 1
            self.token = LESS if c == c'<' else GREATER if c == c'>' else EQUAL
            p += 1 + (p[1] == c'=')
        elif c in b"[]*^/":
            self.token = OPEN if c == c'[' else CLOSE if c == c']' else TIMES if c == c'*' else POWER if c == c'^' else SLASH
            p += 1
        else:
            return self.word_token(p)
        self.last = self.p = p
        return 0

    cdef int word_token(self, const char *p) except -1:
        """A label, which may be anything before a colon; else a number; else a name."""
        cdef const char *stop = name_end(p, self.end)
        cdef const char *after = stop
        if ends_name(stop[0]) and self.starts_line():  # the name of a row may hold signs
            while after < self.end and after[0] > c' ' and not after[0] in b":<>=\\":
                after += 1
            stop = after = after if after[0] == c':' else stop
        while after < self.end and is_blank(after[0]):
            after += 1
        if after < self.end and after[0] == c':':
            self.token = LABEL
            self.last = stop
            self.p = after + 1
        elif is_digit(p[0]) or (p[0] == c'.' and is_digit(p[1])):
            self.token = NUMBER
            self.last = self.p = number_end(p)
            self.value = read_number(p, self.last, self.line, True)
            if self.last[0] == c'_' or c'a' <= self.last[0] | 32 <= c'z':
                self.note_glued(p)
            if self.last[0] == c',' and is_digit(self.last[1]):
                raise self.error("a number has a comma in it; write decimals with a point")
        else:
            self.token = NAME
            self.last = self.p = stop
        return 0

    cdef int note_glued(self, const char *p) except -1:
        if len(self.glued) < 8:
            self.glued.append((self.line, p - <const char *> self.text))
        return 0

    cdef const char *skip(self, const char *p) noexcept:
        """Blanks and comments."""
        while p < self.end:
            if p[0] == c'\\':
                while p < self.end and p[0] != c'\n':
                    p += 1
            elif p[0] == c'\n' or is_blank(p[0]):
                self.line += p[0] == c'\n'
                p += 1
            else:
                break
        return p


cdef const char *name_end(const char *p, const char *end) noexcept:
    """Inside its own brackets, as in x[-1], a name may hold anything."""
    cdef int depth = 0
    while p < end and p[0] != c'\n' and not is_blank(p[0]) and (depth or not (ends_name(p[0]) or p[0] == c']')):
        depth += (p[0] == c'[' or p[0] == c'(') - (depth and (p[0] == c']' or p[0] == c')'))
        p += 1
    return p


cdef const char *number_end(const char *p) noexcept:
    cdef int sign
    while is_digit(p[0]) or p[0] == c'.':
        p += 1
    if p[0] | 32 == c'e':
        sign = p[1] == c'+' or p[1] == c'-'
        if is_digit(p[1 + sign]):
            p += 1 + sign
            while is_digit(p[0]):
                p += 1
    return p


cdef inline Token mirrored(Token relation) noexcept:
    return GREATER if relation == LESS else LESS if relation == GREATER else relation


cdef (double, double) limits(Token relation, double side, double low, double high) noexcept:
    return low if relation == LESS else side, high if relation == GREATER else side


cdef tuple sides(Token relation, side, low, high):
    return low if relation == LESS else side, high if relation == GREATER else side
