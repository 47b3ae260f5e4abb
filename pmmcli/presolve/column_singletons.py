"""Folds the columns that appear in one row only into a term in that row's activity.

Together with the row's limits, such columns are one convex function of t, the rest of the row. With v = -y:

    a ray, which leaves its resting point at a constant cost, puts an end to the box of v;
    a column with the cost q s^2 / 2 and the entry a adds a^2 / q to the softness;
    a range of limits gives two terms, one for each sign of v.

So slacks with costs become hinges, absolute values, dead zones, squares and Huber terms.
"""

from __future__ import annotations

from typing import Self

import numpy as np

from pmmcli.core.arrays import Vector, clip
from pmmcli.core.terms import HingeTerms, limit_slopes
from pmmcli.presolve._column_singletons import cheapest, take_up
from pmmcli.presolve.editing import ON_KINK, above, restricted, tilted, without
from pmmcli.presolve.reduction import Reduction, Triple, embed
from pmmcli.presolve.statistics import Statistics

SOFT_SHARE = 0.25  # of the rows; fewer quadratic columns are part of an ordinary QP


class ColumnSingletons(Reduction):
    finding = "{rows} rows with slacks of their own are hinges or squares"

    @classmethod
    def find(cls, statistics: Statistics) -> Self | None:
        problem = statistics.problem
        lone = np.flatnonzero(
            (statistics.columns.entries == 1) & statistics.is_separable & (statistics.columns.largest > 0)
        )
        if not (problem.c[lone].any() or statistics.q[lone].any() or problem.D[lone].any()):
            return None
        lone = lone[~_holds_inner_maximum(statistics)[statistics.columns.first_row[lone]]]
        lb, ub, D, q = (vector[lone] for vector in (problem.lb, problem.ub, problem.D, statistics.q))
        has_open_end = np.isinf(lb) | np.isinf(ub)
        rests = np.where(D > 0, (np.isinf(lb) | (lb == 0)) & (np.isinf(ub) | (ub == 0)), np.isinf(lb) != np.isinf(ub))
        curved = lone[has_open_end & (q > 0) & (D == 0)]
        if len(curved) < SOFT_SHARE * np.count_nonzero(statistics.A.row_lengths > 1):
            curved = curved[:0]
        reduction = cls(statistics, lone[has_open_end & rests & (q == 0)], curved)
        return reduction if len(reduction.folded) else None

    def __init__(self, statistics: Statistics, rays: Vector, curved: Vector) -> None:
        self.problem = problem = statistics.problem
        self.row_of = statistics.columns.first_row
        self.entry = statistics.columns.first_entry
        self.q = statistics.q
        self.lo, self.hi = limit_slopes(problem.row_lower, problem.row_upper)
        self.movers = cheapest(problem, rays, self.row_of, self.entry, self.lo, self.hi)
        curved = curved[self._stay_inside(curved)]
        self.softness = np.zeros(problem.m)
        np.add.at(self.softness, self.row_of[curved], self.entry[curved] ** 2 / self.q[curved])
        is_term = (self.lo < self.hi) & ((self.hi - self.lo < np.inf) | (self.softness > 0))
        is_term &= (problem.row_lower <= problem.row_upper) & np.isfinite([problem.row_lower, problem.row_upper]).any(0)
        self.folded = is_term.nonzero()[0]
        if not len(self.folded):
            return
        self.rays = rays[is_term[self.row_of[rays]]]
        self.curved = curved[is_term[self.row_of[curved]]]
        self.rows = (~is_term).nonzero()[0]
        self.columns = without(problem.n, np.append(self.rays, self.curved))
        self.rest = np.zeros(problem.n)
        self.rest[self.rays] = self._resting_points(self.rays)
        self.rest[self.curved] = -problem.c[self.curved] / self.q[self.curved]
        self._fold(statistics)

    def _resting_points(self, rays: Vector) -> Vector:
        lb = self.problem.lb[rays]
        ub = self.problem.ub[rays]
        return np.where(lb > -np.inf, lb, np.where(ub < np.inf, ub, 0.0))

    def _stay_inside(self, curved: Vector) -> Vector:
        """Whether s = -(c + a v) / q keeps its bound for every v of the box, so that the bound plays no part."""
        problem = self.problem
        rows = self.row_of[curved]
        ends = -(problem.c[curved] + self.entry[curved] * np.array([self.lo[rows], self.hi[rows]])) / self.q[curved]
        return (ends.min(axis=0) >= problem.lb[curved]) & (ends.max(axis=0) <= problem.ub[curved])

    def _fold(self, statistics: Statistics) -> None:
        problem = self.problem
        rows = self.folded
        self.M = statistics.A.take(rows, self.columns)
        base = np.bincount(self.row_of, self.entry * self.rest, problem.m)[rows]
        self.lower = problem.row_lower[rows] - base
        self.upper = problem.row_upper[rows] - base
        self.box = box = HingeTerms(self.lo[rows], self.hi[rows], self.softness[rows])
        self.is_range = (self.lower < self.upper) & (box.lo < 0) & (box.hi > 0)
        self.twice = twice = self.is_range.nonzero()[0]
        limit = np.where(box.hi > 0, self.upper, self.lower)
        # A term's box must hold 0, so the slope that all of it shares goes to c.
        self.tilt = tilt = clip(np.zeros(len(rows)), box.lo, box.hi)
        first = HingeTerms(np.where(self.is_range, 0, box.lo - tilt), box.hi - tilt, box.softness)
        second = HingeTerms(box.lo[twice], np.zeros(len(twice)), box.softness[twice])
        constant = (problem.c + self.q * self.rest / 2) @ self.rest - tilt @ (limit + box.softness * tilt / 2)
        kept = restricted(problem, self.rows, self.columns)
        self.reduced = kept._with(
            c0=problem.c0 + constant,
            c=tilted(kept.c, self.M, tilt),
            C=above(kept.C, above(self.M, self.M.take_rows(twice))),
            d=np.concatenate([problem.d, -limit - box.softness * tilt, -self.lower[twice]]),
            terms=HingeTerms.joined([problem.terms, first, second]),
        )

    def reduce(self, x: Vector, y: Vector, v: Vector) -> Triple:
        slopes = -y[self.folded] - self.tilt
        first = np.where(self.is_range, np.maximum(slopes, 0), slopes)
        return x[self.columns], y[self.rows], np.concatenate([v, first, np.minimum(slopes[self.twice], 0)])

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        box = self.box
        own, first, second = np.split(v, np.cumsum([self.problem.hinges, len(self.folded)]))
        slopes = first + self.tilt
        slopes[self.twice] += second
        t, terms = self.M.dot_terms(x)
        limit = np.where(self.is_range, clip(t, self.lower, self.upper), np.where(box.hi > 0, self.upper, self.lower))
        excess = t - limit
        whole = self.rest.copy()
        if box.is_soft:
            # The curved columns follow the multiplier, as their gradient asks, unless no ray could take up the rest.
            is_stuck = np.isinf(np.where(excess > box.softness * slopes, box.hi, box.lo)) & (box.softness > 0)
            held = np.where(is_stuck, box.slopes(excess), slopes)
            excess = np.where(is_stuck, 0, excess - box.softness * held)
            forces = embed(held, self.folded, self.problem.m)[self.row_of[self.curved]] * self.entry[self.curved]
            whole[self.curved] -= forces / self.q[self.curved]
        whole += self._taking_up(x, excess * (abs(excess) > ON_KINK * terms))
        y = embed(y, self.rows, self.problem.m)
        y[self.folded] = 0.0 - slopes
        return whole, y, own

    def restore_direction(self, dx: Vector) -> Vector:
        return self._taking_up(dx, self.M.dot(dx))

    def _taking_up(self, x: Vector, excess: Vector) -> Vector:
        """x, and the moves of the cheapest rays that remove this excess from the folded rows."""
        whole = embed(x, self.columns, self.problem.n)
        take_up(excess, self.folded, self.movers, self.entry, whole)
        return whole


def _holds_inner_maximum(statistics: Statistics) -> Vector:
    """For each row, whether it is like e >= t - w for a t = max(a, b) without a cost. Substitution comes first."""
    columns = statistics.columns
    locks = columns.down_locks * columns.up_locks
    is_inner = statistics.is_linear & (statistics.problem.c == 0) & (columns.entries == 3) & (locks == 2)
    if not is_inner.any():
        return np.zeros(statistics.problem.m, bool)
    counts = statistics.A.dot_terms(is_inner.astype(float))[1]
    return (counts > 0) & (statistics.A.row_lengths <= 3) & statistics.is_one_sided
