"""Two columns that are multiples of each other are one variable, u = x_first + factor x_second.

If they pull in opposite directions from zero, they are a split pair, and the sum of their costs is an l1 weight. If
their costs are in the same proportion, u has the sum of their ranges.
"""

from __future__ import annotations

from typing import Self

import numpy as np

from pmmcli.core.arrays import Vector, clip
from pmmcli.linalg.matrix import view
from pmmcli.presolve.editing import CANCELLED, restricted, summed, without
from pmmcli.presolve.parallel import parallel_pairs
from pmmcli.presolve.reduction import Reduction, Triple, embed
from pmmcli.presolve.statistics import Statistics


class ParallelColumns(Reduction):
    finding = "{variables} pairs of columns are one variable each"

    @classmethod
    def find(cls, statistics: Statistics) -> Self | None:
        problem = statistics.problem
        is_coupled = statistics.is_coupled
        blocks = [statistics.A, statistics.C, statistics.F, view(problem.Q).sparse().take_rows(is_coupled.nonzero()[0])]
        blocks = [M for M in blocks if M.nnz] or blocks[:1]
        first, second, factors = parallel_pairs(blocks, np.flatnonzero(problem.D == 0), of_rows=False)
        if not len(first):
            return None
        # Below, the second is in the units of u.
        low, high = np.sort([problem.lb[second] * factors, problem.ub[second] * factors], axis=0)
        first_rises = (problem.lb[first] == 0) & (high == 0)
        first_falls = (problem.ub[first] == 0) & (low == 0)
        difference = summed(problem.c[first], -problem.c[second] / factors)
        weights = np.where(first_rises, difference, -difference) / 2
        q = np.where(is_coupled, 0, statistics.q)
        is_alike = abs(q[first] - q[second] / factors**2) <= CANCELLED * q[first]
        is_split = (first_rises | first_falls) & (weights >= 0) & is_alike
        merges = is_split | ((difference == 0) & (q[first] == 0) & (q[second] == 0))
        if not merges.any():
            return None
        return cls(statistics, *(part[merges] for part in (first, second, factors, low, high, weights, difference)))

    def __init__(
        self,
        statistics: Statistics,
        first: Vector,
        second: Vector,
        factors: Vector,
        low: Vector,
        high: Vector,
        weights: Vector,
        difference: Vector,
    ) -> None:
        self.problem = problem = statistics.problem
        self.first = first
        self.second = second
        self.factors = factors
        self.low = low
        self.high = high
        self.columns = without(problem.n, second)
        c, D, lb, ub = (vector.copy() for vector in (problem.c, problem.D, problem.lb, problem.ub))
        c[first] = summed(c[first], -difference / 2)
        D[first] = abs(weights)
        lb[first] += low
        ub[first] += high
        self.reduced = restricted(problem, self.rows, self.columns, A=statistics.A, c=c, D=D, lb=lb, ub=ub)

    def reduce(self, x: Vector, y: Vector, v: Vector) -> Triple:
        x = x.copy()
        x[self.first] += self.factors * x[self.second]
        return x[self.columns], y, v

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        """The second stays as near to zero as the bounds of the first allow."""
        problem = self.problem
        x = self._split(x, problem.lb[self.first], problem.ub[self.first], self.low, self.high)
        return clip(x, problem.lb, problem.ub), y, v

    def restore_direction(self, dx: Vector) -> Vector:
        ends = self.problem.lb[self.first], self.problem.ub[self.first], self.low, self.high
        return self._split(dx, *(np.where(np.isinf(end), end, 0) for end in ends))

    def _split(self, x: Vector, lb: Vector, ub: Vector, low: Vector, high: Vector) -> Vector:
        x = embed(x, self.columns, self.problem.n)
        u = x[self.first]
        rest = np.where(low > -np.inf, low, np.where(high < np.inf, high, 0.0))
        rest = np.where(high == 0, 0.0, rest)
        x[self.first] = np.where(u >= ub + high, ub, np.where(u <= lb + low, lb, clip(u - rest, lb, ub)))
        part = np.where(x[self.first] == u - rest, rest, u - x[self.first])
        x[self.second] = np.where(u >= ub + high, high, np.where(u <= lb + low, low, part)) / self.factors + 0.0
        return x
