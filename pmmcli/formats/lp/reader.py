"""Reads the LP format. docs/formats.md lists the choices made where dialects disagree."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import INFINITY
from pmmcli.core.errors import InputError, listing
from pmmcli.core.origin import Origin
from pmmcli.core.problem import Problem
from pmmcli.formats.algebraic import integers_refused, repeated_bounds
from pmmcli.formats.lp._parser import Parser

log = logging.getLogger(__name__)
# Those of the first kind may have their first statement on the same line.
LEADING = {
    "maximize": rb"max(?:imi[sz]e|imum)?",
    "minimize": rb"min(?:imi[sz]e|imum)?",
    "rows": rb"subject[ \t]+to|such[ \t]+that|s\.t\.|st\.?",
}
ALONE = {
    "lazy": rb"lazy[ \t]+constraints",
    "bounds": rb"bounds?",
    "general": rb"gen(?:erals?)?|integers?|int",
    "binary": rb"bin(?:ary|aries)?",
    "semi": rb"semis?|semi-continuous",
    "unsupported": rb"sos[12]?|general[ \t]+constraints|gencons|user[ \t]+cuts|pwlobj|pwl",
    "end": rb"end",
}


def _either(keywords: dict[str, bytes]) -> bytes:
    return b"|".join(b"(?P<%b>%b)" % (kind.encode(), pattern) for kind, pattern in keywords.items())


HEADER = re.compile(
    rb"\n[ \t]*+(?=[a-z])(?:(?:%b)(?:[ \t]*:(?=[ \t]*\n)|(?=[\s\\])(?![ \t]*[:<>=]))|(?:%b)(?=[ \t]*[\n\\]))"
    % (_either(LEADING), _either(ALONE)),
    re.IGNORECASE,
)
LONG_COMMENT = re.compile(rb"(?m)^\\\*(?![^\n]*\*\\)[^\n]*\n[^\\]*\*\\")


class Section(NamedTuple):
    kind: str
    start: int
    stop: int
    line: int


def read(text: bytes, maximize: bool = False, relax_integers: bool = False) -> Problem:
    if b"\\*" in text:
        text = LONG_COMMENT.sub(lambda comment: b"\n" * comment[0].count(b"\n"), text)
    if (escape := text.find(b"\x1b")) >= 0:
        raise InputError("it holds a terminal's escape code; delete it", line=text.count(b"\n", 0, escape) + 1)
    text = b"\n" + text + b"\n"
    parser = Parser(text)
    bounds = []
    listed: dict[str, dict[int, int]] = {"general": {}, "binary": {}, "semi": {}}
    for kind, *place in _sections(text):
        parser.enter(*place)
        if kind in ("maximize", "minimize"):
            maximize |= kind == "maximize"
            parser.objective()
        elif kind in ("rows", "lazy"):
            parser.rows()
        elif kind == "bounds":
            bounds += parser.bounds()
        else:
            listed[kind] |= parser.names()
    variables = [name.decode(errors="replace") for name in parser.columns]
    if not variables:
        raise InputError("the problem has no variables")
    if (discrete := listed["general"] | listed["binary"] | listed["semi"]) and not relax_integers:
        raise integers_refused(variables, discrete)
    lb, ub = _column_bounds(bounds, variables, list(listed["binary"]), list(listed["semi"]))

    n = len(variables)
    matrix = sp.csr_array((parser.values, parser.indices, parser.indptr), shape=(len(parser.indptr) - 1, n))
    matrix.sum_duplicates()
    pairs = np.reshape(np.array(parser.pairs, int), (-1, 2)).T
    half = sp.csr_array((np.array(parser.products), tuple(pairs)), shape=(n, n))
    problem = Problem(
        c=matrix[[0]].toarray(),
        c0=parser.constant,
        Q=half + half.T,
        A=matrix[1:],
        row_lower=np.array(parser.lower),
        row_upper=np.array(parser.upper),
        lb=lb,
        ub=ub,
        maximize=maximize,
    )
    rows = [name.decode(errors="replace") or f"c{i + 1}" for i, name in enumerate(parser.row_names)]
    problem.origin = Origin(variables=variables, rows=rows)
    return problem


def _sections(text: bytes) -> Iterator[Section]:
    """After the objective, `max` or `min` can only be a variable."""
    previous = None
    line = 0
    counted = 0
    for found in HEADER.finditer(text):
        kind = str(found.lastgroup)
        is_sense = kind in ("maximize", "minimize")
        if previous and (is_sense or (kind == "rows" and previous.kind not in ("maximize", "minimize"))):
            continue
        line += text.count(b"\n", counted, found.end())
        counted = found.end()
        if previous:
            yield previous._replace(stop=found.start() + 1)
        elif not is_sense or re.search(rb"(?m)^[ \t]*[^\s\\]", text[: found.start()]):
            break
        if kind == "unsupported":
            raise InputError(f"the section {found[kind].decode()} is not supported; only linear rows are", line=line)
        if kind == "end":
            return
        previous = Section(kind, found.end(), 0, line)
    if not previous:
        raise InputError("an LP file starts with Minimize or Maximize; comments start with a backslash", line=1)
    raise InputError("the file ends without End, so it may be cut short", line=text.count(b"\n") - 2 or 1)


def _column_bounds(
    statements: list[tuple[int, float | None, float | None, int]],
    variables: list[str],
    binary: list[int],
    semicontinuous: list[int],
) -> np.ndarray:
    given: tuple[dict[int, float], dict[int, float]] = ({}, {})
    repeated = []
    for j, *sides, line in statements:
        for known, value, sign in zip(given, sides, (1, -1)):
            if value is not None:
                if sign * value >= INFINITY:
                    raise InputError(f"no number meets the bound {value:g}; check its sign", line=line)
                if known.get(j, value) != value and abs(known[j]) < INFINITY:
                    repeated.append(line)
                known[j] = value
    if repeated:
        log.warning("%s", repeated_bounds(repeated))
    if crossed := [variables[j] for j, value in given[1].items() if value < 0 and j not in given[0]]:
        log.warning(
            "%s has a negative upper bound, and keeps the lower bound 0; write -inf <= before it", listing(crossed)
        )
    bounds = np.repeat([[0.0], [np.inf]], len(variables), axis=1)
    for row, known in zip(bounds, given):
        row[list(known)] = list(known.values())
    bounds[:, binary] = np.clip(bounds[:, binary], 0, 1)
    bounds[:, semicontinuous] = np.minimum(bounds[0, semicontinuous], 0), np.maximum(bounds[1, semicontinuous], 0)
    return bounds
