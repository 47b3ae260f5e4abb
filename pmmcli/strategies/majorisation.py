"""Majorisation-minimisation of [RISK], for a problem with a concave term: solve a convex one above it, and repeat."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import Penalties
from pmmcli.core.point import Point
from pmmcli.core.settings import Settings
from pmmcli.methods.algorithm import Algorithm, Estimate, Part, Progress, Step, Unsupported
from pmmcli.methods.profile import Profile
from pmmcli.optimality.judge import Outcome
from pmmcli.optimality.residuals import OptimalityTest, Residuals
from pmmcli.strategies import proximal_start

if TYPE_CHECKING:
    from pmmcli.solver.run import Run

MAX_STEPS = 1000
ROUGH = 1e-3  # the tolerance of a step while steps gain much more than that
TOL_SHARE = 3  # the last steps are held to tol over this
GAIN_SHARE = 30  # each step is held to the last gain over this
EXPECTED_STEPS = 10


class Majorisation(Algorithm):
    """The log has a row for each step that is judged, and its objective never rises.

    Without a warm start, the concave term's own guesses are tried, or proximal steps lead the way. Steps without a
    proximal term end the solve, since only they can show that a point is stationary.
    """

    name = "majorisation"
    is_strategy = True
    takes_groups = True

    def estimate(self, profile: Profile, settings: Settings) -> Estimate | Unsupported:
        if not profile.problem.concave:
            return Unsupported("the problem has no concave term")
        convex = replace(profile, problem=profile.problem._with(concave=None))
        first = Part(convex, method="dual-alm" if proximal_start.applies(profile, settings) else None)
        steps = Part(convex.warmed(), EXPECTED_STEPS)
        return Estimate(math.nan, "the objective has a concave term", (steps,) if profile.is_warm else (first, steps))

    def points(self, run: Run) -> Iterator[Step]:
        descent = Descent(run)
        yield descent.progress()
        if run.start is None:
            yield from descent.approach()
        yield from descent.to_stationary_point()


class Descent:
    def __init__(self, run: Run) -> None:
        assert run.problem.concave
        self.run = run
        self.problem = run.problem
        self.concave = run.problem.concave
        self.best = self._touching(run.start or self.problem.origin_point())
        self._is_warm = run.start is not None

    def progress(self, penalties: Penalties | None = None) -> Progress:
        return Progress(self.best.objective, self.best.relative(), lambda: self.best, penalties)

    def approach(self) -> Iterator[Progress]:
        tol = max(ROUGH, self.run.settings.tol)
        for slopes in self.concave.guesses():
            yield self._compared(self._minimise(slopes, None, tol).residuals.point)
        for point, penalties in proximal_start.points(self.run):
            yield self._compared(point, penalties)

    def to_stationary_point(self) -> Iterator[Step]:
        tol = self.run.settings.tol
        gain = 1.0
        for steps in range(MAX_STEPS):
            accuracy = max(tol / TOL_SHARE, min(gain / GAIN_SHARE, ROUGH))
            slopes = self.concave.slopes(self.best.point.x, self.best.point.v)
            step = self._minimise(slopes, self.best.point if steps or self._is_warm else None, accuracy)
            if step.status == "infeasible":
                yield step
            reached = self._touching(step.residuals.point)
            gain = (self.best.objective - reached.objective) / (1 + abs(reached.objective))
            if gain <= tol and (outcome := self.run.judge.stationary(step, slopes, reached.objective)):
                yield outcome
            if self.best.relative()["primal"] > tol:  # an infeasible point is no yardstick
                gain = abs(gain) + tol
            if gain > 0:
                self.best = reached
            if step.status == "unbounded" or (gain <= 0 and accuracy < tol):
                return
            yield self.progress()

    def _compared(self, point: Point, penalties: Penalties | None = None) -> Progress:
        reached = self._touching(point)
        if reached.objective < self.best.objective:
            self.best = reached
            self._is_warm = True
        return self.progress(penalties)

    def _minimise(self, slopes: Vector, start: Point | None, tol: float) -> Outcome:
        run = self.run
        run.monitor.next_iteration()
        return run.solve(self.problem.majorant(slopes), start, run.monitor.nested(tol=tol, criterion="full"), run.cache)

    def _touching(self, point: Point) -> Residuals:
        """The point, judged on the convex problem that touches the objective there."""
        point = self.concave.completed(point)
        return OptimalityTest(self.problem.majorant(self.concave.slopes(point.x))).residuals(*point[:3])
