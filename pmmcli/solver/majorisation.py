"""Majorisation-minimisation of [RISK], for a problem with a concave term: solve a convex one above it, and repeat."""

from __future__ import annotations

from dataclasses import replace

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import Monitor, Penalties, Stop
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.solver import proximal_start
from pmmcli.solver.driver import Driver
from pmmcli.solver.memory import Memory
from pmmcli.solver.outcome import Outcome
from pmmcli.solver.termination import Residuals, TerminationCheck, is_stationary

MAX_STEPS = 1000
ROUGH = 1e-3  # the tolerance of a step while steps gain much more than that
TOL_SHARE = 3  # tol over that of the last steps
GAIN_SHARE = 30  # the last gain over the tolerance of the next step


class Majorisation:
    """The log has a row for each step that is judged, and its objective never rises.

    Without a warm start, the concave term's own guesses are tried, or proximal steps lead the way. Steps without a
    proximal term end the solve, since only they can show that a point is stationary.
    """

    def __init__(self, problem: Problem, monitor: Monitor, start: Point | None, memory: Memory) -> None:
        assert problem.concave
        self.problem = problem
        self.concave = problem.concave
        self.monitor = monitor
        self.check = TerminationCheck(problem)
        self._memory = memory
        self._is_warm = start is not None
        self.best = self._touching(start or problem.origin_point())

    def solve(self) -> Outcome:
        try:
            self._record()
            if not self._is_warm:
                self._approach()
            return self._descend()
        except Stop as stop:
            return Outcome(stop.args[0], self.best)

    def _approach(self) -> None:
        for slopes in self.concave.guesses():
            self._offer(self._minimise(slopes, None, max(ROUGH, self.monitor.settings.tol)).residuals.point)
        for point, penalties in proximal_start.points(self.problem, self.monitor, self._memory):
            self._offer(point, penalties)

    def _offer(self, point: Point, penalties: Penalties | None = None) -> None:
        reached = self._touching(point)
        if reached.objective < self.best.objective:
            self.best = reached
            self._is_warm = True
        self._record(penalties)

    def _descend(self) -> Outcome:
        problem = self.problem
        tol = self.monitor.settings.tol
        gain = 1.0
        for steps in range(MAX_STEPS):
            accuracy = max(tol / TOL_SHARE, min(gain / GAIN_SHARE, ROUGH))
            slopes = self.concave.slopes(self.best.point.x, self.best.point.v)
            start = self.best.point if steps or self._is_warm else None
            status, step, certificate, polished, _ = self._minimise(slopes, start, accuracy)
            if status == "infeasible":
                return Outcome(status, step, certificate)
            reached = self._touching(step.point)
            gain = (self.best.objective - reached.objective) / (1 + abs(reached.objective))
            if gain <= tol and is_stationary(problem, slopes, step.point, tol):
                return Outcome("stationary", replace(step, objective=reached.objective), {"slopes": slopes}, polished)
            if self.best.relative()["primal"] > tol:  # an infeasible point is no yardstick
                gain = abs(gain) + tol
            if gain > 0:
                self.best = reached
            if status not in ("optimal", "stalled") or (gain <= 0 and accuracy < tol):
                return Outcome("stalled" if status == "optimal" else status, self.best)
            self._record()
        return Outcome("stalled", self.best)

    def _minimise(self, slopes: Vector, start: Point | None, tol: float) -> Outcome:
        inner = self.monitor.nested(tol=tol, criterion="full")
        outcome = Driver(self.problem.majorant(slopes), inner, start, self._memory).solve()
        self.monitor.method = inner.method
        return outcome

    def _record(self, penalties: Penalties | None = None) -> None:
        self.monitor.record(self.best.objective, self.best.relative(), penalties)
        self.monitor.next_iteration()

    def _touching(self, point: Point) -> Residuals:
        """The point, judged on the convex problem that touches the objective there."""
        point = self.concave.completed(point)
        return TerminationCheck(self.problem.majorant(self.concave.slopes(point.x))).residuals(*point[:3])
