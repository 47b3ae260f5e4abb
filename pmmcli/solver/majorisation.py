"""Majorisation-minimisation of [RISK], for a problem with a concave term: solve under its tangent, and repeat."""

from __future__ import annotations

from dataclasses import replace

from pmmcli.core.monitor import Monitor, Stop
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.solver.driver import Driver
from pmmcli.solver.memory import Memory
from pmmcli.solver.outcome import Outcome
from pmmcli.solver.termination import Residuals, TerminationCheck, is_stationary

MAX_STEPS = 1000
ROUGH = 1e-3  # the tolerance of a step while steps gain much more than that
TOL_SHARE = 3  # tol over that of the last steps
GAIN_SHARE = 30  # the last gain over the tolerance of the next step


class Majorisation:
    """From zero, unless there is a warm start. The log has one row a step, and its objective never rises."""

    def __init__(self, problem: Problem, monitor: Monitor, start: Point | None, memory: Memory) -> None:
        self.problem = problem
        self.monitor = monitor
        self.check = TerminationCheck(problem)
        self._memory = memory
        self._is_warm = start is not None
        self.best = self._touching(start or problem.origin_point())

    def solve(self) -> Outcome:
        try:
            return self._descend()
        except Stop as stop:
            return Outcome(stop.args[0], self.best)

    def _descend(self) -> Outcome:
        problem = self.problem
        monitor = self.monitor
        assert problem.concave
        tol = monitor.settings.tol
        gain = 1.0
        for steps in range(MAX_STEPS):
            monitor.record(self.best.objective, self.best.relative())
            monitor.next_iteration()
            inner = monitor.nested(tol=max(tol / TOL_SHARE, min(gain / GAIN_SHARE, ROUGH)), criterion="full")
            slopes = problem.concave.slopes(self.best.point.x, self.best.point.v)
            start = self.best.point if steps or self._is_warm else None
            status, step, certificate, polished, _ = Driver(
                problem.majorant(slopes), inner, start, self._memory
            ).solve()
            monitor.method = inner.method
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
            if status not in ("optimal", "stalled") or (gain <= 0 and inner.settings.tol < tol):
                return Outcome("stalled" if status == "optimal" else status, self.best)
        return Outcome("stalled", self.best)

    def _touching(self, point: Point) -> Residuals:
        """The point, judged on the convex problem that touches the objective there."""
        assert self.problem.concave
        return TerminationCheck(self.problem.majorant(self.problem.concave.slopes(point.x))).residuals(*point[:3])
