"""Runs the shortcut that suits a problem, and judges what it proposes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import Monitor
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.settings import Settings
from pmmcli.solver.memory import Memory
from pmmcli.solver.outcome import Outcome
from pmmcli.solver.recentring import is_far_from_origin
from pmmcli.solver.shortcuts import adjoint, faces, near_rows, pivots, spectral
from pmmcli.solver.termination import Residuals, TerminationCheck, worst

ROUGH = 1e-3  # the tolerance of a solve on a sample
SMALL = 10**5  # entries of a loss, up to which a few more rounds for exactness are not felt
EXACT = 1e-11
SMALL_GRID = 5000  # variables, up to which Newton steps are as fast, and can be polished
FEW_GRADIENT_STEPS = 60  # that take as long as a solve by multigrid

SolveNested = Callable[[Problem, Monitor, Point | None], Outcome]

REASONS = {
    "prox-gradient": "a sine transform gives the state",
    "multigrid": "one cycle over coarser grids is enough for each Newton step",
    "active-set": "it can work on the free variables alone, with a Hessian that is kept",
    "pivoting": "few variables are free, so that each step is cheap",
}


class Proposal(NamedTuple):
    residuals: Residuals
    polished: bool = False
    is_eligible: bool = True  # as an answer, if it passes the test


def are_allowed(settings: Settings) -> bool:
    is_asked = settings.method != "auto" or settings.linear_solver != "auto" or settings.preset != "tuned"
    return settings.shortcuts and not is_asked and settings.criterion == "full" and settings.max_iter is None


def first_method(problem: Problem) -> str | None:
    """That of the shortcut with which a solve without a start begins."""
    if _is_large_grid(problem):
        return "prox-gradient" if spectral.suits(problem) else "multigrid" if adjoint.mesh_for(problem) else None
    if faces.suits(problem, is_warm=False):
        return "active-set"
    if near_rows.suits(problem):
        return first_method(near_rows.sample(problem))
    return "pivoting" if pivots.suits(problem, None) else None


def _is_large_grid(problem: Problem) -> bool:
    return bool(problem.n > SMALL_GRID and problem.structure and problem.structure.control_grid)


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
        if not are_allowed(settings):
            return None
        answer = None
        for residuals, polished, is_eligible in self._points(start):
            self.best = residuals
            self.monitor.record(self.problem.sign * residuals.objective, residuals.relative())
            if is_eligible and self._passes(residuals):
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

    def _points(self, start: Point | None) -> Iterator[Proposal]:
        problem = self.problem
        if _is_large_grid(problem):
            return self._on_grid(start)
        if faces.suits(problem, start is not None):
            return self._on_faces(start)
        if near_rows.suits(problem) and not (start and pivots.suits(problem, None)):
            return self._on_near_rows(start)
        return self._by_pivots(start) if pivots.suits(problem, start) else iter(())

    def _on_grid(self, start: Point | None) -> Iterator[Proposal]:
        has_transform = spectral.suits(self.problem)
        if has_transform:
            yield from self._on_controls(start, FEW_GRADIENT_STEPS)
        yield from self._by_cycles(start)
        if has_transform:
            yield from self._on_controls(start, spectral.MOST_STEPS)

    def _by_cycles(self, start: Point | None) -> Iterator[Proposal]:
        if not (mesh := adjoint.mesh_for(self.problem)):
            return
        self._announce("multigrid")
        try:
            for x, y in adjoint.points(self.problem, mesh, start and self.check.admissible(start)[:2], self.monitor):
                yield Proposal(self.check.residuals(x, y, np.zeros(0)))
        except FloatingPointError as error:
            self.monitor.note(str(error))

    def _on_controls(self, start: Point | None, most_steps: int) -> Iterator[Proposal]:
        self._announce("prox-gradient")
        for x, y in spectral.points(self.problem, self.check.admissible(start)[0], most_steps, self.monitor):
            yield Proposal(self.check.residuals(x, y, np.zeros(0)))

    def _on_faces(self, start: Point | None) -> Iterator[Proposal]:
        memory = self._memory
        if not (memory.faces and memory.faces.serves(self.problem)):
            memory.faces = faces.Faces(self.problem)
        if memory.faces.has_given_up:
            return
        self._announce("active-set")
        x, y, v = self.check.admissible(start)

        def judge(x: Vector, y: Vector) -> Residuals:
            return self.check.on_active_set(x, self.check.limits.admitted(y), v)

        for residuals in memory.faces.points(self.problem, x, y, judge, self.monitor):
            is_solved = memory.faces.is_quadratic and residuals.point.x is not x
            yield Proposal(residuals, is_solved or worst(residuals.relative()) <= EXACT, self._is_balanced(residuals))

    def _by_pivots(self, start: Point | None) -> Iterator[Proposal]:
        memory = self._memory
        if not (memory.pivoting and memory.pivoting.serves(self.problem)):
            memory.pivoting = pivots.Pivoting(self.problem)
        if memory.pivoting.has_given_up:
            return
        self._announce("pivoting")
        for point in memory.pivoting.points(self.problem, *self.check.admissible(start), self.monitor):
            residuals = self.check.on_active_set(*point)
            if max(residuals.relative()["primal"], residuals.complementarity / (1 + abs(residuals.objective))) <= EXACT:
                yield Proposal(residuals, polished=True)

    def _on_near_rows(self, start: Point | None) -> Iterator[Proposal]:
        self.monitor.note("solving on the hinges that are near their kinks")

        def solve(problem: Problem, start: Point | None, rough: bool) -> Outcome:
            changes = {"tol": max(ROUGH, self.settings.tol), "polish": False} if rough else {}
            inner = self.monitor.auxiliary(**changes)
            inner.flops = self.monitor.flops  # which polishing may be a share of
            outcome = self._solve(problem, inner, start)
            self.monitor.flops = inner.flops
            self.monitor.method = inner.method
            return outcome

        begin = start and Point(*self.check.admissible(start), np.zeros(0))
        for (x, y, v, _), polished in near_rows.points(self.problem, begin, solve):
            v = np.clip(v, self.problem.terms.lo, self.problem.terms.hi)
            yield Proposal(self.check.on_active_set(x, y, v) if polished else self.check.residuals(x, y, v), polished)

    def _is_balanced(self, residuals: Residuals) -> bool:
        """Nothing here is equilibrated, so each residual must be small beside its own terms, whatever their units."""
        tol = self.settings.tol
        rows_hold = not self.problem.m or (residuals.violation <= tol * residuals.row_terms).all()
        return bool(rows_hold and (residuals.e <= tol * residuals.gradient_terms).all())

    def _announce(self, method: str) -> None:
        self.monitor.method = method
        self.monitor.note(f"method: {method}, because {REASONS[method]}")

    def _passes(self, residuals: Residuals) -> bool:
        """Far from the origin the test is blurred, and the driver knows what to do about that."""
        tol = self.settings.tol
        if not (self.check.passes(residuals, tol) and max(self.check.shortfalls(residuals, tol)) <= 1):
            return False
        return not (self.problem.m and is_far_from_origin(self.problem, residuals))
