"""The conic benchmark format (Friberg, "CBLIB 2014"), with linear, quadratic and rotated quadratic cones."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import InputError, quoted, suggestion
from pmmcli.core.origin import Names, Origin
from pmmcli.core.problem import Problem
from pmmcli.formats.containers import MAX_DIMENSION

log = logging.getLogger(__name__)

LIMITS = {"F": (-np.inf, np.inf), "L+": (0, np.inf), "L-": (-np.inf, 0), "L=": (0, 0)}
CONES = {"Q": 1, "QR": 2}  # with their least sizes
OTHER_CONES = {"EXP": "exponential", "POW": "power", "SVEC": "semidefinite"}
SEMIDEFINITE = ("PSDVAR", "PSDCON", "OBJFCOORD", "FCOORD", "HCOORD", "DCOORD")
REFUSED = dict.fromkeys(SEMIDEFINITE, "semidefinite cones") | dict.fromkeys(("POWCONES", "POW*CONES"), "power cones")
REFUSED |= {"CHANGE": "several problems in one file"}
COORDINATES = {"OBJACOORD": ("VAR",), "ACOORD": ("CON", "VAR"), "BCOORD": ("CON",), "INT": ("VAR",)}  # their indices
KEYWORDS = ("VER", "OBJSENSE", "VAR", "CON", "OBJBCOORD", *COORDINATES)
KEYWORD = re.compile(rb"(?m)^[ \t]*(?!M(?:IN|AX)|INF|NAN)([A-Z][A-Z*]+)[ \t]*$")
COMMENT = re.compile(rb"#.*")
LATEST_VERSION = 4
UNUSED = 10**6  # variables or rows that a file may declare beyond one for each of its bytes


class Section(NamedTuple):
    name: str
    line: int  # of its keyword
    body: bytes

    def lines(self) -> Iterator[tuple[int, list[str]]]:
        for line, text in enumerate(self.body.decode(errors="replace").split("\n"), self.line):
            if words := text.split():
                yield line, words

    def error(self, cause: str, word: int = 0) -> InputError:
        """At the line of this word."""
        lines = [line for line, words in self.lines() for _ in words] or [self.line]
        return InputError(f"{self.name}: {cause}", line=lines[min(word, len(lines) - 1)])

    def numbers(self, words: list[bytes], places: range) -> Vector:
        """Those of the words in these places."""
        try:
            values = np.array([float(words[k]) for k in places])
        except ValueError:
            values = np.array([_number(words[k]) for k in places])
        if not (is_finite := np.isfinite(values)).all():
            k = places[int(is_finite.argmin())]
            raise self.error(f"{quoted(words[k].decode(errors='replace'))} is not a finite number", k)
        return values

    def whole_numbers(self, words: list[bytes], places: range, end: int) -> Vector:
        values = self.numbers(words, places)
        if not (fits := (values >= 0) & (values < end) & (values == values.round())).all():
            k = int(fits.argmin())
            raise self.error(f"{values[k]:g} must be a whole number from 0 to {end - 1}", places[k])
        return values.astype(np.intp)

    def table(self, header: int, width: int, largest: int) -> tuple[list[bytes], Vector]:
        """Its words, and the numbers of its first line, whose last counts the lines of this width that follow."""
        words = self.body.split()
        if len(words) < header:
            raise self.error("its sizes are missing; the file may be cut short")
        sizes = self.whole_numbers(words, range(header), largest + 1)
        if len(words) != header + width * sizes[-1]:
            found = (len(words) - header) / width
            raise self.error(f"it announces {sizes[-1]} lines of {width} entries, but has {found:g}", len(words))
        return words, sizes

    def word(self) -> bytes:
        if len(words := self.body.split()) != 1:
            raise self.error(f"one entry must follow, not {len(words)}")
        return words[0]


class Blocks(NamedTuple):
    """The cones of the variables, or of the rows."""

    kinds: Vector
    sizes: Vector

    def among(self, *kinds: str) -> Vector:
        """Whether each entry is in such a cone."""
        return np.repeat(np.isin(self.kinds, kinds), self.sizes)

    def limits(self) -> Vector:
        limits = [LIMITS.get(kind, LIMITS["F"]) for kind in self.kinds.tolist()]
        return np.repeat(np.reshape(limits, (-1, 2)), self.sizes, axis=0).T


def read(text: bytes, maximize: bool = False, relax_integers: bool = False) -> Problem:
    sections = _sections(text)
    version = sections["VER"]
    version.whole_numbers([version.word()], range(1), LATEST_VERSION + 1)
    if (sense := sections["OBJSENSE"].word()) not in (b"MIN", b"MAX"):
        raise sections["OBJSENSE"].error("it must be MIN or MAX")
    largest = min(len(text) + UNUSED, MAX_DIMENSION)
    variables, rows = (_blocks(sections.get(name), largest) for name in ("VAR", "CON"))
    sizes = {"VAR": int(variables.sizes.sum()), "CON": int(rows.sizes.sum())}
    c, A, b, integers = (_coordinates(sections.get(name), axes, sizes) for name, axes in COORDINATES.items())
    if integers.nnz and not relax_integers:
        raise sections["INT"].error("integer variables are not supported; --relax-integers solves the relaxation")
    if integers.nnz:
        log.warning("%d integer variables are taken as continuous", integers.nnz)
    constant = sections.get("OBJBCOORD")
    A = sp.csr_array(A)
    b = b.toarray()
    linear = np.flatnonzero(rows.among("L+", "L-", "L="))
    lower, upper = rows.limits()[:, linear] - b[linear]
    lb, ub = variables.limits()
    both = Blocks(*map(np.append, variables, rows))
    problem = Problem(
        c=c.toarray(),
        c0=constant.numbers([constant.word()], range(1)) if constant else 0.0,
        A=A[linear],
        row_lower=lower,
        row_upper=upper,
        lb=lb,
        ub=ub,
        maximize=maximize or sense == b"MAX",
        **_cones(both, sp.vstack([sp.eye_array(len(lb)), A], "csr"), np.append(np.zeros(len(lb)), b)),
    )
    problem.origin = Origin(rows=Names(_row_names, linear))
    return problem


def _sections(text: bytes) -> dict[str, Section]:
    before, *parts = KEYWORD.split(COMMENT.sub(b"", text))
    line = 1 + before.count(b"\n")
    if before.strip():
        raise InputError("a CBF file must start with VER", line=1 + before[: -len(before.lstrip())].count(b"\n"))
    sections: dict[str, Section] = {}
    for keyword, body in zip(parts[::2], parts[1::2]):
        name = keyword.decode()
        if name in REFUSED:
            raise InputError(f"{name}: {REFUSED[name]} are not supported", line=line)
        if name not in KEYWORDS:
            raise InputError(f"unknown keyword {quoted(name)}; {suggestion(name, KEYWORDS)}", line=line)
        if name in sections:
            raise InputError(f"{name} stands twice, first in line {sections[name].line}; join the two", line=line)
        sections[name] = Section(name, line, body)
        line += body.count(b"\n")
    if missing := [name for name in KEYWORDS[:3] if name not in sections]:
        raise InputError(f"the keyword {missing[0]} is missing; the file may be cut short")
    return sections


def _blocks(section: Section | None, largest: int) -> Blocks:
    if section is None:
        return Blocks(np.zeros(0, str), np.zeros(0, np.intp))
    words, (total, _) = section.table(2, 2, largest)
    sizes = section.whole_numbers(words, range(3, len(words), 2), total + 1)
    kinds = [word.decode(errors="replace") for word in words[2::2]]
    for k, (kind, size) in enumerate(zip(kinds, sizes.tolist())):
        if kind not in LIMITS and kind not in CONES:
            name = next((name for mark, name in OTHER_CONES.items() if mark in kind), "unknown")
            cause = f"the {name} cone {quoted(kind)} is not supported, only {', '.join([*LIMITS, *CONES])}"
            raise section.error(cause, 2 + 2 * k)
        if size < CONES.get(kind, 0):
            raise section.error(f"a cone {kind} needs at least {CONES[kind]} entries", 2 + 2 * k)
    if sizes.sum() != total:
        raise section.error(f"it announces {total} entries, but its cones have {sizes.sum()}")
    return Blocks(np.array(kinds, str), sizes)


def _coordinates(section: Section | None, axes: tuple[str, ...], sizes: dict[str, int]) -> sp.coo_array:
    shape = tuple(sizes[axis] for axis in axes)
    if section is None:
        return sp.coo_array(shape)
    width = len(axes) + (section.name != "INT")
    words, (count,) = section.table(1, width, len(section.body))
    places = [range(1 + k, len(words), width) for k in range(width)]
    indices = [section.whole_numbers(words, place, size) for place, size in zip(places, shape)]
    values = section.numbers(words, places[-1]) if width > len(axes) else np.ones(count)
    first = np.unique(np.ravel_multi_index(indices, shape), return_index=True)[1] if count else np.arange(0)
    if len(first) < count:
        again = int(np.setdiff1d(np.arange(count), first)[0])
        raise section.error("this coordinate stands twice; give the sum once", 1 + width * again)
    return sp.coo_array((values, indices), shape=shape)


def _cones(blocks: Blocks, G: sp.csr_array, h: Vector) -> dict[str, Any]:
    """Arguments of Problem. A rotated cone 2 a b >= |rest|^2 is a cone in (a + b, a - b) / sqrt(2) and the rest."""
    if not (is_cone := np.isin(blocks.kinds, list(CONES))).any():
        return {}
    a = (np.cumsum(blocks.sizes) - blocks.sizes)[blocks.kinds == "QR"]
    diagonal = np.ones(len(h))
    diagonal[a] = half = np.sqrt(0.5)
    diagonal[a + 1] = -half
    across = sp.csr_array((np.full(len(a), half), (a, a + 1)), shape=(len(h), len(h)))
    rotation = sp.csr_array(sp.diags_array(diagonal) + across + across.T)[blocks.among(*CONES)]
    return {"K": rotation @ G, "K0": rotation @ h, "cones": blocks.sizes[is_cone]}


def _row_names(rows: Vector) -> list[str]:
    return [f"r{i}" for i in rows.tolist()]


def _number(word: bytes) -> float:
    try:
        return float(word)
    except ValueError:
        return np.nan
