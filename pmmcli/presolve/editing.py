"""The edits that reductions make to a problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import Matrix, Sparse, view
from pmmcli.linalg.operators import Stacked

CANCELLED = 1e-14  # of its terms: a smaller sum is zero
ON_KINK = 1e-12  # of the terms of a row: a variable that postsolve puts so near to its kink or bound is on it


def restricted(problem: Problem, rows: Vector, columns: Vector, **changes: Any) -> Problem:
    """With these changes made, and then only these rows and columns. The variables that go count as zero."""
    problem = problem._with(**changes)
    vectors = {name: getattr(problem, name)[columns] for name in ("c", "D", "lb", "ub")}
    return problem._with(
        A=view(problem.A).take(rows, columns),
        row_lower=problem.row_lower[rows],
        row_upper=problem.row_upper[rows],
        Q=view(problem.Q).take(columns, columns),
        C=view(problem.C).take_columns(columns),
        F=view(problem.F).take_columns(columns),
        **vectors,
    )


def without(size: int, places: Vector) -> Vector:
    """All other places, in order."""
    kept = np.ones(size, bool)
    kept[places] = False
    return kept.nonzero()[0]


def above(first: Matrix, second: Matrix) -> Sparse:
    blocks = [block for block in (first, second) if block.shape[0]] or [first]
    return (Stacked(blocks) if len(blocks) > 1 else blocks[0]).sparse()


def summed(first: Vector, second: Vector, terms: Vector | None = None) -> Vector:
    """Without the rounding error that is left where the two cancel. `terms` are those of the second."""
    total = first + second
    return np.where(abs(total) <= CANCELLED * (abs(second) if terms is None else terms), 0.0, total)


def tilted(c: Vector, M: Matrix, slopes: Vector) -> Vector:
    """c + M'slopes."""
    return summed(c, *M.tdot_terms(slopes)) if slopes.any() else c


def moved_limits(problem: Problem, A: Matrix, x: Vector) -> tuple[Vector, Vector]:
    """Those of the rows, less Ax. The rounding of a limit that cancels would pass for the scale of the problem."""
    change, terms = A.dot_terms(-x)
    return summed(problem.row_lower, change, terms), summed(problem.row_upper, change, terms)


def gradient(problem: Problem, x: Vector, y: Vector, v: Vector) -> Vector:
    """Of the Lagrangian, without the l1 term and the bounds."""
    g = problem.c + view(problem.Q).dot(x) - view(problem.A).tdot(y) + view(problem.C).tdot(v)
    if problem.loss:
        F = view(problem.F)
        g += F.tdot(problem.loss.derivatives(F.dot(x))[0])
    return g
