"""The level-set method for a linear objective under a limit on the hinges:  min c'x,  g'x + sum (Cx + d)_+ <= limit.

The least value of that row under c'x <= r is a convex, falling, piecewise linear function of r, and an ordinary problem
in which the hinges need no variables. Newton's method finds the r at which it meets the limit, in a few warm solves.
Where that function is degenerate or the solves are dear, lifting takes over.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.settings import Settings
from pmmcli.methods.algorithm import Algorithm, Estimate, Part, Progress, Step, Unsupported
from pmmcli.methods.profile import Profile
from pmmcli.optimality.judge import Outcome
from pmmcli.presolve.hinge_limit import HingeLimit, without_extension, without_hinges
from pmmcli.strategies.lifting import TOL_SHARE, LimitedSolve

if TYPE_CHECKING:
    from pmmcli.solver.run import Run

MAX_STEPS = 40
EXPECTED_STEPS = 8
ROUGH = 1e-4  # the tolerance of a solve far from the limit, under which a risk far below 1 is still right to 1%
NEAR = 0.03  # the relative distance from the limit that counts as near
ON_LIMIT = 1e-11  # the row is on its limit within this share of its constants
FLAT = 1e-8  # a smaller slope is rounding, and its inverse would be a multiplier so large that it hides any gap
LAST_STEPS = 2  # steps towards that, after the test is passed


class LevelSet(Algorithm):
    name = "level set"
    is_strategy = True

    def estimate(self, profile: Profile, settings: Settings) -> Estimate | Unsupported:
        if not isinstance(profile.structure.extension, HingeLimit):
            return Unsupported("no row limits the hinges")
        if profile.curved or profile.penalised:
            return Unsupported("the objective is not linear")
        inner = without_extension(profile.problem)
        cold = replace(profile, problem=inner, structure=replace(profile.structure, extension=None))
        linear = Profile.of(without_hinges(inner), None)
        parts = Part(linear, method="auto"), Part(cold), Part(cold.warmed(), EXPECTED_STEPS)
        return Estimate(0.0, "a row limits the sum of the hinges", parts)

    def points(self, run: Run) -> Iterator[Step]:
        yield Progress(run.first.objective, run.first.relative(), lambda: run.first)
        yield from Search(run).by_levels()


class Search(LimitedSolve):
    """The inner problems have c'x in place of the limited row, and that row for their objective."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        problem = run.problem
        self.limit = problem.row_upper[self.row]
        inner = self.extension.with_row(problem, problem.c, np.inf)
        self._inner = inner._with(c=self.extension.entries(problem), c0=0.0, maximize=False)
        self._latest = run.start and run.start._replace(y=self._scaled(run.start.y))

    def by_levels(self) -> Iterator[Step]:
        """Pivots are quick near the cheapest point, where few variables are free. Other methods begin at the safest."""
        run = self.run
        c = self.problem.c
        unlimited = self.solve(without_hinges(self._inner._with(c=c)), None)
        if unlimited.status == "infeasible":
            yield from self.refuted(np.zeros(self.problem.hinges))
            return
        cheapest = unlimited.residuals.objective if unlimited.status == "optimal" else -np.inf
        if run.start:
            yield from self._newton(unlimited, cheapest, max(cheapest, c @ run.start.x), np.inf)
        elif run.settings.method in ("auto", "pivoting") and run.settings.allows_special:
            yield from self._newton(unlimited, cheapest, cheapest, np.inf)
        if run.judge.answer:
            return
        safest = self._least(np.inf, ROUGH)
        if safest.residuals.objective > self.limit - NEAR * abs(self.limit):
            safest = self._least(np.inf, 0.0)
        if safest.status != "optimal":
            return
        excess = safest.residuals.objective - self.limit
        if excess > run.settings.tol * min(abs(self.limit), 1):  # a small limit can be in conflict by less than tol
            yield from self.refuted(safest.residuals.point.v)
        if excess <= run.settings.tol:
            high = max(c @ safest.residuals.point.x, cheapest)
            middle = (high + (cheapest if cheapest > -np.inf else high - abs(high) - abs(c).max())) / 2
            yield from self._newton(unlimited, cheapest, middle, high)

    def _newton(self, unlimited: Outcome, cheapest: float, r: float, high: float) -> Iterator[Step]:
        """`high` is c'x at the safest point. While that is not known, the steps end at a level that does not bind."""
        run = self.run
        c = self.problem.c
        negligible = TOL_SHARE * run.settings.tol * abs(self.limit) + ON_LIMIT * abs(self.problem.d).sum()
        accuracy = ROUGH
        passed = 0
        for _ in range(MAX_STEPS):
            if not np.isfinite(r) or (found := self._least(r, accuracy)).status != "optimal":
                return
            x, y, v, _ = found.residuals.point
            excess = found.residuals.objective - self.limit
            slope = -y[self.row]
            is_slack = r == cheapest and excess <= negligible
            if not (is_slack or accuracy) and 0 < slope < FLAT:
                return
            if high == np.inf and not is_slack and (slope < FLAT or r - c @ x > NEAR * abs(c) @ abs(x)):
                return
            candidate = self.candidate(x, unlimited.residuals.point.y if is_slack else self._scaled(y), v, found)
            is_eligible = not accuracy and self.suffices(candidate.residuals)
            passed += is_eligible
            is_on_limit = abs(excess) <= ON_LIMIT * (abs(self.limit) + abs(self.problem.d).sum())
            may_improve = not (is_slack or is_on_limit or passed > LAST_STEPS)
            yield candidate._replace(is_eligible=is_eligible, may_improve=may_improve)
            if is_slack and not accuracy:
                return
            accuracy = ROUGH if accuracy and not is_slack and abs(excess) > NEAR * abs(self.limit) else 0.0
            step = excess / slope if slope > 0 else (cheapest - r) / 2
            r = min(max(r + step, cheapest), high)

    def _scaled(self, y: Vector) -> Vector:
        """The inner multipliers in the units of our objective, or ours in those of the inner one."""
        slope = -y[self.row]
        y = y / (slope if slope > 0 else np.inf)
        y[self.row] = -1 / slope if slope > 0 else 0
        return y

    def _least(self, r: float, accuracy: float) -> Outcome:
        """From the answer at the level before."""
        upper = self._inner.row_upper.copy()
        upper[self.row] = r
        found = self.solve(self._inner._with(row_upper=upper), self._latest, accuracy)
        if found.status == "optimal":
            self._latest = found.residuals.point
        return found
