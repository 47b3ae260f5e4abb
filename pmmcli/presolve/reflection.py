"""Changes the sign of epigraph variables that their cost pushes upwards, so that `DeadZones` has one case to know."""

from __future__ import annotations

from typing import Self

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.presolve.reduction import Reduction, Triple
from pmmcli.presolve.statistics import Statistics


class Reflection(Reduction):
    finding = ""

    @classmethod
    def find(cls, statistics: Statistics) -> Self | None:
        problem = statistics.problem
        columns = statistics.columns
        turns = statistics.is_linear & (problem.c < 0) & (problem.lb == -np.inf) & (columns.down_locks == 0)
        turns &= (columns.entries > 2) | ((columns.entries == 2) & (problem.ub == 0))
        return cls(statistics, np.where(turns, -1.0, 1.0)) if turns.any() else None

    def __init__(self, statistics: Statistics, signs: Vector) -> None:
        self.problem = problem = statistics.problem
        self.signs = signs
        lb, ub = np.sort([signs * problem.lb, signs * problem.ub], axis=0)
        self.reduced = problem._with(
            c=signs * problem.c, A=statistics.A.scaled(np.ones(problem.m), signs), lb=lb, ub=ub
        )

    def reduce(self, x: Vector, y: Vector, v: Vector) -> Triple:
        return self.signs * x, y, v

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        return self.restore_direction(x), y, v

    def restore_direction(self, dx: Vector) -> Vector:
        return self.signs * dx + 0.0
