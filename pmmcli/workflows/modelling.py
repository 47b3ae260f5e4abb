"""What the solvers for PuLP and Pyomo share: a problem from linear expressions, and its solve."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import iteration_line
from pmmcli.core.origin import Origin
from pmmcli.core.problem import Problem
from pmmcli.core.result import Result
from pmmcli.solver import Solver

Terms = Iterable[tuple[int, float]]  # a variable's place, and its coefficient


class Limited(NamedTuple):
    """A variable or a row. None is no limit."""

    name: str
    lower: float | None
    upper: float | None


def assembled(
    variables: Sequence[Limited], rows: Sequence[Limited], terms: Sequence[Terms], cost: Terms, **objective: Any
) -> Problem:
    """`terms` has those of each row, and `objective` further arguments of Problem."""
    entries = np.array([(i, j, value) for i, row in enumerate([*terms, cost]) for j, value in row]).reshape(-1, 3)
    places = entries[:, 0].astype(int), entries[:, 1].astype(int)
    M = sp.csr_array((entries[:, 2], places), shape=(len(rows) + 1, len(variables)))
    row_lower, row_upper = _limits(rows)
    lb, ub = _limits(variables)
    problem = Problem(
        c=M[[-1]].toarray()[0], A=M[:-1], row_lower=row_lower, row_upper=row_upper, lb=lb, ub=ub, **objective
    )
    problem.origin = Origin(variables=[it.name for it in variables], rows=[it.name for it in rows])
    return problem


def _limits(items: Sequence[Limited]) -> tuple[Vector, Vector]:
    lower = [-np.inf if item.lower is None else item.lower for item in items]
    upper = [np.inf if item.upper is None else item.upper for item in items]
    return np.array(lower, float), np.array(upper, float)


def solved(
    problem: Problem, settings: Mapping[str, Any], start: Sequence[float | None] | None, verbose: bool
) -> Result:
    result = Solver(problem, **settings).solve(
        start and [value or 0.0 for value in start], show_row if verbose else None
    )
    if verbose:
        print(result.verdict)
    return result


def show_row(row: Mapping[str, Any]) -> None:
    print(iteration_line(row))
