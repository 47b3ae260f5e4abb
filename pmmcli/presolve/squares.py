"""Terms that are squares on the whole line become the squared loss, for which the methods have their own steps."""

from __future__ import annotations

from typing import Self

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.losses import Squared
from pmmcli.presolve.editing import without
from pmmcli.presolve.reduction import Reduction, Triple, embed
from pmmcli.presolve.statistics import Statistics


class Squares(Reduction):
    finding = "{hinges} terms are least squares"

    @classmethod
    def find(cls, statistics: Statistics) -> Self | None:
        terms = statistics.problem.terms
        squares = np.flatnonzero(np.isinf(terms.lo) & np.isinf(terms.hi))
        return cls(statistics, squares) if len(squares) and not statistics.problem.loss else None

    def __init__(self, statistics: Statistics, squares: Vector) -> None:
        self.problem = problem = statistics.problem
        self.squares = squares
        self.hinges = without(problem.hinges, squares)
        self.loss = Squared(1 / problem.terms.softness[squares], problem.d[squares])
        self.F = statistics.C.take_rows(squares)
        self.reduced = problem._with(
            F=self.F,
            loss=self.loss,
            C=statistics.C.take_rows(self.hinges),
            d=problem.d[self.hinges],
            terms=problem.terms.take(self.hinges),
        )

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        v = embed(v, self.hinges, self.problem.hinges)
        v[self.squares] = self.loss.derivatives(self.F.dot(x))[0]
        return x, y, v
