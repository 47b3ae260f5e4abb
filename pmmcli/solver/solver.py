"""The Solver: a problem, its settings, and what can be kept from one solve to the next."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import InputError
from pmmcli.core.monitor import Monitor, Stop
from pmmcli.core.options import parse
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem, updated
from pmmcli.core.result import Result
from pmmcli.core.settings import Settings
from pmmcli.core.status import INFEASIBLE_OR_UNBOUNDED, LIMITS, SOLVED
from pmmcli.linalg import machine
from pmmcli.methods.dual_alm.measures import further_measures
from pmmcli.optimality.certificates import Certificates
from pmmcli.optimality.domain import Domain
from pmmcli.optimality.judge import Outcome
from pmmcli.optimality.paper_measures import paper_measures
from pmmcli.solver import conflict, vertex
from pmmcli.solver.cache import Cache
from pmmcli.solver.messages import explain
from pmmcli.solver.plan import presolved
from pmmcli.solver.presets import effective
from pmmcli.solver.run import Run
from pmmcli.solver.warm_start import padded, starting_point

log = logging.getLogger(__name__)
AUXILIARY_ITERATIONS = 100  # of a solve that a model asks for


def solve(problem: Problem, *, warm_start: Any = None, **settings: Any) -> Result:
    """Solves a problem once.

    Args:
        problem: From `Problem` or `load`.
        warm_start: An earlier Result of the same shape, or a vector x.
        **settings: Such as `tol`, `method` and `time_limit`. The manual lists them all.

    Raises:
        InputError: A setting is wrong, the problem is not convex, or a model has no minimiser.
    """
    return Solver(problem, **settings)._solve(warm_start)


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
        self._cache = Cache()
        self._run: Run | None = None
        self._last: Result | None = None

    def update(self, problem: Problem | None = None, /, **vectors: Any) -> None:
        """Changes the problem for the next solve.

        Args:
            problem: A whole new problem. Whatever it shares with the old one is still reused. If it has further
                rows or variables after the old ones, the solve still starts from the last point.
            **vectors: Any of `c`, `c0`, `b`, `row_lower`, `row_upper`, `d`, `D`, `lb` and `ub`, as for `Problem`.
        """
        problem = self.problem if problem is None else _as_problem(problem)
        self.problem = updated(problem, vectors) if vectors else problem

    def solve(self, warm_start: Any = None, callback: Callable[[dict[str, Any]], None] | None = None) -> Result:
        """Solves the problem as it stands.

        Args:
            warm_start: A Result or a vector x. None or True means the last result, and False starts afresh.
            callback: Is called with each new row of the log.
        """
        self._cache.watch(self.problem)
        return self._solve(warm_start, callback)

    def _solve(self, warm_start: Any, callback: Callable[[dict[str, Any]], None] | None = None) -> Result:
        """For callers that never overwrite an array, which saves a pass over the data."""
        with self._watched(callback) as monitor:
            result = self._result(self._optimise(self._start(warm_start)))
        if idle := [name for name in self.settings.papers_parameters if name not in monitor.heeded]:
            log.warning("%s had no effect on %s; choose a method that has it", ", ".join(idle), result.method)
        self._last = None if result.status in INFEASIBLE_OR_UNBOUNDED else result
        return result

    def _minimiser(self, warm_start: Any) -> tuple[Vector | None, list[dict[str, Any]]]:
        """The x of a solve that succeeds, and the stages, without the cost of a Result."""
        with self._watched(None) as monitor:
            monitor.is_read = False
            outcome = self._optimise(self._start(warm_start))
        return outcome.residuals.point.x if outcome.status in SOLVED else None, monitor.stages

    @contextmanager
    def _watched(self, callback: Callable[[dict[str, Any]], None] | None) -> Iterator[Monitor]:
        monitor = self._monitor
        monitor.settings = effective(self.settings, self.problem)
        monitor.on_row = callback
        monitor.start()
        try:
            with machine.using(self.settings.threads), np.errstate(all="ignore"):
                yield monitor
        finally:
            self._run = None
            self._monitor = Monitor(monitor.settings)

    def interrupt(self) -> None:
        """Ends the running solve, or else the next, as "interrupted". Safe in a signal handler or another thread."""
        self._monitor.interrupt()

    def snapshot(self) -> Result:
        """Inside a callback: the result that an interruption would return now."""
        if self._run is None:
            raise InputError("no solve is running; call snapshot() inside the callback of solve()")
        return self._result(Outcome("interrupted", self._run.best))

    def _start(self, given: Any) -> Point | None:
        if given is None or given is True:
            last = self._last
            if last is None:
                return None
            return starting_point(self.problem, last, required=False) or padded(self.problem, last.point)
        return None if given is False else starting_point(self.problem, given)

    def _optimise(self, start: Point | None) -> Outcome:
        self._domain = Domain(self.problem)
        problem = self._domain.problem
        monitor = self._monitor
        self._run = run = Run(problem, monitor, start and self._domain.extend(start), self._cache)
        try:
            self._cache.require_convex(problem, monitor.check_interrupt)
        except Stop as stop:
            return Outcome(stop.args[0], run.first)
        outcome = run.outcome(presolved(run.profile, monitor.settings))
        if outcome.status == "infeasible" and "y" in (outcome.certificate or {}) and not problem.terms.groups:
            return _with_fewer_rows(run, outcome)
        try:
            if outcome.status not in LIMITS:
                _require_minimiser(run, outcome)
        except Stop as stop:
            return Outcome(stop.args[0], outcome.residuals)
        return vertex.at_vertex(run, outcome) if outcome.status == "optimal" and self.settings.vertex else outcome

    def _result(self, outcome: Outcome) -> Result:
        assert self._run
        problem = self._domain.problem
        monitor = self._monitor
        status, residuals, certificate, polished, _ = outcome
        message = explain(outcome, self._run.test.for_certificate(certificate or {}), self.settings)
        point, certificate = self._domain.split(residuals.point, certificate or {})
        has_no_optimum = status in INFEASIBLE_OR_UNBOUNDED
        paper = {}
        if self.settings.follows_paper:
            rule = self.settings.paper_rule(monitor.method)
            paper = paper_measures(rule, problem, residuals)
            paper |= further_measures(problem, residuals) if rule == "dual-alm" and not problem.concave else {}
        is_weak = status == "optimal" and self.settings.criterion != "full"
        full_test = self._run.test.is_optimal(residuals, self.settings.tol) if is_weak else status in SOLVED
        seconds = monitor.seconds
        return Result(
            status,
            None if has_no_optimum else problem.sign * residuals.objective + 0.0,
            *point,
            Ax=residuals.Ax[: len(point.y)],
            residuals=residuals.relative(),
            kkt=self._run.test.kkt(residuals),
            iterations=dict(monitor.counts),
            seconds={"read": 0.0, "solve": seconds, "total": seconds},
            method=monitor.method,
            message=message,
            model={} if has_no_optimum else problem.hooks.outputs(point.x),
            certificate=certificate,
            log=monitor.rows,
            settings=self.settings,
            origin=self.problem.origin,
            polished=polished,
            maximize=problem.maximize,
            paper=paper,
            stages=monitor.stages,
            full_test=full_test,
            size=self.problem.size,
        )


def _require_minimiser(run: Run, outcome: Outcome) -> None:
    def minimise(problem: Problem) -> Vector | None:
        monitor = run.monitor.nested(**vars(Settings(max_iter=AUXILIARY_ITERATIONS, shortcuts=False)))
        found = run.solve(problem, None, monitor, label="search for a ray of the loss")
        return found.residuals.point.x if found.status == "optimal" else None

    problem = run.problem
    if cause := problem.hooks.no_minimiser(problem, outcome.residuals.point.x, minimise):
        raise InputError(cause, file=problem.origin.input)


def _with_fewer_rows(run: Run, outcome: Outcome) -> Outcome:
    assert outcome.certificate
    certificates = Certificates(run.test.for_certificate(outcome.certificate), run.settings.tol)
    smaller = conflict.reduced(certificates, outcome.certificate, 1 + abs(outcome.residuals.point.x), run)
    return outcome._replace(certificate=outcome.certificate | smaller)


def _as_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"problem must come from pmmcli.Problem or pmmcli.load, but is a {type(problem).__name__}")
    return problem
