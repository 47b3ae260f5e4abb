"""The level-set method for a linear objective under a limit on the hinges:  min c'x,  g'x + sum (Cx + d)_+ <= limit.

The least value of that row under c'x <= r is a convex, falling, piecewise linear function of r, and an ordinary problem
in which the hinges need no variables. Newton's method finds the r at which it meets the limit, in a few warm solves.
Where that function is degenerate or the objective is not linear, a variable for each hinge settles the matter.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.settings import Settings
from pmmcli.core.structure import Structure
from pmmcli.methods.algorithm import Algorithm, Estimate, Part, Progress, Step, Unsupported
from pmmcli.methods.profile import Block, Profile
from pmmcli.optimality.judge import Candidate, Outcome
from pmmcli.optimality.residuals import Residuals
from pmmcli.presolve.hinge_limit import HingeLimit, without_extension, without_hinges

if TYPE_CHECKING:
    from pmmcli.solver.run import Run

MAX_STEPS = 40
EXPECTED_STEPS = 8
TOL_SHARE = 0.1  # each solve is held to this share of tol
ROUGH = 1e-2  # the tolerance of a solve that is not yet near the limit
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
        if not _is_linear(profile):
            return Estimate(0.0, "each hinge of the limit gets a variable", (Part(_lifted(profile)),))
        inner = without_extension(profile.problem)
        cold = replace(profile, problem=inner, structure=replace(profile.structure, extension=None))
        linear = Profile.of(without_hinges(inner), None)
        parts = Part(linear, method="auto"), Part(cold), Part(cold.warmed(), EXPECTED_STEPS)
        return Estimate(0.0, "a row limits the sum of the hinges", parts)

    def points(self, run: Run) -> Iterator[Step]:
        search = Search(run)
        yield Progress(run.first.objective, run.first.relative(), lambda: run.first)
        if _is_linear(run.profile):
            yield from search.by_levels()
        if not run.judge.meets_aims:
            yield from search.by_lifting()


def _is_linear(profile: Profile) -> bool:
    return not (profile.curved or profile.penalised)


def _lifted(profile: Profile) -> Profile:
    count = int(profile.C.rows)
    return replace(
        profile,
        problem=without_hinges(without_extension(profile.problem)),
        structure=Structure(),
        n=profile.n + count,
        A=Block(profile.A.rows + count, profile.A.entries + profile.C.entries + 2 * count, is_sparse=True),
        C=Block(0, 0, is_sparse=True),
        constraints=profile.constraints + count,
        bounded=profile.bounded + count,
        support=None,
    )


class Search:
    """The inner problems have c'x in place of the limited row, and that row for their objective."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.problem = problem = run.problem
        assert isinstance(problem.structure.extension, HingeLimit)
        self.extension = problem.structure.extension
        self.row = self.extension.row
        self.limit = problem.row_upper[self.row]
        inner = self.extension.with_row(problem, problem.c, np.inf)
        self._inner = inner._with(c=self.extension.entries(problem), c0=0.0, maximize=False)

    def by_levels(self) -> Iterator[Step]:
        problem = self.problem
        run = self.run
        unlimited = self._solve(without_hinges(self._inner._with(c=problem.c)), None)
        if unlimited.status == "infeasible":
            yield from self._refuted(np.zeros(problem.hinges))
            return
        safest = self._least(np.inf, run.start, ROUGH)
        if safest.residuals.objective > self.limit - NEAR * abs(self.limit):
            safest = self._least(np.inf, safest.residuals.point, 0.0)
        if safest.status != "optimal":
            return
        excess = safest.residuals.objective - self.limit
        if excess > run.settings.tol * min(abs(self.limit), 1):  # a small limit can be in conflict by less than tol
            yield from self._refuted(safest.residuals.point.v)
        if excess <= run.settings.tol:
            yield from self._newton(unlimited, safest)

    def _newton(self, unlimited: Outcome, found: Outcome) -> Iterator[Step]:
        run = self.run
        c = self.problem.c
        cheapest = unlimited.residuals.objective if unlimited.status == "optimal" else -np.inf
        high = max(c @ found.residuals.point.x, cheapest)
        r = (high + (cheapest if cheapest > -np.inf else high - abs(high) - abs(c).max())) / 2
        negligible = TOL_SHARE * run.settings.tol * abs(self.limit) + ON_LIMIT * abs(self.problem.d).sum()
        accuracy = ROUGH
        passed = 0
        for _ in range(MAX_STEPS):
            found = self._least(r, found.residuals.point, accuracy)
            if found.status != "optimal":
                return
            x, y, v, _ = found.residuals.point
            excess = found.residuals.objective - self.limit
            slope = -y[self.row]
            is_slack = r == cheapest and excess <= negligible
            if not (is_slack or accuracy) and 0 < slope < FLAT:
                return
            candidate = self._candidate(x, unlimited.residuals.point.y if is_slack else self._scaled(y), v, found)
            is_eligible = not accuracy and self._suffices(candidate.residuals)
            passed += is_eligible
            is_on_limit = abs(excess) <= ON_LIMIT * (abs(self.limit) + abs(self.problem.d).sum())
            may_improve = not (is_slack or is_on_limit or passed > LAST_STEPS)
            yield candidate._replace(is_eligible=is_eligible, may_improve=may_improve)
            if is_slack and not accuracy:
                return
            accuracy = ROUGH if accuracy and not is_slack and abs(excess) > NEAR * abs(self.limit) else 0.0
            step = excess / slope if slope > 0 else (cheapest - r) / 2
            if not np.isfinite(r := min(max(r + step, cheapest), high)):
                return

    def by_lifting(self) -> Iterator[Step]:
        problem = self.problem
        found = self._solve(self.extension.lifted(problem), None)
        certificate = found.certificate or {}
        y, hinge_rows = np.split(certificate.get("y", found.residuals.point.y), [problem.m])
        v = np.clip(hinge_rows / (abs(y[self.row]) or np.inf), 0, 1)
        if found.status == "infeasible":
            yield from self._refuted(v)
            return
        candidate = self._candidate(found.residuals.point.x[: problem.n], y, v, found)
        certificates = self.run.certificates
        ray = certificates.ray(certificate["ray"][: problem.n]) if "ray" in certificate else None
        if ray and certificates.proves_unbounded(ray, candidate.residuals):
            yield Outcome("unbounded", candidate.residuals, ray)
        yield candidate._replace(is_eligible=found.status == "optimal")

    def _candidate(self, x: Vector, y: Vector, v: Vector, found: Outcome) -> Candidate:
        if found.polished and self._suffices(exact := self.run.test.residuals(x, y, v, exact=True)):
            return Candidate(exact, polished=True)
        return Candidate(self.run.test.residuals(x, y, v))

    def _suffices(self, residuals: Residuals) -> bool:
        """A level that is free to fall, as under a tail of 1, may have gone so far that its rounding hides a gap."""
        judge = self.run.judge
        return judge.passes(residuals) and judge.shortfall(residuals) <= 1 and residuals.hidden_gap <= judge.tol

    def _scaled(self, y: Vector) -> Vector:
        """The inner multipliers, in the units of our objective."""
        slope = -y[self.row]
        y = y / (slope if slope > 0 else np.inf)
        y[self.row] = -1 / slope if slope > 0 else 0
        return y

    def _least(self, r: float, start: Point | None, accuracy: float) -> Outcome:
        upper = self._inner.row_upper.copy()
        upper[self.row] = r
        return self._solve(self._inner._with(row_upper=upper), start, accuracy)

    def _solve(self, problem: Problem, start: Point | None, accuracy: float = 0.0) -> Outcome:
        """The method that was asked for runs wherever there are hinges."""
        run = self.run
        method = {} if problem.hinges else {"method": "auto", "linear_solver": "auto"}
        tol = max(accuracy, TOL_SHARE * run.settings.tol)
        monitor = run.monitor.auxiliary(
            tol=tol, polish=run.settings.polish and not accuracy, criterion="full", **method
        )
        return run.solve(problem, start, monitor, run.cache if problem.hinges else None)

    def _refuted(self, slopes: Vector) -> Iterator[Outcome]:
        """`slopes` define a linear cut that every point within the limit satisfies. `y` proves that it conflicts."""
        slopes = self.extension.balanced(self.problem, slopes)
        found = self._solve(self.extension.cutting_plane(self.problem, slopes), None)
        if found.status == "infeasible":
            nearest = self.run.test.residuals(found.residuals.point.x, *self.run.first.point[1:3])
            yield Outcome("infeasible", nearest, (found.certificate or {}) | {"slopes": slopes})
