"""The Solver: a problem, its settings, and what can be kept from one solve to the next."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pmmcli.core.errors import InputError
from pmmcli.core.monitor import Monitor
from pmmcli.core.options import parse
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem, updated
from pmmcli.core.result import Result
from pmmcli.core.settings import Settings
from pmmcli.core.status import REFUTED
from pmmcli.linalg import machine
from pmmcli.solver import conflict, vertex
from pmmcli.solver.blocks import BlockDriver
from pmmcli.solver.capped import CappedDriver
from pmmcli.solver.certificates import Certificates
from pmmcli.solver.domain import Domain
from pmmcli.solver.majorisation import Majorisation
from pmmcli.solver.memory import Memory
from pmmcli.solver.messages import explain
from pmmcli.solver.outcome import Outcome
from pmmcli.solver.paper_measures import paper_measures, reported_measures
from pmmcli.solver.presets import effective
from pmmcli.solver.presolved import PresolvedDriver
from pmmcli.solver.warm_start import starting_point


def solve(problem: Problem, *, warm_start: Any = None, **settings: Any) -> Result:
    """Solves a problem once.

    Args:
        problem: From `Problem` or `load`.
        warm_start: An earlier Result of the same shape, or a vector x.
        **settings: Such as `tol`, `method` and `time_limit`. The manual lists them all.

    Raises:
        InputError: A setting is wrong, the problem is not convex, or a model has no minimiser.
    """
    return Solver(problem, **settings).solve(warm_start)


class Solver:
    """Solves a sequence of similar problems. It keeps its scaling, its ordering and its last answer while they hold.

    Args:
        problem: From `Problem` or `load`.
        **settings: As for `solve`.

    Attributes:
        problem: The problem as it stands after every update.
        settings: The settings, with their defaults filled in.
    """

    def __init__(self, problem: Problem, **settings: Any) -> None:
        self.problem = _as_problem(problem)
        self.settings = parse(Settings, settings, "setting")
        self._monitor = Monitor(self.settings)
        self._memory = Memory()
        self._threads = self.settings.threads or machine.usual_threads()
        self._last: Result | None = None

    def update(self, problem: Problem | None = None, /, **vectors: Any) -> None:
        """Changes the problem for the next solve.

        Args:
            problem: A whole new problem. Whatever it shares with the old one is still reused.
            **vectors: Any of `c`, `c0`, `b`, `row_lower`, `row_upper`, `d`, `D`, `lb` and `ub`, as for `Problem`.
        """
        problem = self.problem if problem is None else _as_problem(problem)
        self.problem = updated(problem, vectors) if vectors else problem

    def solve(self, warm_start: Any = None, callback: Callable[[dict[str, Any]], None] | None = None) -> Result:
        """Solves the problem as it stands.

        Args:
            warm_start: A Result or a vector x. By default the last result is the start, and False starts afresh.
            callback: Is called with each new row of the log.
        """
        monitor = self._monitor
        monitor.settings = effective(self.settings, self.problem)
        monitor.on_row = callback
        monitor.start()
        try:
            with machine.using(self._threads), np.errstate(all="ignore"):
                result = self._result(self._optimise(self._start(warm_start)))
        finally:
            self._monitor = Monitor(monitor.settings)
        self._last = None if result.status in REFUTED else result
        return result

    def interrupt(self) -> None:
        """Ends the running solve, or else the next, as "interrupted". Safe in a signal handler or another thread."""
        self._monitor.interrupt()

    def snapshot(self) -> Result:
        """Inside a callback: the result that an interruption would return now."""
        return self._result(Outcome("interrupted", self._running.best))

    def _start(self, given: Any) -> Point | None:
        if given is None and self._last:
            return starting_point(self.problem, self._last, required=False)
        return None if given is None or given is False else starting_point(self.problem, given)

    def _optimise(self, start: Point | None) -> Outcome:
        self._domain = Domain(self.problem)
        problem = self._domain.problem
        start = start and self._domain.extend(start)
        self._running = _driver_for(problem)(problem, self._monitor, start, self._memory)
        outcome = self._running.solve()
        if outcome.status == "infeasible" and "y" in (outcome.certificate or {}):
            return self._with_fewer_rows(outcome)
        if outcome.status != "interrupted" and (cause := problem.interpreter.no_minimiser(outcome.residuals.point.x)):
            raise InputError(cause, file=problem.origin.input)
        if outcome.status == "optimal" and self.settings.vertex:
            return vertex.at_vertex(problem, outcome, self._monitor)
        return outcome

    def _with_fewer_rows(self, outcome: Outcome) -> Outcome:
        assert outcome.certificate
        certificates = Certificates(self._running.check, self.settings.tol)
        reach = 1 + abs(outcome.residuals.point.x)
        smaller = conflict.reduced(certificates, outcome.certificate, reach, self._monitor)
        return outcome._replace(certificate=outcome.certificate | smaller)

    def _result(self, outcome: Outcome) -> Result:
        problem = self._domain.problem
        monitor = self._monitor
        status, residuals, certificate, polished, _ = outcome
        point, certificate = self._domain.split(residuals.point, certificate or {})
        is_refuted = status in REFUTED
        check = self._running.check
        message = explain(outcome, check, self.settings)
        rule = self.settings.paper_rule(monitor.method)
        seconds = monitor.seconds
        return Result(
            status,
            None if is_refuted else problem.sign * residuals.objective + 0.0,
            *point,
            Ax=residuals.Ax[: len(point.y)],
            residuals=residuals.relative(),
            kkt=paper_measures("kkt", problem, residuals),
            iterations=monitor.counts,
            seconds={"read": 0.0, "solve": seconds, "total": seconds},
            method=monitor.method,
            message=message,
            model={} if is_refuted else problem.interpreter.outputs(point.x),
            certificate=certificate,
            log=monitor.rows,
            settings=self.settings,
            origin=self.problem.origin,
            polished=polished,
            maximize=problem.maximize,
            paper=reported_measures(rule, problem, residuals) if self.settings.follows_paper else {},
        )


def _driver_for(problem: Problem) -> type[Majorisation | CappedDriver | BlockDriver | PresolvedDriver]:
    if problem.concave:
        return Majorisation
    if problem.capped_row is not None:
        return CappedDriver
    return BlockDriver if problem.structure and problem.structure.blocks > 1 else PresolvedDriver


def _as_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must come from pmmcli.Problem or pmmcli.load, but is a {type(problem).__name__}")
    return problem
