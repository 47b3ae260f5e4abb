"""A variable e with a cost, e >= 0, e >= u - w and e >= -u - w, is (u - w)_+ + (-u - w)_+ if w >= 0.

Here w is a constant, as in support vector regression, or one variable, as in a sum of the largest |u|. That variable
cannot gain from being negative if it appears nowhere else, and costs less than all its e together.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.terms import HingeTerms
from pmmcli.linalg.matrix import Sparse
from pmmcli.presolve.editing import CANCELLED, ON_KINK, above, restricted, without
from pmmcli.presolve.reduction import Reduction, Triple, embed
from pmmcli.presolve.redundant_bounds import RedundantBounds
from pmmcli.presolve.statistics import Statistics


class Sides(NamedTuple):
    """The first rows of all e, and then the second. Each says that cost e >= M x + d, once divided by its factor."""

    e: Vector
    rows: Vector
    factors: Vector
    M: Sparse
    d: Vector

    @classmethod
    def of(cls, statistics: Statistics, e: Vector) -> Sides:
        problem = statistics.problem
        columns = statistics.columns
        rows = np.append(columns.first_row[e], columns.last_row[e]).astype(np.intp)
        factors = np.append(columns.first_entry[e], columns.last_entry[e]) / np.tile(problem.c[e], 2)
        others = np.ones(problem.n)
        others[e] = 0
        M = statistics.A.rows_in_order(rows).scaled(-1 / factors, others)
        d = np.where(factors > 0, problem.row_lower[rows], problem.row_upper[rows]) / factors
        return cls(e, rows, factors, M, d)

    def sums(self) -> tuple[Sparse, Vector]:
        """The matrix and the constant of -2w."""
        first, second = (self.M.take_rows(half).to_scipy() for half in np.split(np.arange(len(self.d)), 2))
        sums = first + second
        norms = self.M.maxima()[0][: len(self.e)]
        sums.data[abs(sums.data) <= CANCELLED * np.repeat(norms, np.diff(sums.indptr))] = 0
        sums.eliminate_zeros()
        constants = self.d.reshape(2, -1).sum(axis=0)
        return Sparse.of(sums), np.where(abs(constants) <= CANCELLED * abs(self.d[: len(self.e)]), 0, constants)


class DeadZones(Reduction):
    finding = "{rows} rows are the two sides of absolute values with a dead zone"

    @classmethod
    def find(cls, statistics: Statistics) -> Reduction | None:
        problem = statistics.problem
        columns = statistics.columns
        is_held = (columns.entries == 2) & (columns.down_locks == 2) & (columns.up_locks == 0)
        e = np.flatnonzero(
            is_held & statistics.is_linear & (problem.c > 0) & (problem.lb == 0) & (problem.ub == np.inf)
        )
        rows = np.array([columns.first_row[e], columns.last_row[e]])
        e = e[(np.bincount(rows.ravel(), minlength=problem.m)[rows] == 1).all(axis=0)]
        if not len(e):
            return None
        sides = Sides.of(statistics, e)
        sums, constants = sides.sums()
        is_constant = sums.row_lengths == 0
        if (is_plain := is_constant & (constants == 0)).any():
            lb = problem.lb.copy()
            lb[e[is_plain]] = -np.inf  # with w = 0 the rows imply e >= 0
            return RedundantBounds(statistics, lb, problem.ub)
        if (is_zone := is_constant & (constants < 0)).any():
            return cls(statistics, sides if is_zone.all() else Sides.of(statistics, e[is_zone]))
        has_level = (sums.row_lengths == 1) & (constants == 0)
        if has_level.any() and _is_level(statistics, level := sums.take_rows(has_level.nonzero()[0])):
            sides = sides if has_level.all() else Sides.of(statistics, e[has_level])
            return cls(statistics, sides, level.indices[0], -level.data[0] / 2)
        return None

    def __init__(self, statistics: Statistics, sides: Sides, level: int | None = None, slope: float = 1.0) -> None:
        """Each cost w is `slope` times the level."""
        self.problem = problem = statistics.problem
        self.level = level
        self.slope = slope
        self.rows = without(problem.m, sides.rows)
        self.columns = without(problem.n, sides.e)
        self.sides = sides._replace(M=sides.M.take_columns(self.columns))
        lb = problem.lb.copy()
        if level is not None:
            lb[level] = max(lb[level], 0)
        kept = restricted(problem, self.rows, self.columns, A=statistics.A, lb=lb)
        self.reduced = kept._with(
            C=above(self.sides.M, kept.C),
            d=np.append(sides.d, problem.d),
            terms=HingeTerms.joined([HingeTerms.of(len(sides.d)), problem.terms]),
        )

    def reduce(self, x: Vector, y: Vector, v: Vector) -> Triple:
        return x[self.columns], y[self.rows], np.append(y[self.sides.rows] * self.sides.factors, v)

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        problem = self.problem
        _, rows, factors, _, d = self.sides
        slopes = v[: len(d)].reshape(2, -1)
        slopes = slopes - np.maximum(slopes.sum(axis=0) - 1, 0) / 2
        whole = self._with_excesses(x, d)
        if self.level is not None and problem.lb[self.level] < 0:
            # What the added bound has held, both sides of the rows that have room take over.
            room = 1 - slopes.sum(axis=0)
            held = problem.c[self.level] / self.slope - slopes.sum()
            slopes = slopes + room / 2 * np.clip(held / room.sum(), 0, 1)
        y = embed(y, self.rows, problem.m)
        y[rows] = slopes.ravel() / factors
        return whole, y, v[len(d) :]

    def restore_direction(self, dx: Vector) -> Vector:
        return self._with_excesses(dx, 0.0)

    def _with_excesses(self, x: Vector, d: Vector | float) -> Vector:
        e = self.sides.e
        Mx, terms = self.sides.M.dot_terms(x)
        whole = embed(x, self.columns, self.problem.n)
        whole[e] = np.where(Mx + d > ON_KINK * terms, Mx + d, 0).reshape(2, -1).max(axis=0) / self.problem.c[e]
        return whole


def _is_level(statistics: Statistics, sums: Sparse) -> bool:
    """Whether every w is the same positive multiple of one variable, which may be kept from being negative."""
    problem = statistics.problem
    j = sums.indices[0]
    slope = -sums.data[0] / 2
    is_common = (sums.indices == j).all() and (abs(sums.data + 2 * slope) <= CANCELLED * slope).all()
    is_own = statistics.columns.entries[j] == 2 * sums.nnz and statistics.is_linear[j] and problem.ub[j] > 0
    return bool(is_common and (problem.lb[j] >= 0 or (is_own and problem.c[j] < slope * sums.nnz)))
