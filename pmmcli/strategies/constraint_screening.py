"""Screening the constraints of a problem that has many more of them than can bind.

A few sweeps of coordinate ascent tell which are near their limits. The others are left out, and come back if violated.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pmmcli.core.arrays import Vector, count
from pmmcli.core.problem import Problem
from pmmcli.core.settings import Settings
from pmmcli.linalg.matrix import Matrix, view
from pmmcli.methods.algorithm import Algorithm, Estimate, Part, Progress, Step, Unsupported
from pmmcli.methods.profile import MILLISECOND, Profile
from pmmcli.optimality.judge import Candidate
from pmmcli.optimality.residuals import Residuals
from pmmcli.presolve.reduction import embed

if TYPE_CHECKING:
    from pmmcli.solver.run import Run

ROUGH = 1e-2  # the tolerance of the sweeps,
ROUGH_POINTS = 3  # and the points that they may log, which come after 1, 8 and 64 sweeps
USEFUL = 0.1  # a point with a larger primal residual does not tell which rows bind
MARGIN = 0.2  # beside the rows that bind, this share of their number is kept
EXPECTED_ROUNDS = 2  # screening ends when so many solves on the kept rows would cost as much as the whole
PRODUCTS = 6  # a whole solve takes so many products with all rows
OVERHEAD = 4 * MILLISECOND


class ConstraintScreening(Algorithm):
    name = "constraint screening"
    is_strategy = True

    def estimate(self, profile: Profile, settings: Settings) -> Estimate | Unsupported:
        kept = (1 + MARGIN) * profile.n
        if EXPECTED_ROUNDS * kept >= profile.constraints:
            return Unsupported("there are too few constraints for each variable")
        if not (profile.curved and settings.coordinate_start and settings.method == "auto"):
            return Unsupported("it needs a curvature, and a plan that may use sweeps")
        rough = Part(profile, method="coordinate-ascent")
        near = Part(replace(profile, A=profile.A.part(kept), constraints=round(kept)), EXPECTED_ROUNDS)
        flops = OVERHEAD + PRODUCTS * profile.product
        parts = (near,) if profile.is_warm else (rough, near)
        return Estimate(flops, "most constraints are far from their limits", parts)

    def points(self, run: Run) -> Iterator[Step]:
        problem = run.problem
        A = view(problem.A)
        yield Progress(math.nan, {})
        guess = run.first if run.profile.is_warm else _rough(run)
        if guess.relative()["primal"] > USEFUL:
            return
        point = guess.point
        lengths = np.sqrt(A.gram_diagonals(np.zeros(problem.m), np.ones(problem.n))[0]) + np.finfo(float).tiny
        distances = _slacks(problem, point.x) / lengths
        is_kept = _near_limits(distances, point.y)
        is_kept[_nearest_rows(A, np.flatnonzero(problem.Q.diagonal() == 0), distances)] = True
        while EXPECTED_ROUNDS * count(is_kept) < problem.m:
            rows = np.flatnonzero(is_kept)
            limits = {"row_lower": problem.row_lower[rows], "row_upper": problem.row_upper[rows]}
            near = problem._with(A=A.take_rows(rows), **limits)
            outcome = run.solve(near, point._replace(y=point.y[rows]), run.monitor.auxiliary(), recentres=False)
            if outcome.status != "optimal":
                return
            point = outcome.residuals.point
            point = point._replace(y=embed(point.y, rows, problem.m))
            slacks = _slacks(problem, point.x)
            if (slacks[~is_kept] >= 0).all():
                yield Candidate(run.test.measured(*point[:3], outcome.polished), outcome.polished)
                return
            is_kept |= _near_limits(slacks / lengths, point.y)


def _rough(run: Run) -> Residuals:
    settings = {"tol": max(ROUGH, run.settings.tol), "max_iter": ROUGH_POINTS, "polish": False, "shortcuts": False}
    monitor = run.monitor.auxiliary(method="coordinate-ascent", **settings)
    return run.solve(run.problem, None, monitor, recentres=False).residuals


def _slacks(problem: Problem, x: Vector) -> Vector:
    Ax = view(problem.A).dot(x)
    return np.minimum(problem.row_upper - Ax, Ax - problem.row_lower)


def _near_limits(distances: Vector, y: Vector) -> Vector:
    """The rows that bind or are violated, and the nearest of the others."""
    binds = (
        abs(y) * abs(distances).mean() > distances * abs(y).max()
    )  # the relative multiplier exceeds the relative slack
    distances = np.where(binds, 0, distances)
    last = min(int((1 + MARGIN) * count(distances <= 0)), len(distances) - 1)
    return distances <= max(np.partition(distances, last)[last], 0)


def _nearest_rows(A: Matrix, columns: Vector, distances: Vector) -> Vector:
    """The nearest row of each column. A variable without a curvature would be unbounded if it lost all its rows."""
    order = np.argsort(distances)
    by_columns = A.take_columns(columns).sparse().rows_in_order(order).to_scipy().tocsc()
    return order[by_columns.indices[by_columns.indptr[:-1][np.diff(by_columns.indptr) > 0]]]
