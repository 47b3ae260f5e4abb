"""Writes free MPS. Hinges and l1 terms become extra variables and rows, after the problem's own."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.sparse as sp

from pmmcli.core.errors import InputError
from pmmcli.core.losses import Squared
from pmmcli.core.problem import Origin, Problem
from pmmcli.linalg.matrix import view


def without_loss(problem: Problem) -> Problem:
    """A squared loss as new variables t = Fx + F0."""
    if problem.loss is None:
        return problem
    if not isinstance(problem.loss, Squared):
        raise InputError(f"MPS holds linear and quadratic terms only, not the {problem.loss.name} loss; convert to .h5")
    k = len(problem.loss)
    origin = problem.origin
    A, C, F = (view(M).sparse().to_scipy() for M in (problem.A, problem.C, problem.F))
    names = [f"residual{i}" for i in range(k)]
    return Problem(
        c0=problem.sign * problem.c0,
        c=problem.sign * np.pad(problem.c, (0, k)),
        Q=problem.sign * sp.block_diag([problem.Q, sp.diags_array(problem.loss.w)]),
        A=sp.block_array([[A, None], [-F, sp.eye_array(k)]]),
        row_lower=np.append(problem.row_lower, problem.loss.offset),
        row_upper=np.append(problem.row_upper, problem.loss.offset),
        C=sp.hstack([C, sp.csr_array((problem.hinges, k))]),
        d=problem.d,
        D=np.pad(problem.D, (0, k)),
        lb=np.append(problem.lb, np.full(k, -np.inf)),
        ub=np.append(problem.ub, np.full(k, np.inf)),
        maximize=problem.maximize,
    )._with(
        origin=Origin(
            variables=[*map(origin.variable, range(problem.n)), *names],
            rows=[*map(origin.row, range(problem.m)), *names],
        )
    )


def plain_form(problem: Problem) -> Problem:
    """An LP or QP with the same optimum: t >= Cx + d with t >= 0, and u >= |x|."""
    weighted = np.flatnonzero(problem.D)
    C = view(problem.C).sparse()
    h = problem.hinges
    k = len(weighted)
    origin = problem.origin
    # A hinge's weight goes to its cost. In the row, a weight of 1/N would drown in other solvers' tolerances.
    peaks = C.inf_norms(np.ones(h), np.ones(problem.n))[0]
    weights = np.where(peaks > 0, peaks, 1.0)
    picked = sp.eye_array(problem.n, format="csr")[weighted]
    x_part = sp.vstack(
        [view(problem.A).sparse().to_scipy(), -C.scaled(1 / weights, np.ones(problem.n)).to_scipy(), -picked, picked]
    )
    columns = np.concatenate([np.arange(h + k), h + np.arange(k)])
    extra = sp.csr_array(
        (np.ones(len(columns)), (problem.m + np.arange(len(columns)), columns)), (x_part.shape[0], h + k)
    )
    hinges = [f"hinge{i}" for i in range(h)]
    sizes = [origin.variable(j) for j in weighted.tolist()]
    return problem._with(
        c=np.concatenate([problem.c, weights, problem.D[weighted]]),
        Q=sp.block_diag([problem.Q, sp.csr_array((h + k, h + k))], format="csr"),
        A=sp.hstack([x_part, extra], format="csr"),
        row_lower=np.concatenate([problem.row_lower, problem.d / weights, np.zeros(2 * k)]),
        row_upper=np.concatenate([problem.row_upper, np.full(h + 2 * k, np.inf)]),
        C=sp.csr_array((0, problem.n + h + k)),
        d=np.zeros(0),
        D=np.zeros(problem.n + h + k),
        lb=np.concatenate([problem.lb, np.zeros(h + k)]),
        ub=np.concatenate([problem.ub, np.full(h + k, np.inf)]),
        origin=Origin(
            variables=[*map(origin.variable, range(problem.n)), *hinges, *(f"abs_{name}" for name in sizes)],
            rows=[
                *map(origin.row, range(problem.m)),
                *hinges,
                *(f"{side}_{n}" for side in ("above", "below") for n in sizes),
            ],
        ),
    )


def encode(problem: Problem) -> Iterator[bytes]:
    return (f"{line}\n".encode() for line in _lines(plain_form(without_loss(problem))))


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
