"""Solves what presolve has left of a problem. Every verdict is taken on the problem itself."""

from __future__ import annotations

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import Monitor
from pmmcli.core.point import Point, Units
from pmmcli.core.problem import Problem
from pmmcli.core.status import REFUTED
from pmmcli.presolve.stack import Stack, presolve
from pmmcli.solver.certificates import Certificates
from pmmcli.solver.diagnosis import REACH
from pmmcli.solver.driver import USEFUL_START, Driver
from pmmcli.solver.memory import Memory
from pmmcli.solver.outcome import Outcome
from pmmcli.solver.shortcuts import faces
from pmmcli.solver.termination import Residuals, Shortfalls, TerminationCheck, worst


class PresolvedDriver:
    """If the reduced problem gives no answer that holds, the problem is solved as it stands."""

    def __init__(self, problem: Problem, monitor: Monitor, start: Point | None, memory: Memory) -> None:
        self.problem = problem
        self.monitor = monitor
        self.check = TerminationCheck(problem)
        self._start = start
        self._memory = memory

    @property
    def best(self) -> Residuals:
        check = self._driver.check
        return check.restored(self._driver.best) if isinstance(check, PostsolvingCheck) else self._driver.best

    def solve(self) -> Outcome:
        start = self._start
        certificates = Certificates(self.check, self.monitor.settings.tol)
        is_worth_it = self.monitor.settings.presolve and not (start and faces.suits(self.problem, is_warm=True))
        if is_worth_it and not certificates.crossed() and (stack := presolve(self.problem)):
            for finding in stack.findings():
                self.monitor.note(f"presolve: {finding}")
            self.monitor.note(f"presolve: {stack.reduced.n} variables and {stack.reduced.m} constraints are left")
            if outcome := self._solve_reduced(stack, certificates):
                return outcome
            self.monitor.note("solving again without presolve")
            start = self.best.point if worst(self.best.relative()) < USEFUL_START and start else None
        self._driver = Driver(self.problem, self.monitor, start, self._memory, check=self.check)
        return self._driver.solve()

    def _solve_reduced(self, stack: Stack, certificates: Certificates) -> Outcome | None:
        check = PostsolvingCheck(stack, self.check)
        start = self._start and Point(*stack.reduce(*self.check.admissible(self._start)), np.zeros(0))
        self._driver = Driver(stack.reduced, self.monitor, start, self._memory, check=check)
        outcome = self._driver.solve()
        residuals = check.restored(outcome.residuals)
        if outcome.status not in REFUTED:
            return None if outcome.status == "stalled" else outcome._replace(residuals=residuals)
        found = outcome.certificate or {}
        proof = None
        if "y" in found:
            proof = certificates.farkas(stack.restore_farkas(found["y"]), REACH * (1 + abs(residuals.point.x)))
        elif "ray" in found and (ray := certificates.ray(stack.restore_direction(found["ray"]))):
            proof = ray if certificates.proves_unbounded(ray, residuals) else None
        return Outcome(outcome.status, residuals, proof) if proof else None


class PostsolvingCheck(TerminationCheck):
    """A point passes if it does so in the reduced problem, which is cheap to ask, and then in the user's."""

    def __init__(self, stack: Stack, original: TerminationCheck) -> None:
        super().__init__(stack.reduced)
        self.stack = stack
        self.original = original
        self.users_problem = original.problem
        self._polished: list[Residuals] = []
        self._restored: list[tuple[Residuals, Residuals]] = []

    def restored(self, residuals: Residuals) -> Residuals:
        if known := next((whole for part, whole in self._restored if part is residuals), None):
            return known
        point = self.original.admissible(Point(*self.stack.restore(*residuals.point[:3]), np.zeros(0)))
        is_polished = any(residuals is other for other in self._polished)
        whole = self.original.on_active_set(*point) if is_polished else self.original.residuals(*point)
        self._restored = [*self._restored[-1:], (residuals, whole)]
        return whole

    def on_active_set(self, x: Vector, y: Vector, v: Vector) -> Residuals:
        self._polished.append(super().on_active_set(x, y, v))
        return self._polished[-1]

    def passes(self, residuals: Residuals, tol: float, criterion: str = "full", units: Units | None = None) -> bool:
        is_near = super().passes(residuals, tol, criterion, units)
        return is_near and self.original.passes(self.restored(residuals), tol, criterion)

    def rows_suffice(self, residuals: Residuals, tol: float) -> bool:
        return super().rows_suffice(residuals, tol) and self.original.rows_suffice(self.restored(residuals), tol)

    def shortfalls(self, residuals: Residuals, tol: float) -> Shortfalls:
        return self.original.shortfalls(self.restored(residuals), tol)
