"""Writes free MPS. Hinges and l1 terms become extra variables and rows, after the problem's own."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from pmmcli.core.problem import Problem
from pmmcli.formats.algebraic import legal_names, split_rows
from pmmcli.formats.plain_form import plain_form

KEYWORDS = (
    "_rhs", "_range", "_bound", "MARKER", "NAME", "RHS", "ROWS", "COLUMNS", "RANGES", "BOUNDS", "ENDATA", "OBJSENSE",
    "OBJSENS", "OBJNAME", "MAX", "MAXIMIZE", "MIN", "MINIMIZE", "QSECTION", "QMATRIX", "QUADOBJ", "QCMATRIX",
    "CSECTION", "DELAYEDROWS", "MODELCUTS", "USERCUTS", "LAZYCONS", "INDICATORS", "SETS", "SOS", "GENCONS",
    "PWLOBJ", "PWLNAM", "PWLCON",
)  # fmt: skip
ILLEGAL = re.compile(r"[^!-~]|^[*$]|['\"]|^$")  # blanks, starts of comments and quotes


def encode(problem: Problem) -> Iterator[bytes]:
    return (f"{line}\n".encode() for line in _lines(plain_form(problem)))


def _lines(problem: Problem) -> Iterator[str]:
    columns = legal_names(map(problem.origin.variable, range(problem.n)), ILLEGAL, KEYWORDS)
    # RANGES cannot say that a lower limit exceeds its upper.
    names, A, lower, upper = split_rows(problem, problem.row_lower > problem.row_upper)
    *rows, objective = legal_names([*names, "objective"], ILLEGAL, KEYWORDS)
    # A range starts at its limit of smaller magnitude, whose digits the other would swallow.
    starts_low = (lower > -np.inf) & (abs(lower) <= abs(upper))
    limits = list(zip(rows, lower.tolist(), upper.tolist(), starts_low.tolist(), strict=True))
    A = A.tocsc()

    yield "NAME pmm FREE"
    yield from ["OBJSENSE", "    MAX"] if problem.maximize else []
    yield from ["ROWS", f" N {objective}"]
    for row, low, high, from_low in limits:
        yield f" {'E' if low == high else 'G' if from_low else 'L'} {row}"
    yield "COLUMNS"
    for j, (column, cost) in enumerate(zip(columns, (problem.sign * problem.c + 0.0).tolist(), strict=True)):
        yield f" {column} {objective} {cost!r}"
        span = slice(A.indptr[j], A.indptr[j + 1])
        yield from (
            f" {column} {rows[i]} {a!r}" for i, a in zip(A.indices[span].tolist(), A.data[span].tolist(), strict=True)
        )
    yield "RHS"
    yield from (
        f" _rhs {row} {b!r}" for row, low, high, from_low in limits if (b := low if from_low else min(high, 1e30))
    )
    yield "RANGES"
    yield from (f" _range {row} {high - low!r}" for row, low, high, _ in limits if 0 < high - low < np.inf)
    yield "BOUNDS"
    for column, low, high in zip(columns, problem.lb.tolist(), problem.ub.tolist(), strict=True):
        yield from _bounds(column, low, high)
    if problem.Q.nnz:
        yield "QUADOBJ"
        Q = sp.triu(problem.sign * problem.Q, format="csr").tocoo()
        yield from (f" {columns[i]} {columns[j]} {q!r}" for i, j, q in zip(Q.row, Q.col, Q.data.tolist(), strict=True))
    yield "ENDATA"


def _bounds(column: str, low: float, high: float) -> Iterator[str]:
    if low == high:
        yield f" FX _bound {column} {low!r}"
        return
    if low == -np.inf:
        yield f" {'MI' if high < np.inf else 'FR'} _bound {column}"
    elif low != 0 or high < 0:
        yield f" LO _bound {column} {low!r}"
    if high < np.inf:
        yield f" UP _bound {column} {high!r}"
