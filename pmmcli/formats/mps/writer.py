"""Writes free MPS. Hinges and l1 terms become extra variables and rows, after the problem's own."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.sparse as sp

from pmmcli.core.problem import Problem
from pmmcli.formats.plain_form import plain_form


def encode(problem: Problem) -> Iterator[bytes]:
    return (f"{line}\n".encode() for line in _lines(plain_form(problem)))


def _lines(problem: Problem) -> Iterator[str]:
    columns = _legal(map(problem.origin.variable, range(problem.n)))
    *rows, objective = _legal([*map(problem.origin.row, range(problem.m)), "objective"])
    # RANGES cannot say that a lower limit exceeds its upper, so such a row is written twice.
    crossed = np.flatnonzero(problem.row_lower > problem.row_upper)
    lower = np.append(problem.row_lower, np.full(len(crossed), -np.inf))
    upper = np.append(problem.row_upper, problem.row_upper[crossed])
    upper[crossed] = np.inf
    objective, *rows = _legal([objective, *rows, *(rows[i] for i in crossed)])
    limits = list(zip(rows, lower.tolist(), upper.tolist(), strict=True))
    A = sp.vstack([problem.A, problem.A[crossed]], "csc")

    yield "NAME pmm"
    yield from ["OBJSENSE", "    MAX"] if problem.maximize else []
    yield from ["ROWS", f" N {objective}"]
    for row, low, high in limits:
        yield f" {'E' if low == high else 'G' if low > -np.inf else 'L'} {row}"
    yield "COLUMNS"
    for j, (column, cost) in enumerate(zip(columns, (problem.sign * problem.c + 0.0).tolist(), strict=True)):
        yield f" {column} {objective} {cost!r}"
        span = slice(A.indptr[j], A.indptr[j + 1])
        yield from (
            f" {column} {rows[i]} {a!r}" for i, a in zip(A.indices[span].tolist(), A.data[span].tolist(), strict=True)
        )
    yield "RHS"
    yield from [f" _rhs {objective} {-problem.sign * problem.c0!r}"] if problem.c0 else []
    yield from (f" _rhs {row} {b!r}" for row, low, high in limits if (b := low if low > -np.inf else min(high, 1e30)))
    yield "RANGES"
    yield from (f" _range {row} {high - low!r}" for row, low, high in limits if 0 < high - low < np.inf)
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


def _legal(names: Iterable[str]) -> list[str]:
    """Distinct names that any reader takes: printable ASCII, with no blank, no start of a comment and no keyword."""
    taken = {"_rhs", "_range", "_bound", "MARKER", "NAME", "RHS", "ROWS", "COLUMNS", "RANGES", "BOUNDS", "ENDATA"}
    legal = []
    for k, name in enumerate(names):
        name = re.sub(r"[^!-~]|^[*$]|['\"]", "_", name) or "_"
        while name in taken or name.upper() in taken:
            name += f"_{k}"
        taken.add(name)
        legal.append(name)
    return legal
