"""Reads MPS and QPS, free or fixed. docs/formats.md lists the choices made where dialects disagree."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

import pmmcli.formats._scan as _scan
from pmmcli.core.arrays import INFINITY, Vector
from pmmcli.core.errors import InputError, listing, quoted
from pmmcli.core.origin import Origin
from pmmcli.core.problem import Problem
from pmmcli.formats.algebraic import integers_refused, repeated_bounds

log = logging.getLogger(__name__)

UNSUPPORTED = {
    b"QCMATRIX": "quadratic constraints",
    b"SOS": "special ordered sets",
    b"SETS": "special ordered sets",
    b"CSECTION": "cones",
    b"INDICATORS": "indicator constraints",
    b"GENCONS": "general constraints",
    b"PWLOBJ": "piecewise-linear objectives",
    b"USERCUTS": "user cuts",
}
BARE = b"ROWS|LAZYCONS|COLUMNS|RHS|RANGES|BOUNDS|QUADOBJ|QMATRIX|ENDATA"
WITH_ARGUMENT = b"|".join([b"NAME|OBJSENSE|OBJSENCE|OBJNAME|QSECTION", *UNSUPPORTED])
HEADER = re.compile(rb"\n(?=[A-Za-z])(?i:(%b)(?:[ \t]+[*$].*|[ \t]*)|(%b)([ \t].*)?)(?=\n)" % (BARE, WITH_ARGUMENT))
TYPED = (b"ROWS", b"LAZYCONS", b"BOUNDS")  # their lines start with a type
FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
WITH_VALUE = (b"UP", b"LO", b"FX", b"LI", b"UI", b"SC", b"SI")
WITHOUT_VALUE = (b"FR", b"MI", b"PL", b"BV")


class Section(NamedTuple):
    keyword: bytes
    argument: list[bytes]
    line: int  # of the header
    start: int
    stop: int


def read(text: bytes, maximize: bool = False, relax_integers: bool = False) -> Problem:
    """Tries the free format, and then the fixed one, whose names may hold spaces."""
    try:
        reader = Reader(text)
    except InputError as free_error:
        try:
            reader = Reader(_fixed_as_free(text))
        except InputError as fixed_error:
            raise max(free_error, fixed_error, key=lambda error: error.line or 0) from None
    problem = reader.problem(maximize, relax_integers)
    for warning in dict.fromkeys(reader.warnings):
        log.warning("%s", warning)
    return problem


def _fixed_as_free(text: bytes) -> bytes:
    """The same lines, with a zero byte for each space inside a name."""
    lines = text.decode(errors="replace").split("\n")
    for k, line in enumerate(lines):
        fields = [line[start:stop].strip() for start, stop in FIXED_FIELDS]
        if line.startswith(" ") and "".join(fields).replace(" ", "") == line[:72].replace(" ", ""):
            lines[k] = " " + " ".join(field.replace(" ", "\0") for field in fields)
    return "\n".join(lines).encode()


def _name(raw: bytes) -> str:
    return raw.replace(b"\0", b" ").decode(errors="replace")


class Reader:
    def __init__(self, text: bytes) -> None:
        self.text = b"\n" + text + b"\n"
        self.rows: dict[bytes, int] = {}
        self.kinds: list[bytes] = []
        self.columns: dict[bytes, int] = {}
        self.sides: dict[bytes, dict[int, float]] = {b"RHS": {}, b"RANGES": {}}
        self.lb: dict[int, float] = {}
        self.ub: dict[int, float] = {}
        self.marked: list[int] = []  # between integer markers
        self.discrete: dict[int, int] = {}  # column -> line
        self.semicontinuous: list[int] = []
        self.repeated_bounds: list[int] = []  # their lines
        self.first_set: dict[bytes, bytes] = {}
        self.warnings: list[str] = []
        self.maximize: bool | None = None
        self.objective_name: tuple[bytes, int] | None = None
        self.matrix: sp.csr_array | None = None
        self.Q: sp.csr_array | None = None
        handlers = {
            b"OBJSENSE": self._sense,
            b"OBJSENCE": self._sense,
            b"OBJNAME": self._objective_name,
            b"ROWS": self._rows,
            b"LAZYCONS": self._rows,
            b"COLUMNS": self._columns,
            b"RHS": self._sides,
            b"RANGES": self._sides,
            b"BOUNDS": self._bounds,
            b"QUADOBJ": self._quadratic,
            b"QMATRIX": self._quadratic,
            b"QSECTION": self._quadratic,
        }
        for section in self._sections():
            handlers.get(section.keyword, self._nothing)(section)

    def _sections(self) -> list[Section]:
        sections = []
        line = 0
        previous = Section(b"NAME", [], 0, 1, 1)
        for found in HEADER.finditer(self.text):
            line += self.text.count(b"\n", previous.start - 1, found.start() + 1)
            sections.append(previous._replace(stop=found.start() + 1))
            previous = Section((found[1] or found[2]).upper(), (found[3] or b"").split(), line, found.end() + 1, 0)
            if previous.keyword in UNSUPPORTED:
                what = f"{UNSUPPORTED[previous.keyword]} ({_name(previous.keyword)})"
                raise InputError(f"{what} are not supported; only linear constraints are", line=line)
            if previous.keyword == b"ENDATA":
                return sections
        if not sections:
            raise InputError("no MPS section starts in the first column of a line; is this an MPS file?")
        raise InputError("the file ends without ENDATA, so it may be cut short", line=self.text.count(b"\n") - 2 or 1)

    def _lines(self, section: Section) -> Iterator[tuple[int, list[bytes]]]:
        for line, content in enumerate(self.text[section.start : section.stop].split(b"\n"), section.line + 1):
            if (fields := content.split()) and not content.startswith(b"*"):
                if b"$" in content or b"*" in content:
                    fields = self._without_comment(fields, 2 if section.keyword in TYPED else 1)
                yield line, fields

    def _without_comment(self, fields: list[bytes], first: int) -> list[bytes]:
        known = (self.rows, self.columns)
        comments = (k for k, f in enumerate(fields) if k >= first and f[0] in b"$*" and not any(f in n for n in known))
        return fields[: next(comments, None)]

    def _nothing(self, section: Section) -> None:
        for line, fields in self._lines(section):
            raise InputError(f"{quoted(_name(fields[0]))} is not an MPS section; comments start with *", line=line)

    def _only_word(self, section: Section) -> tuple[bytes, int]:
        words = [(word, section.line) for word in section.argument[:1]]
        words += [(word, line) for line, fields in self._lines(section) for word in fields]
        if len(words) != 1:
            raise InputError(f"{_name(section.keyword)} takes one word", line=words[1][1] if words else section.line)
        return words[0]

    def _sense(self, section: Section) -> None:
        word, line = self._only_word(section)
        if not re.fullmatch(rb"(?i)(max|min)(imi[sz]e)?", word):
            raise InputError(f"OBJSENSE must be MAX or MIN, not {quoted(_name(word))}", line=line)
        self.maximize = word.upper().startswith(b"MAX")

    def _objective_name(self, section: Section) -> None:
        self.objective_name = self._only_word(section)

    def _rows(self, section: Section) -> None:
        if self.matrix is not None:
            raise InputError(f"{_name(section.keyword)} must come before COLUMNS", line=section.line)
        for line, fields in self._lines(section):
            if section.keyword == b"LAZYCONS" and len(fields) == 3 and fields[1].isdigit():
                del fields[1]  # Gurobi's level of laziness
            if len(fields) != 2 or fields[0].upper() not in (b"N", b"E", b"L", b"G"):
                raise InputError("expected a row's type (N, E, L or G) and its name", line=line)
            if self.rows.setdefault(fields[1], len(self.kinds)) != len(self.kinds):
                raise InputError(f"the row {quoted(_name(fields[1]))} is declared twice", line=line)
            self.kinds.append(fields[0].upper())

    def _columns(self, section: Section) -> None:
        if self.matrix is not None:
            raise InputError("there is a second COLUMNS section; join the two", line=section.line)
        markers: list[tuple[int, bool]] = [(0, False)]

        def on_marker(word: bytes, line: int) -> None:
            if (kind := word.strip(b"'\"").upper()) not in (b"INTORG", b"INTEND"):
                raise InputError(f"the marker {quoted(_name(kind))} is not supported", line=line)
            markers.append((line, kind == b"INTORG"))

        span = section.start, section.stop, section.line + 1
        (j, i, lines), values = _scan.mps_entries(self.text, *span, self.columns, self.rows, "row", on_marker)
        self.matrix = self._assemble(values, i, j, lines, self.rows)
        if len(markers) > 1:
            at, opens = np.array(markers).T
            inside = opens[np.searchsorted(at, lines) - 1] == 1
            self.discrete |= dict(zip(j[inside][::-1].tolist(), lines[inside][::-1].tolist(), strict=True))
            self.marked = list(self.discrete)

    def _assemble(self, values: Vector, i: Vector, j: Vector, lines: Vector, rows: dict[bytes, int]) -> sp.csr_array:
        matrix = sp.csr_array((values, (i, j)), shape=(len(rows), len(self.columns)))
        if matrix.nnz < len(values):
            _, first = np.unique(i.astype(np.int64) * len(self.columns) + j, return_index=True)
            k = np.setdiff1d(np.arange(len(values)), first)[0]
            names = f"{quoted(_name(list(self.columns)[j[k]]))} and {quoted(_name(list(rows)[i[k]]))}"
            raise InputError(f"the entry of {names} is repeated, and solvers disagree on its meaning; give it once",
                             line=int(lines[k]))  # fmt: skip
        return matrix

    def _in_first_set(self, keyword: bytes, name: bytes) -> bool:
        first = self.first_set.setdefault(keyword, name)
        if name != first and name and first:
            self.warnings.append(f"{_name(keyword)} has several sets; only {quoted(_name(first))} is used")
            return False
        return True

    def _sides(self, section: Section) -> None:
        values = self.sides[section.keyword]
        for line, fields in self._lines(section):
            if not 2 <= len(fields) <= 5:
                raise InputError("expected a set's name, then one or two pairs of a row and a value", line=line)
            used = self._in_first_set(section.keyword, fields.pop(0) if len(fields) % 2 else b"")
            for name, word in zip(fields[::2], fields[1::2], strict=True):
                if (i := self.rows.get(name)) is None:
                    raise _scan.undeclared("row", name, line)
                if used and i in values:
                    raise InputError(
                        f"the row {quoted(_name(name))} is repeated in {_name(section.keyword)}", line=line
                    )
                if used:
                    values[i] = _scan.number(word, line)

    def _bounds(self, section: Section) -> None:
        for line, (kind, *fields) in self._lines(section):
            kind = kind.upper()
            if kind not in WITH_VALUE + WITHOUT_VALUE:
                known = listing(map(_name, WITH_VALUE + WITHOUT_VALUE), 11)
                raise InputError(f"{quoted(_name(kind))} is not a type of bound; those are {known}", line=line)
            valued = kind in WITH_VALUE or len(fields) == 3 or (len(fields) == 2 and fields[1] not in self.columns
                                                                and fields[0] in self.columns)  # fmt: skip
            if not 1 <= len(fields) - valued <= 2:
                raise InputError("expected a bound's type, a set's name, a column and a value", line=line)
            value = _scan.number(fields.pop(), line) if valued else 0.0
            if (j := self.columns.get(fields[-1])) is None:
                raise _scan.undeclared("column", fields[-1], line)
            if self._in_first_set(b"BOUNDS", fields[0] if len(fields) == 2 else b""):
                self._bound(kind, j, value, line)

    def _bound(self, kind: bytes, j: int, value: float, line: int) -> None:
        before = self.lb.get(j), self.ub.get(j)
        if kind in (b"LO", b"LI", b"FX", b"FR", b"MI", b"BV"):
            self.lb[j] = -np.inf if kind in (b"FR", b"MI") else 0.0 if kind == b"BV" else value
        if kind not in (b"LO", b"LI", b"MI"):
            self.ub[j] = np.inf if kind in (b"FR", b"PL") else 1.0 if kind == b"BV" else value
        if before != (None, None) and self._overrides(before, j):
            self.repeated_bounds.append(line)
        if kind in (b"LI", b"UI", b"BV", b"SC", b"SI"):
            self.discrete.setdefault(j, line)
        if kind in (b"SC", b"SI"):
            self.semicontinuous.append(j)
        if self.lb.get(j, 0) >= INFINITY or self.ub.get(j, 0) <= -INFINITY:
            raise InputError(f"no number meets the bound {value:g}; check its sign", line=line)

    def _overrides(self, before: tuple[float | None, float | None], j: int) -> bool:
        now = self.lb.get(j), self.ub.get(j)
        return any(old is not None and abs(old) < INFINITY and old != new for old, new in zip(before, now))

    def _quadratic(self, section: Section) -> None:
        if section.argument and self.rows.get(section.argument[0], -1) != self._objective():
            raise InputError("quadratic constraints (QSECTION of a row) are not supported", line=section.line)
        if self.Q is not None:
            raise InputError("there is a second quadratic section; keep one", line=section.line)
        span = section.start, section.stop, section.line + 1
        (j, i, lines), values = _scan.mps_entries(self.text, *span, self.columns, self.columns, "column")
        Q = self._assemble(values, i, j, lines, self.columns)
        mirror = np.asarray(Q[j, i]).ravel() if len(values) else values
        paired = (i != j) & (values != 0) & ((mirror != 0) | (section.keyword == b"QMATRIX"))
        if len(unequal := np.flatnonzero(paired & (abs(values - mirror) > 1e-10 * abs(values)))):
            rule = "QMATRIX holds both triangles, and QUADOBJ one"
            raise InputError(f"this entry of Q differs from its mirror image; {rule}", line=int(lines[unequal[-1]]))
        if paired.any() and section.keyword != b"QMATRIX":
            self.warnings.append(f"{_name(section.keyword)} holds both triangles of Q; each pair counts once")
        half = sp.csr_array((np.where(paired | (i == j), values / 2, values), (i, j)), shape=Q.shape)
        self.Q = half + half.T

    def _objective(self) -> int | None:
        if self.objective_name is None:
            return self.kinds.index(b"N") if b"N" in self.kinds else None
        name, line = self.objective_name
        if name not in self.rows or self.kinds[self.rows[name]] != b"N":
            raise InputError(f"OBJNAME names {quoted(_name(name))}, which is not an N row", line=line)
        return self.rows[name]

    def problem(self, maximize: bool, relax_integers: bool) -> Problem:
        if self.matrix is None or not self.columns:
            raise InputError("the problem has no variables: COLUMNS is missing or empty")
        variables = [*map(_name, self.columns)]
        names = [*map(_name, self.rows)]
        if self.discrete and not relax_integers:
            raise integers_refused(variables, self.discrete)
        if self.repeated_bounds:
            self.warnings.append(repeated_bounds(self.repeated_bounds))
        if self.maximize is None and re.search(rb"(?im)^\*\s*SENSE:\s*Max", self.text[:4096]):
            self.maximize = True
            self.warnings.append("maximising, as the comment *SENSE:Maximize says")
        objective = self._objective()
        kept = np.flatnonzero(np.array(self.kinds) != b"N")
        lower, upper = self._row_limits()
        lb, ub = self._column_bounds(variables)
        problem = Problem(
            c=np.zeros(len(variables)) if objective is None else self.matrix[[objective]].toarray(),
            c0=0.0 if objective is None else 0.0 - self.sides[b"RHS"].get(objective, 0.0),
            Q=self.Q,
            A=self.matrix[kept],
            row_lower=lower[kept],
            row_upper=upper[kept],
            lb=lb,
            ub=ub,
            maximize=maximize or bool(self.maximize),
        )
        problem.origin = Origin(variables=variables, rows=[names[i] for i in kept])
        return problem

    def _row_limits(self) -> tuple[Vector, Vector]:
        kinds = np.array(self.kinds, "S1")
        b = _filled(self.sides[b"RHS"], len(kinds), 0.0)
        spread = _filled(self.sides[b"RANGES"], len(kinds), np.nan)
        if (ranged := ~np.isnan(spread))[kinds == b"N"].any():
            self.warnings.append("a range on an N row is ignored")
        reach = np.where(ranged, abs(spread), np.where(kinds == b"E", 0.0, np.inf))
        reach[reach >= INFINITY] = np.inf
        downwards = (kinds == b"L") | ((kinds == b"E") & (spread < 0))
        finite = np.where(np.isinf(reach), 0.0, b)
        return np.where(downwards, finite - reach, b), np.where(downwards, b, finite + reach)

    def _column_bounds(self, variables: list[str]) -> tuple[Vector, Vector]:
        lb = _filled(self.lb, len(variables), 0.0)
        ub = _filled(self.ub, len(variables), np.inf)
        ub[[j for j in self.marked if j not in self.lb and j not in self.ub]] = 1
        if freed := [j for j, value in self.ub.items() if value < 0 and j not in self.lb]:
            lb[freed] = -np.inf
            names = listing(variables[j] for j in freed)
            self.warnings.append(f"a negative upper bound with no lower one removes the lower bound of {names}")
        semi = self.semicontinuous
        lb[semi] = np.minimum(lb[semi], 0)
        ub[semi] = np.where(ub[semi] == 0, np.inf, np.maximum(ub[semi], 0))
        return lb, ub


def _filled(values: dict[int, float], size: int, default: float) -> Vector:
    vector = np.full(size, default)
    vector[list(values)] = list(values.values())
    return vector
