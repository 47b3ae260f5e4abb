"""Two rows that are multiples of each other are one row with the tighter of their limits."""

from __future__ import annotations

from typing import Self

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.presolve.editing import restricted, without
from pmmcli.presolve.parallel import parallel_pairs
from pmmcli.presolve.reduction import Reduction, Triple, embed
from pmmcli.presolve.statistics import Statistics


class ParallelRows(Reduction):
    finding = "{rows} rows are multiples of others"

    @classmethod
    def find(cls, statistics: Statistics) -> Self | None:
        problem = statistics.problem
        first, second, factors = parallel_pairs([statistics.A], np.arange(problem.m), of_rows=True)
        limits = np.sort([problem.row_lower[second] / factors, problem.row_upper[second] / factors], axis=0)
        # Rows in conflict stay, so that the proof is found and checked like any other.
        meet = (limits[0] <= problem.row_upper[first]) & (limits[1] >= problem.row_lower[first])
        return cls(statistics, first[meet], second[meet], factors[meet], *limits[:, meet]) if meet.any() else None

    def __init__(
        self, statistics: Statistics, first: Vector, second: Vector, factors: Vector, low: Vector, high: Vector
    ):
        self.problem = problem = statistics.problem
        self.first = first
        self.second = second
        self.factors = factors
        self.gives_lower = low > problem.row_lower[first]
        self.gives_upper = high < problem.row_upper[first]
        self.rows = without(problem.m, second)
        lower = problem.row_lower.copy()
        upper = problem.row_upper.copy()
        lower[first] = np.maximum(lower[first], low)
        upper[first] = np.minimum(upper[first], high)
        self.reduced = restricted(problem, self.rows, self.columns, A=statistics.A, row_lower=lower, row_upper=upper)

    def reduce(self, x: Vector, y: Vector, v: Vector) -> Triple:
        y = y.copy()
        y[self.first] += self.factors * y[self.second]
        return x, y[self.rows], v

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        return x, self.restore_farkas(y), v

    def restore_farkas(self, y: Vector) -> Vector:
        """The multiplier goes to the row whose limit it points to."""
        y = embed(y, self.rows, self.problem.m)
        moves = np.where(y[self.first] > 0, self.gives_lower, self.gives_upper)
        y[self.second[moves]] = y[self.first[moves]] / self.factors[moves]
        y[self.first[moves]] = 0
        return y
