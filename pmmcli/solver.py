"""Prepare, choose, iterate, map back, verify."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pmmcli.errors import InputError, listing
from pmmcli.linalg import machine
from pmmcli.methods import choice
from pmmcli.methods.sieve import Method
from pmmcli.monitor import Monitor, Stop
from pmmcli.optimality import Assessment, Certificate, Referee, worst
from pmmcli.options import parse
from pmmcli.prepare.auxiliary import least_violation, steepest_ray
from pmmcli.prepare.convexity import require_convex
from pmmcli.prepare.prepared import Prepared
from pmmcli.prepare.saddle import Iterate, Saddle
from pmmcli.problem import Point, Problem
from pmmcli.result import REFUTED, Result
from pmmcli.settings import Settings

DIVERGING = 1e4  # the size of scaled multipliers or variables from which their growth is tried as a certificate


class Verdict(NamedTuple):
    status: str
    assessment: Assessment
    certificate: Certificate | None = None


def solve(problem: Problem, *, warm_start: Result | None = None, **settings: Any) -> Result:
    """Solves (P). The keywords are the settings, such as `tol`, `method` and `time_limit`."""
    start = warm_start and Point(warm_start.x, warm_start.y, warm_start.v, warm_start.z)
    return run(problem, Monitor(parse(Settings, settings, "setting")), start)


def run(problem: Problem, monitor: Monitor, start: Point | None = None) -> Result:
    monitor.start()
    with machine.using(monitor.settings.threads), np.errstate(all="ignore"):
        search = Search(problem, monitor, start)
        try:
            verdict = search.decide()
        except Stop as stop:
            verdict = search.give_up(*stop.args)
        return _result(verdict, search.referee, monitor)


class Search:
    """Runs methods on one problem until the referee accepts a point or a certificate."""

    def __init__(self, problem: Problem, monitor: Monitor, start: Point | None) -> None:
        self.monitor, self.settings, self.referee = monitor, monitor.settings, Referee(problem)
        self.warm = start is not None
        self.start = self.referee.assess(*_admissible(problem, start))
        monitor.offer(self.start, np.inf if start is None else worst(self.start.residuals()))

    def decide(self) -> Verdict:
        monitor, problem = self.monitor, self.referee.problem
        require_convex(problem, monitor.pause)
        if crossed := self.referee.crossed():
            return Verdict("infeasible", self.start, crossed)
        self.prepared = prepared = Prepared(self.referee, self.settings)
        plan = choice.plan(prepared.saddle, self.settings, self.warm)
        monitor.method = plan.methods[0]
        monitor.note(f"after presolve: {prepared.saddle.n} variables and {prepared.saddle.constraints} constraints")
        monitor.note(f"method: {monitor.method}, because {plan.reason}")
        if self._accepts(self.start, {}):
            return Verdict("optimal", self.start)
        start = prepared.enter(self.start.point) if self.warm else None
        for monitor.method in plan.methods:
            if verdict := self._optimise(start) or self._diagnose():
                return verdict
            monitor.note(f"{monitor.method} stalled")
            start = prepared.enter(self.give_up("stalled").assessment.point) if monitor.best_error < 0.1 else None
        return self.give_up("stalled")

    def give_up(self, status: str) -> Verdict:
        return Verdict(status, self.monitor.best or self.start)

    def _optimise(self, start: Iterate | None) -> Verdict | None:
        prepared, saddle, previous = self.prepared, self.prepared.saddle, None
        for iterate in self._iterates(choice.runner(self.monitor.method, saddle, self.settings), saddle, start):
            assessment = prepared.assess(iterate)
            if self._accepts(assessment, iterate.penalties):
                return Verdict("optimal", assessment)
            if previous and (verdict := self._follow_divergence(iterate, previous, assessment)):
                return verdict
            previous = iterate
        return None

    def _iterates(self, method: Method, saddle: Saddle, start: Iterate | None) -> Iterator[Iterate]:
        try:
            self.monitor.next_iteration()
            for iterate in method(saddle, start, self.monitor) if saddle.n else [_decided_by_presolve(saddle)]:
                yield iterate
                self.monitor.next_iteration()
        except FloatingPointError as error:
            self.monitor.note(str(error))

    def _accepts(self, assessment: Assessment, penalties: dict[str, float]) -> bool:
        residuals, units = assessment.residuals(), self.prepared.units
        self.monitor.record(self.referee.problem.sign * assessment.objective, residuals, penalties)
        if len(self.monitor.rows) > 1:
            self.monitor.offer(assessment, worst(residuals))
        return self.referee.is_optimal(assessment, self.settings.tol, self.settings.criterion, units)

    def _follow_divergence(self, iterate: Iterate, previous: Iterate, assessment: Assessment) -> Verdict | None:
        """Where there is no solution, the steps of a proximal method tend to a certificate."""
        m = self.prepared.saddle.constraints
        y, old_y, x, old_x = (abs(v).max(initial=0) for v in (iterate.y[:m], previous.y[:m], iterate.x, previous.x))
        if y > max(DIVERGING, 1.05 * old_y):
            for candidate in (iterate.y - previous.y, iterate.y):
                if proof := self.prepared.farkas(candidate, iterate.x):
                    return Verdict("infeasible", assessment, proof)
        if x > max(DIVERGING, 1.05 * old_x) and (ray := self.prepared.ray(iterate.x - previous.x)):
            return self._unbounded(ray, self._feasibility())
        return None

    def _diagnose(self) -> Verdict | None:
        """Asks whether a method stalled because the problem has no solution."""
        if self.monitor.best_error < 10 * self.settings.tol:
            return None
        feasibility = self._feasibility()
        if feasibility is None or feasibility.status == "infeasible":
            return feasibility
        for iterate in self._auxiliary(steepest_ray(self.prepared.saddle), "a ray"):
            if ray := self.prepared.ray(iterate.x):
                return self._unbounded(ray, feasibility)
        return None

    def _feasibility(self) -> Verdict | None:
        """A proof of infeasibility, or a feasible point under the status `feasible`."""
        prepared, saddle = self.prepared, least_violation(self.prepared.saddle)
        for iterate in self._auxiliary(saddle, "a feasible point"):
            assessment = prepared.assess(Iterate(iterate.x, np.zeros(prepared.saddle.m)))
            if proof := prepared.farkas(iterate.y, iterate.x):
                return Verdict("infeasible", assessment, proof)
            # The test of the primal residual is relative to x, and would pass any x that is large enough.
            allowed = 1e-3 * self.settings.tol * np.minimum(prepared.units.rows, 1) + 1e-13 * assessment.row_terms
            if (assessment.violation <= allowed).all():
                return Verdict("feasible", assessment)
        return None

    def _unbounded(self, ray: Certificate, feasibility: Verdict | None) -> Verdict | None:
        if feasibility is None or feasibility.status == "infeasible":
            return feasibility
        holds = self.referee.proves_unbounded(ray, feasibility.assessment, self.settings.tol)
        return Verdict("unbounded", feasibility.assessment, ray) if holds else None

    def _auxiliary(self, saddle: Saddle, goal: str) -> Iterator[Iterate]:
        self.monitor.note(f"looking for {goal}")
        for iterate in self._iterates(choice.METHODS[self.monitor.method], saddle, None):
            self.monitor.record(np.nan, {}, iterate.penalties)
            yield iterate


def _decided_by_presolve(saddle: Saddle) -> Iterate:
    """With no variable left, a hinge is on or off, and a remaining constraint is violated."""
    violated = np.sign(np.clip(0, saddle.lower, saddle.upper)) if saddle.penalty < np.inf else 0 * saddle.lower.clip(0, 0)
    return Iterate(np.zeros(0), np.concatenate([-violated, saddle.width * (saddle.kink < 0)]))


def _admissible(problem: Problem, start: Point | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The start, or the origin, moved inside the bounds and the boxes of the multipliers."""
    sizes = problem.n, problem.m, problem.hinges
    x, y, v = map(np.zeros, sizes) if start is None else map(np.nan_to_num, start[:3])
    if (len(x), len(y), len(v)) != sizes:
        raise InputError(
            f"the warm start has {len(x)} variables, {len(y)} constraints and {len(v)} hinges, "
            f"but the problem has {sizes[0]}, {sizes[1]} and {sizes[2]}; start from a solution of the same shape"
        )
    y = np.where(np.where(y > 0, problem.row_lower > -np.inf, problem.row_upper < np.inf), y, 0.0)
    return np.clip(x, problem.lb, problem.ub), y, np.clip(v, 0, 1)


