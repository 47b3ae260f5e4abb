"""A larger first entry only widens its cone. If its variable costs nothing, it may rise to the one limit in its way."""

from __future__ import annotations

from typing import Self

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.presolve.epigraphs import Heads
from pmmcli.presolve.reduction import Reduction, Triple
from pmmcli.presolve.statistics import Statistics


class Headroom(Reduction):
    """That limit becomes an equation, for `BoundingRows` or `Substitution` to remove."""

    finding = "{limits} limits on the first entry of a cone are equations"

    @classmethod
    def find(cls, statistics: Statistics) -> Self | None:
        problem = statistics.problem
        if not len(problem.terms.cone_rows):
            return None
        t = Heads.of(statistics).t
        t = t[(problem.c[t] == 0) & (statistics.q[t] == 0) & (problem.lb[t] < problem.ub[t])]
        columns = statistics.columns
        bounded = t[(columns.entries[t] == 0) & (problem.ub[t] < np.inf)]
        t = t[(columns.entries[t] == 1) & (columns.down_locks[t] == 0) & (columns.up_locks[t] == 1)]
        rows = columns.first_row[t[problem.ub[t] == np.inf]]
        return cls(statistics, bounded, rows) if len(bounded) + len(rows) else None

    def __init__(self, statistics: Statistics, bounded: Vector, tight: Vector) -> None:
        self.problem = problem = statistics.problem
        self.limits = len(bounded) + len(tight)
        lb, lower, upper = (vector.copy() for vector in (problem.lb, problem.row_lower, problem.row_upper))
        lb[bounded] = problem.ub[bounded]
        lower[tight] = upper[tight] = np.where(upper[tight] < np.inf, upper[tight], lower[tight])
        self.reduced = problem._with(A=statistics.A, lb=lb, row_lower=lower, row_upper=upper)

    @property
    def counts(self) -> dict[str, int]:
        return {"limits": self.limits}

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        return x, y, v
