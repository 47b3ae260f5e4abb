"""What does not bind costs nothing: solve without the limits that look slack, and put back those that are violated."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from pmmcli.core.arrays import Vector, count
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.settings import Settings
from pmmcli.linalg.matrix import view
from pmmcli.methods.algorithm import Algorithm, Estimate, Part, Progress, Step, Unsupported
from pmmcli.methods.profile import MILLISECOND, Profile
from pmmcli.optimality.judge import Candidate
from pmmcli.strategies.row_screening.constraints import sample_size

if TYPE_CHECKING:
    from pmmcli.solver.run import Run

REMOTE = 0.01  # a bound is left out if it is at least this share of the farthest one's distance from the origin
EXPECTED_SOLVES = 3  # the guess is often wrong, so it must promise much
OVERHEAD = 2 * MILLISECOND


class Relaxation(Algorithm):
    name = "relaxation"
    is_strategy = True
    takes_groups = True

    def estimate(self, profile: Profile, settings: Settings) -> Estimate | Unsupported:
        problem = profile.problem
        if profile.curved < profile.n - 1:
            return Unsupported("without a curvature, the optimum lies on some of the limits")
        if not (profile.bounded or profile.A.rows):
            return Unsupported("there are no limits")
        if sample_size(profile):
            return Unsupported("among so many constraints some will bind, and row screening leaves out the others")
        left = _relaxed(problem)
        if _is_no_easier(left, profile):
            return Unsupported("no variable would be free of bounds, and the rows would stay")
        relaxed = Profile.of(left, problem.origin_point() if profile.is_warm else None)
        flops = OVERHEAD + 2 * profile.product
        return Estimate(flops, "some limits are far from the origin", (Part(relaxed, EXPECTED_SOLVES),))

    def points(self, run: Run) -> Iterator[Step]:
        problem = run.problem
        relaxed = _relaxed(problem)
        start = run.start and run.start._replace(y=run.start.y[: relaxed.m])
        yield Progress(math.nan, {})
        while True:
            outcome = run.solve(relaxed, start, run.monitor.auxiliary(), run.cache.nested, recentres=False)
            if outcome.status != "optimal":
                return
            start = x, y, v, z = outcome.residuals.point
            lb = _put_back(relaxed.lb, problem.lb, x < problem.lb)
            ub = _put_back(relaxed.ub, problem.ub, x > problem.ub)
            if lb is relaxed.lb and ub is relaxed.ub:
                break
            relaxed = relaxed._with(lb=lb, ub=ub)
            if _is_no_easier(relaxed, run.profile):
                return
        point = run.test.admissible(Point(x, y if relaxed.m else np.zeros(problem.m), v, z))
        yield Candidate(run.test.measured(*point, outcome.polished), outcome.polished)


def _is_no_easier(relaxed: Problem, profile: Profile) -> bool:
    return count(np.isfinite(relaxed.lb) | np.isfinite(relaxed.ub)) == profile.bounded and relaxed.m == profile.A.rows


def _relaxed(problem: Problem) -> Problem:
    """Without the remote bounds, and without the rows if the origin is strictly inside them all."""
    x = problem.origin_point().x
    distances = np.array([x - problem.lb, problem.ub - x])
    is_remote = distances > REMOTE * distances.max(initial=0, where=distances < np.inf)
    relaxed = problem._with(
        lb=np.where(is_remote[0], -np.inf, problem.lb), ub=np.where(is_remote[1], np.inf, problem.ub)
    )
    A = view(problem.A)
    if problem.m and ((problem.row_lower < (Ax := A.dot(x))) & (Ax < problem.row_upper)).all():
        return relaxed._with(A=A.take_rows(np.arange(0)), row_lower=np.zeros(0), row_upper=np.zeros(0))
    return relaxed


def _put_back(kept: Vector, bounds: Vector, is_violated: Vector) -> Vector:
    """A violated bound comes back with all others of its value, since they usually stand for one rule."""
    return np.where(np.isin(bounds, bounds[is_violated]), bounds, kept) if is_violated.any() else kept