def _result(verdict: Verdict, referee: Referee, monitor: Monitor) -> Result:
    problem, (status, assessment, certificate) = referee.problem, verdict
    kkt, seconds, outputs = referee.kkt(assessment), monitor.seconds, problem.origin.outputs
    return Result(
        status,
        None if status in REFUTED else problem.sign * assessment.objective + 0.0,
        *assessment.point,
        Ax=assessment.Ax,
        residuals=assessment.residuals(),
        kkt=kkt,
        iterations=monitor.counts,
        seconds={"read": 0.0, "solve": seconds, "total": seconds},
        method=monitor.method,
        message=_explain(verdict, problem, monitor.settings),
        model=outputs(assessment.point.x) if outputs and status not in REFUTED else {},
        certificate=certificate or {},
        log=monitor.rows,
        settings=monitor.settings,
        origin=problem.origin,
    )


def _explain(verdict: Verdict, problem: Problem, settings: Settings) -> str:
    origin, certificate = problem.origin, verdict.certificate or {}

    def largest(vector: np.ndarray) -> np.ndarray:
        return np.argsort(-abs(vector), kind="stable")[: np.count_nonzero(abs(vector) > 1e-9 * abs(vector).max())]

    if "crossed" in certificate:
        return f"the lower limit of {certificate['crossed']} exceeds its upper limit"
    if verdict.status == "infeasible" and origin.why_infeasible:
        return origin.why_infeasible()
    if verdict.status == "infeasible":
        rows, bounds = largest(certificate["y"]), largest(certificate["z"])
        text = f"these rows conflict: {listing(map(origin.row, rows))}"
        return f"{text}; with the bounds on {listing(map(origin.variable, bounds))}" if len(bounds) else text
    if verdict.status == "unbounded":
        return f"the objective improves without end along {listing(map(origin.variable, largest(certificate['ray'])))}"
    if verdict.status == "stalled":
        return f"no more progress towards tol = {settings.tol:g}; the best point is returned with its true residuals"
    return ""
