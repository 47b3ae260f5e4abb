"""A linear objective under a cap on the hinges:  min c'x  with  g'x + sum (Cx + d)_+ <= limit.

The least value of that row under c'x <= r is a convex, falling, piecewise linear function of r, and an ordinary problem
in which the hinges need no variables. Newton's method finds the r at which it meets the limit, in a few warm solves.
"""

from __future__ import annotations

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import Monitor, Stop
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.terms import HingeTerms
from pmmcli.linalg.matrix import view
from pmmcli.solver.driver import Driver
from pmmcli.solver.memory import Memory
from pmmcli.solver.outcome import Outcome
from pmmcli.solver.termination import Residuals, TerminationCheck

MAX_STEPS = 40
TOL_SHARE = 0.1  # of tol, for each solve
ROUGH = 1e-2  # the tolerance of a solve that is not yet
NEAR = 0.03  # so near to the limit, relatively
ON_LIMIT = 1e-11  # of the row's terms
LAST_STEPS = 2  # towards that, after the test is passed


class CappedDriver:
    """The inner problems have c'x in place of the capped row."""

    def __init__(self, problem: Problem, monitor: Monitor, start: Point | None, memory: Memory) -> None:
        assert problem.capped_row is not None
        self.problem = problem
        self.monitor = monitor
        self.row = problem.capped_row
        self.limit = problem.row_upper[self.row]
        self.check = TerminationCheck(problem)
        self.best = self.check.residuals(*self.check.admissible(start))
        self._memory = memory
        self._warm = start
        g = view(problem.A).take_rows(np.array([self.row])).dense()[0]
        self._inner = problem.with_row(self.row, problem.c, np.inf)._with(c=g, c0=0.0, maximize=False)

    def solve(self) -> Outcome:
        try:
            self.monitor.record(self.problem.sign * self.best.objective, self.best.relative())
            return self._search()
        except Stop as stop:
            return Outcome(stop.args[0], self.best)

    def _search(self) -> Outcome:
        problem = self.problem
        no_hinges = {"C": view(problem.C).take_rows(np.arange(0)), "d": np.zeros(0), "terms": HingeTerms.of(0)}
        uncapped = self._run(self._inner._with(c=problem.c, **no_hinges), None, None)
        cheapest = uncapped.residuals.objective if uncapped.status == "optimal" else -np.inf
        if uncapped.status == "infeasible":
            return self._refuted(np.zeros(problem.hinges))
        safest = self._least(np.inf, self._warm, ROUGH)
        if safest.residuals.objective > self.limit - NEAR * abs(self.limit):
            safest = self._least(np.inf, safest.residuals.point, 0.0)
        if safest.status != "optimal":
            return Outcome("stalled", self.best)
        if safest.residuals.objective > self.limit + self.monitor.settings.tol:
            return self._refuted(safest.residuals.point.v)

        high = problem.c @ safest.residuals.point.x
        low = cheapest if cheapest > -np.inf else high - abs(high) - abs(problem.c).max()
        r = (low + high) / 2
        found = safest
        accuracy = ROUGH
        answers: list[Outcome] = []
        for _ in range(MAX_STEPS):
            found = self._least(r, found.residuals.point, accuracy)
            if found.status != "optimal":
                break
            x, y, v, _ = found.residuals.point
            excess = found.residuals.objective - self.limit
            slope = -y[self.row]
            is_slack = r == cheapest and excess <= TOL_SHARE * self.monitor.settings.tol * abs(self.limit)
            y = uncapped.residuals.point.y if is_slack else self._scaled(y, slope)
            self.best = self.check.residuals(x, y, v)
            if not accuracy and self._passes(self.best):
                exact = self.check.residuals(x, y, v, exact=True)
                is_exact = found.polished and self._passes(exact)
                answers.append(Outcome("optimal", exact if is_exact else self.best, polished=is_exact))
                if abs(excess) <= ON_LIMIT * self.best.row_terms[self.row] or len(answers) > LAST_STEPS:
                    break
            if is_slack and not accuracy:
                break
            accuracy = ROUGH if accuracy and not is_slack and abs(excess) > NEAR * abs(self.limit) else 0.0
            step = excess / slope if slope > 0 else (cheapest - r) / 2
            r = min(max(r + step, cheapest), high)
        return answers[-1] if answers else Outcome("stalled", self.best)

    def _scaled(self, y: Vector, slope: float) -> Vector:
        """The inner multipliers, in the units of our objective."""
        y = y / (slope if slope > 0 else np.inf)
        y[self.row] = -1 / slope if slope > 0 else 0
        return y

    def _passes(self, residuals: Residuals) -> bool:
        tol = self.monitor.settings.tol
        return self.check.is_optimal(residuals, tol) and max(self.check.shortfalls(residuals, tol)) <= 1

    def _least(self, r: float, start: Point | None, accuracy: float) -> Outcome:
        upper = self._inner.row_upper.copy()
        upper[self.row] = r
        return self._run(self._inner._with(row_upper=upper), start, self._memory, accuracy)

    def _run(self, problem: Problem, start: Point | None, memory: Memory | None, accuracy: float = 0.0) -> Outcome:
        """The method that was asked for runs wherever there are hinges."""
        method = {} if memory else {"method": "auto", "linear_solver": "auto"}
        settings = self.monitor.settings
        tol = max(accuracy, TOL_SHARE * settings.tol)
        monitor = self.monitor.auxiliary(tol=tol, polish=settings.polish and not accuracy, criterion="full", **method)
        outcome = Driver(problem, monitor, start, memory).solve()
        self.monitor.method = monitor.method
        if outcome.status in ("interrupted", "time_limit", "iteration_limit"):
            raise Stop(outcome.status)
        return outcome

    def _refuted(self, slopes: Vector) -> Outcome:
        """With these slopes the hinges give a linear row, which the cap implies. The proof is one for that row."""
        linear = self.problem.under_cut(slopes)
        found = self._run(linear, None, None)
        if found.status != "infeasible":
            return Outcome("stalled", self.best)
        self.check = TerminationCheck(linear)
        return Outcome("infeasible", self.best, (found.certificate or {}) | {"slopes": slopes})
