"""Runs the shortcut that suits a problem, and judges what it proposes."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import Monitor
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.solver.memory import Memory
from pmmcli.solver.outcome import Outcome
from pmmcli.solver.shortcuts import faces, near_rows, spectral
from pmmcli.solver.termination import Residuals, TerminationCheck, worst

ROUGH = 1e-3  # the tolerance of a solve on a sample
SMALL = 10**5  # entries of a loss, up to which a few more rounds for exactness are not felt
EXACT = 1e-11
SMALL_GRID = 5000  # variables, up to which Newton steps are as fast, and can be polished

SolveNested = Callable[[Problem, Monitor, Point | None], Outcome]


class Shortcut:
    """`best` is the last point that was proposed."""

    def __init__(self, check: TerminationCheck, monitor: Monitor, memory: Memory, solve: SolveNested) -> None:
        self.check = check
        self.problem = check.problem
        self.monitor = monitor
        self.settings = monitor.settings
        self.best: Residuals | None = None
        self._memory = memory
        self._solve = solve

    def attempt(self, start: Point | None) -> Outcome | None:
        settings = self.settings
        is_asked = settings.method != "auto" or settings.linear_solver != "auto" or settings.preset != "tuned"
        if is_asked or not settings.shortcuts or settings.criterion != "full" or settings.max_iter is not None:
            return None
        answer = None
        for residuals, polished in self._points(start):
            self.best = residuals
            self.monitor.record(self.problem.sign * residuals.objective, residuals.relative())
            if self._passes(residuals):
                answer = Outcome("optimal", residuals, polished=polished and settings.polish)
                if polished or not self._may_be_exact:
                    break
        return answer

    @property
    def _may_be_exact(self) -> bool:
        problem = self.problem
        return (
            self.settings.polish
            and not problem.hinges
            and problem.F.shape[0] * problem.n <= SMALL
            and problem.n < SMALL_GRID
        )

    def _points(self, start: Point | None) -> Iterator[tuple[Residuals, bool]]:
        problem = self.problem
        if problem.n > SMALL_GRID and spectral.suits(problem):
            return self._on_controls(start)
        if faces.suits(problem, start is not None):
            return self._on_faces(start)
        return self._on_near_rows(start) if near_rows.suits(problem) else iter(())

    def _on_controls(self, start: Point | None) -> Iterator[tuple[Residuals, bool]]:
        self.monitor.method = "prox-gradient"
        self.monitor.note("method: accelerated proximal gradient steps, because a sine transform gives the state")
        for x, y in spectral.points(self.problem, self.check.admissible(start)[0], self.monitor):
            yield self.check.residuals(x, y, np.zeros(0)), False

    def _on_faces(self, start: Point | None) -> Iterator[tuple[Residuals, bool]]:
        memory = self._memory
        if not (memory.faces and memory.faces.serves(self.problem)):
            memory.faces = faces.Faces(self.problem)
        if memory.faces.has_given_up:
            return
        self.monitor.method = "active-set"
        self.monitor.note("method: active-set, on the free variables alone and with a Hessian that is kept")
        x, y, v = self.check.admissible(start)

        def judge(x: Vector, y: Vector) -> Residuals:
            return self.check.on_active_set(x, self.check.limits.admitted(y), v)

        for residuals in memory.faces.points(self.problem, x, y, judge, self.monitor):
            is_solved = memory.faces.is_quadratic and residuals.point.x is not x
            yield residuals, is_solved or worst(residuals.relative()) <= EXACT

    def _on_near_rows(self, start: Point | None) -> Iterator[tuple[Residuals, bool]]:
        self.monitor.note("solving on the hinges that are near their kinks")

        def solve(problem: Problem, start: Point | None, rough: bool) -> Outcome:
            changes = {"tol": max(ROUGH, self.settings.tol), "polish": False} if rough else {"shortcuts": False}
            inner = self.monitor.auxiliary(**changes)
            inner.flops = self.monitor.flops  # which polishing may be a share of
            outcome = self._solve(problem, inner, start)
            self.monitor.flops = inner.flops
            self.monitor.method = inner.method
            return outcome

        begin = start and Point(*self.check.admissible(start), np.zeros(0))
        for (x, y, v, _), polished in near_rows.points(self.problem, begin, solve):
            v = np.clip(v, self.problem.terms.lo, self.problem.terms.hi)
            yield self.check.on_active_set(x, y, v) if polished else self.check.residuals(x, y, v), polished

    def _passes(self, residuals: Residuals) -> bool:
        """Nothing here is equilibrated, so the gradient must be small beside its own terms, whatever their units."""
        tol = self.settings.tol
        if not (self.check.passes(residuals, tol) and max(self.check.shortfalls(residuals, tol)) <= 1):
            return False
        if self.problem.hinges or self.problem.m > faces.MOST_ROWS:  # the other shortcuts have scales of their own
            return True
        return bool((residuals.e <= tol * residuals.gradient_terms).all())
