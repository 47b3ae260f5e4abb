"""Solves what presolve has left of a problem. Every verdict is taken on the problem itself."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.point import Point
from pmmcli.core.settings import Settings
from pmmcli.methods.algorithm import Algorithm, Estimate, Part, Step
from pmmcli.methods.profile import Profile
from pmmcli.optimality.certificates import REACH
from pmmcli.optimality.judge import Candidate, Outcome
from pmmcli.optimality.residuals import OptimalityTest, Residuals, Shortfalls
from pmmcli.presolve.stack import Stack

if TYPE_CHECKING:
    from pmmcli.solver.run import Run


class Presolving(Algorithm):
    """If the reduced problem gives no answer that holds, the later stages solve the problem as it stands."""

    name = "presolve"
    is_strategy = True
    takes_groups = True

    def __init__(self, stack: Stack) -> None:
        self.stack = stack

    def estimate(self, profile: Profile, settings: Settings) -> Estimate:
        reduced = self.stack.reduced
        part = Part(Profile.of(reduced, reduced.origin_point() if profile.is_warm else None))
        return Estimate(math.nan, "presolve has made the problem smaller", (part,))

    def points(self, run: Run) -> Iterator[Step]:
        stack = self.stack
        for finding in stack.findings():
            run.monitor.note(f"presolve: {finding}")
        run.monitor.note(f"presolve: {stack.reduced.n} variables and {stack.reduced.m} constraints are left")
        test = PostsolvingTest(stack, run.test)
        start = run.start and Point(*stack.reduce(*run.test.admissible(run.start)), np.zeros(0))
        outcome = run.solve(stack.reduced, start, run.monitor, run.cache, test, test.restored)
        residuals = test.restored(outcome.residuals)
        found = outcome.certificate or {}
        certificates = run.certificates
        if "y" in found and not run.problem.terms.groups:  # no reduction restores a proof that has cones
            x = residuals.point.x
            if proof := certificates.farkas(stack.restore_farkas(found["y"]), REACH * (1 + abs(x)), x):
                yield Outcome("infeasible", residuals, proof)
        elif "ray" in found:
            ray = certificates.ray(stack.restore_direction(found["ray"]))
            if ray and certificates.proves_unbounded(ray, residuals):
                yield Outcome("unbounded", residuals, ray)
        elif run.start or outcome.status == "optimal":
            yield Candidate(residuals, outcome.polished, outcome.status == "optimal", is_logged=False)
        if not run.judge.answer:
            run.monitor.note("solving again without presolve")


class PostsolvingTest(OptimalityTest):
    """A point passes if it does so in the reduced problem, which is cheap to ask, and then in the user's."""

    def __init__(self, stack: Stack, original: OptimalityTest) -> None:
        super().__init__(stack.reduced)
        self.stack = stack
        self.original = original
        self._polished: list[Residuals] = []
        self._restored: list[tuple[Residuals, Residuals]] = []

    def restored(self, residuals: Residuals) -> Residuals:
        if known := next((whole for part, whole in self._restored if part is residuals), None):
            return known
        point = self.original.admissible(Point(*self.stack.restore(*residuals.point[:3]), np.zeros(0)))
        is_polished = any(residuals is other for other in self._polished)
        whole = self.original.measured(*point, is_polished)
        self._restored = [*self._restored[-1:], (residuals, whole)]
        return whole

    def on_active_set(self, x: Vector, y: Vector, v: Vector) -> Residuals:
        self._polished.append(super().on_active_set(x, y, v))
        return self._polished[-1]

    def passes(self, residuals: Residuals, tol: float, criterion: str = "full") -> bool:
        is_near = super().passes(residuals, tol, criterion)
        return is_near and self.original.passes(self.restored(residuals), tol, criterion)

    def rows_suffice(self, residuals: Residuals, tol: float) -> bool:
        return super().rows_suffice(residuals, tol) and self.original.rows_suffice(self.restored(residuals), tol)

    def shortfalls(self, residuals: Residuals, tol: float) -> Shortfalls:
        return self.original.shortfalls(self.restored(residuals), tol)
