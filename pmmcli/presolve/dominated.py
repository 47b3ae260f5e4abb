"""Fixes the variables that their cost pushes to a bound, with no row in the way."""

from __future__ import annotations

from typing import Self

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.presolve.reduction import Reduction, Triple
from pmmcli.presolve.survey import Survey


class DominatedColumns(Reduction):
    """They stay in the problem, for `BoundingRows` to remove."""

    finding = "{fixed} variables are best at a bound"

    @classmethod
    def find(cls, survey: Survey) -> Self | None:
        problem = survey.problem
        may_move = survey.is_linear & (problem.lb < problem.ub)
        falls = may_move & (survey.columns.down_locks == 0) & (problem.c >= 0) & (problem.lb > -np.inf)
        rises = may_move & (survey.columns.up_locks == 0) & (problem.c <= 0) & (problem.ub < np.inf) & ~falls
        return cls(survey, falls, rises) if falls.any() or rises.any() else None

    def __init__(self, survey: Survey, falls: Vector, rises: Vector) -> None:
        self.problem = problem = survey.problem
        self.rows = np.arange(problem.m)
        self.columns = np.arange(problem.n)
        self.fixed = int(np.count_nonzero(falls | rises))
        lb = np.where(rises, problem.ub, problem.lb)
        self.reduced = problem._with(A=survey.A, lb=lb, ub=np.where(falls, problem.lb, problem.ub))

    @property
    def counts(self) -> dict[str, int]:
        return {"fixed": self.fixed}

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        return x, y, v
