"""Leaving out the constraints that look slack (Clarkson, 1995).

Of m rows on n variables, the minimiser under a sample of r violates about m n / r. So the root of m n is enough.
"""

from __future__ import annotations

import math

import numpy as np

from pmmcli.core.arrays import Vector, count
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import view
from pmmcli.methods.profile import Profile
from pmmcli.optimality.residuals import ROW_ROUNDING
from pmmcli.presolve.reduction import embed
from pmmcli.presolve.screening import strongest

NEAR_FACTOR = 2  # a round has the sample, and as many rows again
ROWS_A_MISS = 4  # a later round keeps so many rows for each violated one, and for each variable
MARGIN = 0.2  # without a sample, the rows that bind are kept, and this share of their number more
MOST_SHARE = 0.5  # two solves on a larger share of the rows would cost as much as the whole
TINY = np.finfo(float).tiny


def sample_size(profile: Profile) -> int:
    """The size includes the equalities, which always stay. It is 0 if a second round would have too many rows."""
    size = math.sqrt(profile.n * profile.constraints)
    if (most := MOST_SHARE * profile.constraints / (NEAR_FACTOR + 1)) > size:
        size += count(profile.problem.row_lower == profile.problem.row_upper)
    return int(size) if most > size else 0


class ConstraintScreen:
    def __init__(self, problem: Problem, sample_size: int) -> None:
        self.problem = problem
        self.sample_size = sample_size
        self.A = view(problem.A)
        self.lengths = np.sqrt(self.A.gram_diagonals(np.zeros(problem.m), np.ones(problem.n))[0]) + TINY
        self.is_kept = problem.row_lower == problem.row_upper
        self._may_shed = bool(sample_size)  # rows leave only once, so that the rounds cannot cycle

    @property
    def is_spent(self) -> bool:
        return count(self.is_kept) >= MOST_SHARE * self.problem.m

    def sampled(self, problem: Problem) -> Problem:
        """Each row is drawn by its leverage, so that one unlike the rest, such as a budget, is among the first."""
        weights = np.where(self.lengths > TINY, self.lengths, np.inf) ** -2
        columns = self.A.gram_diagonals(weights, np.zeros(problem.n))[1]
        leverages = weights * self.A.gram_diagonals(np.zeros(problem.m), 1 / np.where(columns > 0, columns, 1))[0]
        offsets = weights * np.nan_to_num(self._slacks(np.zeros(problem.m)), posinf=0) ** 2
        leverages += offsets / (offsets.sum() + TINY)
        draws = np.random.default_rng(0).random(problem.m) / (leverages + TINY)
        self._keep(draws, self.sample_size)
        return self._on_kept(problem)

    def choose(self, guess: Point) -> Point:
        self._keep_nearest(guess.y, self._slacks(self.A.dot(guess.x)), self.sample_size)
        return guess

    def restricted(self, problem: Problem, point: Point) -> tuple[Problem, Point]:
        return self._on_kept(problem), point._replace(y=point.y[self.is_kept])

    def restored(self, point: Point) -> Point:
        return point._replace(y=embed(point.y, np.flatnonzero(self.is_kept), self.problem.m))

    def admit(self, point: Point) -> int:
        """Returns how many of the rows that were left out the point violates."""
        Ax, terms = self.A.dot_terms(point.x)
        slacks = self._slacks(Ax)
        if not (violated := count(~self.is_kept & (slacks < -ROW_ROUNDING * terms))):
            return 0
        wanted = min(ROWS_A_MISS * (self.problem.n + violated), self.sample_size)
        if self._may_shed and wanted < self.sample_size:
            self._may_shed = False
            self.is_kept = self.problem.row_lower == self.problem.row_upper
        self._keep_nearest(point.y, slacks, wanted)
        return violated

    def _on_kept(self, problem: Problem) -> Problem:
        rows = np.flatnonzero(self.is_kept)
        limits = {"row_lower": problem.row_lower[rows], "row_upper": problem.row_upper[rows]}
        return problem._with(A=self.A.take_rows(rows), **limits)

    def _slacks(self, Ax: Vector) -> Vector:
        return np.minimum(self.problem.row_upper - Ax, Ax - self.problem.row_lower)

    def _keep_nearest(self, y: Vector, slacks: Vector, rows: int) -> None:
        """Keeps so many rows beside those that bind, whose relative multiplier exceeds their relative slack."""
        distances = slacks / self.lengths
        mean = abs(distances).mean(where=distances < np.inf)
        binds = abs(y) * mean > np.maximum(distances, 0) * abs(y).max()
        self.is_kept |= binds
        self._keep(distances, rows or int((1 + MARGIN) * count(binds | (distances <= 0))) - count(binds))

    def _keep(self, ranks: Vector, rows: int) -> None:
        """Keeps so many more rows, by rank. A variable without a curvature keeps a row, or it may be unbounded."""
        self.is_kept[strongest(-ranks, ~self.is_kept, rows)] = True
        has_rows = self.A.take_rows(np.flatnonzero(self.is_kept)).maxima()[1] > 0
        if len(columns := np.flatnonzero(~has_rows & (self.problem.Q.diagonal() == 0))):
            order = np.argsort(ranks)
            by_columns = self.A.take_columns(columns).sparse().rows_in_order(order).T
            self.is_kept[order[by_columns.indices[by_columns.indptr[:-1][by_columns.row_lengths > 0]]]] = True
