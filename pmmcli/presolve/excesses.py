"""Finds a limit on a sum of hinges, such as a CVaR, where a modelling tool has given each hinge a variable.

An excess t >= 0 has no cost. A row of its own keeps it above an affine function, and one shared row limits the sum.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Self

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.terms import HingeTerms
from pmmcli.linalg.operators import stack
from pmmcli.presolve.editing import ON_KINK, restricted, without
from pmmcli.presolve.hinge_limit import HingeLimit
from pmmcli.presolve.reduction import Reduction, Triple, embed
from pmmcli.presolve.statistics import Statistics

TALL = 3  # excesses for each variable and row that is left, from which the hinges are better kept out of the rows


class Excesses(Reduction):
    """It comes last, since no other reduction knows that the hinges may count towards a row."""

    finding = "{variables} variables are hinges whose sum is limited"

    @classmethod
    def find(cls, statistics: Statistics) -> Self | None:
        problem = statistics.problem
        if problem.hinges or problem.loss:
            return None
        columns = statistics.columns
        is_excess = (columns.entries == 2) & (columns.down_locks == 1) & (columns.up_locks == 1)
        t = np.flatnonzero(is_excess & (problem.c == 0) & (problem.lb == 0) & (problem.ub == np.inf))
        t = t[statistics.is_linear[t]]
        if not len(t):
            return None
        rows = np.array([columns.first_row[t], columns.last_row[t]], np.intp)
        entries = np.array([columns.first_entry[t], columns.last_entry[t]])
        signs = np.where(problem.row_upper < np.inf, 1.0, -1.0)  # with which each row has an upper limit
        is_first_shared = signs[rows[0]] * entries[0] > 0
        (shared, own), (weights, rates) = (np.where(is_first_shared, pair, pair[::-1]) for pair in (rows, entries))
        row = int(np.bincount(shared).argmax())
        chosen = (shared == row) & (np.bincount(own)[own] == 1) & statistics.is_one_sided[own]
        count = np.count_nonzero(chosen)
        if not statistics.is_one_sided[row] or count < TALL * (problem.n + problem.m - 2 * count):
            return None
        order = np.flatnonzero(chosen)[np.argsort(own[chosen])]
        return cls(statistics, row, signs[row], t[order], own[order], signs[row] * weights[order], rates[order])

    def __init__(
        self, statistics: Statistics, row: int, sign: float, t: Vector, own: Vector, weights: Vector, rates: Vector
    ) -> None:
        """The row a'x + rate t against the limit b gives the hinge  weight (b - a'x) / rate."""
        self.problem = problem = statistics.problem
        self.t, self.own, self.weights = t, own, weights
        self.factors = weights / rates
        self.columns = without(problem.n, t)
        self.rows = without(problem.m, own)
        self.row = int(np.searchsorted(self.rows, row))
        self.signs = np.where(self.rows == row, sign, 1.0)
        limits = np.where(problem.row_upper < np.inf, problem.row_upper, problem.row_lower)
        left = restricted(problem, self.rows, self.columns)
        self.C = stack([statistics.A.take_scaled(own, self.columns, -self.factors)])
        self.reduced = left._with(
            A=left.A.scaled(self.signs, np.ones(left.n)).to_scipy(),
            row_lower=np.where(self.rows == row, -np.inf, left.row_lower),
            row_upper=np.where(self.rows == row, sign * limits[row], left.row_upper),
            C=self.C,
            d=self.factors * limits[own],
            terms=HingeTerms.of(len(t)),
            structure=replace(problem.structure, extension=HingeLimit(self.row)),
        )

    def reduce(self, x: Vector, y: Vector, v: Vector) -> Triple:
        kept = self.signs * y[self.rows]
        return x[self.columns], kept, np.clip(y[self.own] / self.factors / (abs(kept[self.row]) or np.inf), 0, 1)

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        whole_x = embed(x, self.columns, self.problem.n)
        Cx, terms = self.C.dot_terms(x)
        hinges = Cx + self.reduced.d
        whole_x[self.t] = np.where(hinges > ON_KINK * terms, hinges, 0) / self.weights
        whole_y = embed(self.signs * y, self.rows, self.problem.m)
        whole_y[self.own] = abs(y[self.row]) * v * self.factors
        return whole_x, whole_y, np.zeros(0)

    def restore_farkas(self, y: Vector) -> Vector:
        return super().restore_farkas(self.signs * y)
