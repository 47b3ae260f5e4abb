"""The search for a verdict on a convex problem: prepare, choose, iterate, map back, verify."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from pmmcli.core.monitor import Monitor, Stop
from pmmcli.core.problem import Origin, Point, Problem, Vector
from pmmcli.methods import choice
from pmmcli.methods.sieve import Method
from pmmcli.optimality import Certificate, Residuals, TerminationCheck, magnitude, worst
from pmmcli.prepare.auxiliary import least_violation, steepest_ray
from pmmcli.prepare.convexity import require_convex
from pmmcli.prepare.prepared import Prepared
from pmmcli.prepare.saddle import Iterate, StandardForm

FEW_STEPS = 14  # the Newton steps in which prox-ssn beats the interior method
# An image is solved to a loose tolerance, but its total is read as a measurement. The rule goes with the convolution
# and not with the model, so that it also holds for a problem file.
KEPT_TOTAL = 5e-7
DIVERGING = 1e4  # the size of scaled multipliers or variables from which their growth is tried as a certificate
STAYS = 0.5  # the share of a residual that an iteration must leave for that


class Outcome(NamedTuple):
    status: str
    assessment: Residuals
    certificate: Certificate | None = None


class Reached(NamedTuple):
    """An iterate, its assessment, and the largest entries of its x and y."""

    iterate: Iterate
    assessment: Residuals
    x: float
    y: float


def search(problem: Problem, monitor: Monitor, start: Point | None = None) -> Outcome:
    attempt = Search(problem, monitor, start)
    try:
        return attempt.decide()
    except Stop as stop:
        return attempt.give_up(*stop.args)


class Search:
    """Runs methods on one problem until the referee accepts a point or a certificate."""

    def __init__(self, problem: Problem, monitor: Monitor, start: Point | None) -> None:
        self.monitor = monitor
        self.settings = monitor.settings
        self.referee = TerminationCheck(problem)
        self.warm = start is not None
        self.start = self._offered(start)

    def _offered(self, start: Point | None) -> Residuals:
        assessment = self.referee.assess(*_admissible(self.referee, start))
        self.monitor.offer(assessment, np.inf if start is None else worst(assessment.residuals()))
        return assessment

    def decide(self) -> Outcome:
        monitor = self.monitor
        problem = self.referee.problem
        require_convex(problem, monitor.check_interrupt)
        if crossed := self.referee.crossed():
            return Outcome("infeasible", self.start, crossed)
        self.prepared = prepared = Prepared(self.referee, self.settings)
        plan = choice.plan(prepared.form, self.settings, self.warm, on_grid=problem.origin.coarser is not None)
        monitor.method = plan.methods[0]
        monitor.note(f"after presolve: {prepared.form.n} variables and {prepared.form.constraints} constraints")
        monitor.note(f"method: {monitor.method}, because {plan.reason}")
        if self._accepts(self.start, {}):
            return Outcome("optimal", self.start)
        if self.settings.presolve and self.settings.shortcuts and (proof := prepared.conflict(self.settings.tol)):
            monitor.note("presolve found rows in conflict")
            return Outcome("infeasible", self.start, proof)
        methods = plan.methods
        start = self.start.point if self.warm else None
        if problem.origin.coarser and not start and monitor.method != "interior" and self.settings.coarse_grids:
            start = self._coarse_start(impatient=len(methods) > 1)
            if start:
                start = self._offered(start).point
            elif len(methods) > 1:
                monitor.note(f"{monitor.method} was slow on a coarser grid")
                methods = methods[::-1]
        for monitor.method in methods:
            if verdict := self._optimise(start and prepared.enter(start)) or self._diagnose(methods):
                return verdict
            monitor.note(f"{monitor.method} stalled")
            start = self.give_up("stalled").assessment.point if monitor.best_error < 0.1 else None
        return self.give_up("stalled")

    def _coarse_start(self, impatient: bool) -> Point | None:
        """The solution on a coarser grid, which starts from that on a still coarser one."""
        settings = self.settings
        counts = self.monitor.counts
        problem = self.referee.problem
        levels = []
        point = None
        while problem.origin.coarser:
            problem, prolonged = problem.origin.coarser()
            levels.append((problem._with(origin=Origin()), prolonged))
        for problem, prolonged in reversed(levels):
            inner = self.monitor.nested(tol=max(settings.tol, 1e-6), criterion="full", method=self.monitor.method)
            steps = counts["ssn"]
            verdict = search(problem, inner, point)
            if verdict.status != "optimal" or (impatient and point and counts["ssn"] - steps > FEW_STEPS):
                return None
            point = prolonged(verdict.assessment.point)
        self.monitor.note(f"started from a coarser grid of {problem.n} variables")
        return point

    def give_up(self, status: str) -> Outcome:
        return Outcome(status, self.monitor.best or self.start)

    def _optimise(self, start: Iterate | None) -> Outcome | None:
        prepared = self.prepared
        form = self.prepared.form
        previous = None
        for iterate in self._iterates(partial(choice.run, self.monitor.method), form, start):
            assessment = prepared.assess(iterate)
            if self._accepts(assessment, iterate.penalties) and (self.settings.shortcuts or not iterate.preliminary):
                return Outcome("optimal", assessment)
            reached = Reached(iterate, assessment, magnitude(iterate.x), magnitude(iterate.y[: form.constraints]))
            if previous and (verdict := self._follow_divergence(reached, previous)):
                return verdict
            previous = reached
        return None

    def _iterates(self, method: Method, form: StandardForm, start: Iterate | None) -> Iterator[Iterate]:
        try:
            self.monitor.next_iteration()
            for iterate in method(form, start, self.monitor) if form.n else [_decided_by_presolve(form)]:
                yield iterate
                self.monitor.next_iteration()
        except FloatingPointError as error:
            self.monitor.note(str(error))

    def _accepts(self, assessment: Residuals, penalties: dict[str, float]) -> bool:
        residuals = assessment.residuals()
        units = self.prepared.units
        self.monitor.record(self.referee.problem.sign * assessment.objective, residuals, penalties)
        if len(self.monitor.rows) > 1:
            self.monitor.offer(assessment, worst(residuals))
        if self.prepared.form.R.matrix_free and residuals["primal"] > KEPT_TOTAL and not self.settings.as_published:
            return False
        return self.referee.is_optimal(assessment, self.settings.tol, self.settings.criterion, units)

    def _follow_divergence(self, now: Reached, before: Reached) -> Outcome | None:
        """Where there is no solution, one residual stays, and the steps of a proximal method tend to a certificate."""
        iterate, new = now[:2]
        previous, old = before[:2]
        if now.y > max(DIVERGING, 1.05 * before.y) and new.largest_violation > STAYS * old.largest_violation:
            for candidate in (iterate.y - previous.y, iterate.y):
                promising = self.prepared.is_near_farkas(candidate, iterate.x)
                if promising and (proof := self.prepared.farkas(candidate, iterate.x)):
                    return Outcome("infeasible", new, proof)
        runs_away = now.x > max(DIVERGING, 1.05 * before.x) and magnitude(new.e) >= STAYS * magnitude(old.e)
        if runs_away and (ray := self.prepared.ray(iterate.x - previous.x)):
            return self._unbounded(ray, self._feasibility())
        return None

    def _diagnose(self, methods: tuple[str, ...]) -> Outcome | None:
        """Asks whether a method stalled because the problem has no solution."""
        hands_over = self.monitor.method not in ("interior", "active-set", methods[-1])
        if self.monitor.best_error < 10 * self.settings.tol or hands_over or self.monitor.method == "dual-alm":
            return None
        feasibility = self._feasibility()
        if feasibility is None or feasibility.status == "infeasible":
            return feasibility
        if not self.prepared.form.c.any():  # every other term is bounded below
            return None
        for iterate in self._auxiliary(steepest_ray(self.prepared.form), "a ray"):
            if ray := self.prepared.ray(iterate.x):
                return self._unbounded(ray, feasibility)
        return None

    def _feasibility(self) -> Outcome | None:
        """A proof of infeasibility, or a feasible point under the status `feasible`."""
        prepared = self.prepared
        form = least_violation(self.prepared.form)
        for iterate in self._auxiliary(form, "a feasible point"):
            assessment = prepared.assess(Iterate(iterate.x, np.zeros(prepared.form.m)))
            if proof := prepared.farkas(iterate.y, iterate.x):
                return Outcome("infeasible", assessment, proof)
            # The test of the primal residual is relative to x, and would pass any x that is large enough.
            allowed = 1e-3 * self.settings.tol * np.minimum(prepared.units.rows, 1) + 1e-13 * assessment.row_terms
            if (assessment.violation <= allowed).all():
                return Outcome("feasible", assessment)
        return None

    def _unbounded(self, ray: Certificate, feasibility: Outcome | None) -> Outcome | None:
        if feasibility is None or feasibility.status == "infeasible":
            return feasibility
        holds = self.referee.proves_unbounded(ray, feasibility.assessment, self.settings.tol)
        return Outcome("unbounded", feasibility.assessment, ray) if holds else None

    def _auxiliary(self, form: StandardForm, goal: str) -> Iterator[Iterate]:
        self.monitor.note(f"looking for {goal}")
        for iterate in self._iterates(choice.METHODS[self.monitor.method], form, None):
            self.monitor.record(np.nan, {}, iterate.penalties)
            yield iterate


def _decided_by_presolve(form: StandardForm) -> Iterate:
    """With no variable left, a hinge is on or off, and a remaining constraint is violated."""
    violated = np.sign(np.clip(0, form.lower, form.upper)) if form.penalty < np.inf else 0 * form.lower.clip(0, 0)
    return form.iterate(np.zeros(0), np.concatenate([-violated, form.width * (form.kink < 0)]))


def _admissible(referee: TerminationCheck, start: Point | None) -> tuple[Vector, Vector, Vector]:
    """The start, or the origin, moved inside the bounds and the boxes of the multipliers."""
    problem = referee.problem
    if start is None:
        return problem.origin_point()[:3]
    x, y, v = (np.nan_to_num(np.array(vector, float)) for vector in start[:3])
    return np.clip(x, problem.lb, problem.ub), referee.admitted(y), np.clip(v, 0, 1)
