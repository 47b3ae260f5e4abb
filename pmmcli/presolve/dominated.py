"""Fixes the variables that their cost pushes to a bound, with no row in the way."""

from __future__ import annotations

from typing import Self

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.presolve.reduction import Reduction, Triple
from pmmcli.presolve.statistics import Statistics


class DominatedColumns(Reduction):
    """They stay in the problem, for `BoundingRows` to remove."""

    finding = "{fixed} variables are best at a bound"

    @classmethod
    def find(cls, statistics: Statistics) -> Self | None:
        problem = statistics.problem
        may_move = statistics.is_linear & (problem.lb < problem.ub)
        falls = may_move & (statistics.columns.down_locks == 0) & (problem.c >= 0) & (problem.lb > -np.inf)
        rises = may_move & (statistics.columns.up_locks == 0) & (problem.c <= 0) & (problem.ub < np.inf) & ~falls
        return cls(statistics, falls, rises) if falls.any() or rises.any() else None

    def __init__(self, statistics: Statistics, falls: Vector, rises: Vector) -> None:
        self.problem = problem = statistics.problem
        self.fixed = int(np.count_nonzero(falls | rises))
        lb = np.where(rises, problem.ub, problem.lb)
        self.reduced = problem._with(A=statistics.A, lb=lb, ub=np.where(falls, problem.lb, problem.ub))

    @property
    def counts(self) -> dict[str, int]:
        return {"fixed": self.fixed}

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        return x, y, v
