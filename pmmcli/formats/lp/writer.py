"""Writes the LP format. Hinges and l1 terms become extra variables and rows, after the problem's own."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.sparse as sp

from pmmcli.core.problem import Problem
from pmmcli.formats.algebraic import legal_names, split_rows
from pmmcli.formats.plain_form import plain_form

KEYWORDS = (
    "max", "maximize", "maximise", "maximum", "min", "minimize", "minimise", "minimum", "subject", "such", "st", "st.",
    "s.t.", "bound", "bounds", "free", "gen", "general", "generals", "int", "integer", "integers", "bin", "binary",
    "binaries", "semi", "semis", "sos", "sos1", "sos2", "gencons", "pwl", "pwlobj", "end",
)  # fmt: skip
ILLEGAL = re.compile(r"(?ai)[^\w.]|^(?=$|[\d.]|e[\de]|e$|inf|nan)")  # also any start that could be read as a number
LINE = 200  # characters, after which a term starts a new line


def encode(problem: Problem) -> Iterator[bytes]:
    return (f"{line}\n".encode() for line in _lines(plain_form(problem)))


def _lines(problem: Problem) -> Iterator[str]:
    columns = legal_names(map(problem.origin.variable, range(problem.n)), ILLEGAL, KEYWORDS)
    # Few readers take a row with two limits.
    is_ranged = (problem.row_lower != problem.row_upper) & np.isfinite(problem.row_upper - problem.row_lower)
    names, A, lower, upper = split_rows(problem, is_ranged)
    *rows, objective = legal_names([*names, "objective"], ILLEGAL, KEYWORDS)

    yield "Maximize" if problem.maximize else "Minimize"
    # Every variable is in the objective, which keeps their order.
    costs = map(_term, (problem.sign * problem.c + 0.0).tolist(), columns)
    yield from _wrapped([f"{objective}:", *costs, *_quadratic(problem, columns)])
    yield "Subject To"
    for i, (row, low, high) in enumerate(zip(rows, lower.tolist(), upper.tolist(), strict=True)):
        span = slice(A.indptr[i], A.indptr[i + 1])
        terms = [_term(a, columns[j]) for a, j in zip(A.data[span].tolist(), A.indices[span].tolist())]
        limit = f"= {low!r}" if low == high else f"<= {high!r}" if high < np.inf else f">= {max(low, -1e30)!r}"
        yield from _wrapped([f"{row}:", *(terms or [_term(0.0, columns[0])]), limit])
    if not rows:  # GLPK needs one
        yield f" always: {_term(0.0, columns[0])} >= -1"
    yield "Bounds"
    for column, low, high in zip(columns, problem.lb.tolist(), problem.ub.tolist(), strict=True):
        if low == high:
            yield f" {column} = {low!r}"
        elif high < np.inf:
            yield f" {low!r} <= {column} <= {high!r}"
        elif low:
            yield f" {column} free" if low == -np.inf else f" {column} >= {low!r}"
    yield "End"


def _term(factor: float, name: str) -> str:
    return f"{'-' if factor < 0 else '+'} {abs(factor)!r} {name}"


def _quadratic(problem: Problem, columns: list[str]) -> list[str]:
    Q = sp.triu(problem.sign * problem.Q, format="csr").tocoo()
    terms = [
        _term(q, f"{columns[i]} ^ 2") if i == j else _term(2 * q, f"{columns[i]} * {columns[j]}")
        for i, j, q in zip(Q.row.tolist(), Q.col.tolist(), Q.data.tolist(), strict=True)
    ]
    return ["+ [", *terms, "] / 2"] if terms else []


def _wrapped(parts: Iterable[str]) -> Iterator[str]:
    line = ""
    for part in parts:
        if line and len(line) + len(part) > LINE:
            yield line
            line = ""
        line += f" {part}"
    yield line
