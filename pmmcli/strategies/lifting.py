"""A limit on the hinges,  g'x + sum (Cx + d)_+ <= limit,  as linear rows with a variable for each hinge."""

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

TOL_SHARE = 0.1  # each solve is held to this share of tol


class Lifting(Algorithm):
    name = "lifting"
    is_strategy = True

    def estimate(self, profile: Profile, settings: Settings) -> Estimate | Unsupported:
        if not isinstance(profile.structure.extension, HingeLimit):
            return Unsupported("no row limits the hinges")
        return Estimate(0.0, "each hinge of the limit gets a variable", (Part(_lifted(profile)),))

    def points(self, run: Run) -> Iterator[Step]:
        yield Progress(run.first.objective, run.first.relative(), lambda: run.first)
        yield from LimitedSolve(run).by_lifting()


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


class LimitedSolve:
    """The nested solves for a problem with such a limit, and the points and the proofs that follow from them."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.problem = run.problem
        assert isinstance(run.problem.structure.extension, HingeLimit)
        self.extension = run.problem.structure.extension
        self.row = self.extension.row

    def by_lifting(self) -> Iterator[Step]:
        problem = self.problem
        found = self.solve(self.extension.lifted(problem), None)
        certificate = found.certificate or {}
        y, hinge_rows = np.split(certificate.get("y", found.residuals.point.y), [problem.m])
        v = np.clip(hinge_rows / (abs(y[self.row]) or np.inf), 0, 1)
        if found.status == "infeasible":
            yield from self.refuted(v)
            return
        candidate = self.candidate(found.residuals.point.x[: problem.n], y, v, found)
        certificates = self.run.certificates
        ray = certificates.ray(certificate["ray"][: problem.n]) if "ray" in certificate else None
        if ray and certificates.proves_unbounded(ray, candidate.residuals):
            yield Outcome("unbounded", candidate.residuals, ray)
        yield candidate._replace(is_eligible=found.status == "optimal")

    def candidate(self, x: Vector, y: Vector, v: Vector, found: Outcome) -> Candidate:
        if found.polished and self.suffices(exact := self.run.test.residuals(x, y, v, exact=True)):
            return Candidate(exact, polished=True)
        return Candidate(self.run.test.residuals(x, y, v))

    def suffices(self, residuals: Residuals) -> bool:
        """A level that is free to fall, as under a tail of 1, may have gone so far that its rounding hides a gap."""
        judge = self.run.judge
        return judge.passes(residuals) and judge.shortfall(residuals) <= 1 and residuals.hidden_gap <= judge.tol

    def solve(self, problem: Problem, start: Point | None, accuracy: float = 0.0) -> Outcome:
        """The method that was asked for runs wherever there are hinges."""
        run = self.run
        method = {} if problem.hinges else {"method": "auto", "linear_solver": "auto"}
        tol = max(accuracy, TOL_SHARE * run.settings.tol)
        monitor = run.monitor.auxiliary(
            tol=tol, polish=run.settings.polish and not accuracy, criterion="full", **method
        )
        return run.solve(problem, start, monitor, run.cache if problem.hinges else None)

    def refuted(self, slopes: Vector) -> Iterator[Outcome]:
        """`slopes` define a linear cut that every point within the limit satisfies. `y` proves that it conflicts."""
        slopes = self.extension.balanced(self.problem, slopes)
        found = self.solve(self.extension.cutting_plane(self.problem, slopes), None)
        if found.status == "infeasible":
            nearest = self.run.test.residuals(found.residuals.point.x, *self.run.first.point[1:3])
            yield Outcome("infeasible", nearest, (found.certificate or {}) | {"slopes": slopes})
