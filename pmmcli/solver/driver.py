"""Runs methods on one convex problem until the checks accept a point or a certificate."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial

from pmmcli.core.monitor import Monitor, Penalties, Stop
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.methods import method_named
from pmmcli.presolve.standard_form import Iterate
from pmmcli.solver import selection
from pmmcli.solver.certificates import Certificates
from pmmcli.solver.convexity import require_convex
from pmmcli.solver.diagnosis import Diagnosis
from pmmcli.solver.iteration import iterates
from pmmcli.solver.multigrid import coarse_start
from pmmcli.solver.outcome import Outcome
from pmmcli.solver.reformulation import Reformulation
from pmmcli.solver.termination import Residuals, TerminationCheck, worst

KEPT_TOTAL = 5e-7  # an image is solved to a loose tolerance, but its total is read as a measurement
USEFUL_START = 0.1  # the largest residual of a point from which the next method goes on
NEARLY_SOLVED = 10  # times tol: a problem with such a point has a solution

Reformulate = Callable[[Problem], Reformulation]


class Driver:
    def __init__(
        self, problem: Problem, monitor: Monitor, start: Point | None, reformulate: Reformulate | None = None
    ) -> None:
        self.problem = problem
        self.monitor = monitor
        self.settings = settings = monitor.settings
        self.check = TerminationCheck(problem)
        self._reformulate = reformulate or partial(Reformulation, settings=settings)
        # A method or a linear solver that was asked for must run, even where presolve or a start has the answer.
        self._takes_shortcuts = settings.method == settings.linear_solver == "auto"
        self._is_warm = start is not None
        self.best = self._first = self.check.residuals(*self.check.admissible(start))
        self._best_error = worst(self.best.relative()) if start else math.inf

    def solve(self) -> Outcome:
        try:
            return self._conclusion() or Outcome("stalled", self.best)
        except Stop as stop:
            return Outcome(stop.args[0], self.best)

    def _conclusion(self) -> Outcome | None:
        require_convex(self.problem, self.monitor.check_interrupt)
        certificates = Certificates(self.check)
        if crossed := certificates.crossed():
            return Outcome("infeasible", self._first, crossed)
        self.reformulation = self._reformulate(self.problem)
        self.diagnosis = Diagnosis(self.reformulation, certificates, self.monitor)
        methods = self._plan()
        return self._without_iterations() or self._run_in_turn(*self._start(methods))

    def _plan(self) -> tuple[str, ...]:
        form = self.reformulation.form
        plan = selection.plan(form, self.settings, self._is_warm)
        self.monitor.method = plan.methods[0]
        self.monitor.note(f"after presolve: {form.n} variables and {form.constraints} constraints")
        self.monitor.note(f"method: {plan.methods[0]}, because {plan.reason}")
        return plan.methods

    def _without_iterations(self) -> Outcome | None:
        if self._accepts(self._first, None):
            return Outcome("optimal", self._first)
        if self.settings.presolve and self._takes_shortcuts and (proof := self.diagnosis.plain_conflict()):
            self.monitor.note("presolve found rows in conflict")
            return Outcome("infeasible", self._first, proof)
        return None

    def _start(self, methods: tuple[str, ...]) -> tuple[tuple[str, ...], Point | None]:
        """The methods, reversed if the first is slow on a coarser grid, and their start."""
        hierarchy = self.reformulation.form.structure.hierarchy
        if self._is_warm or not (hierarchy and self.settings.coarse_start) or methods[0] == "interior":
            return methods, self._first.point if self._is_warm else None
        if start := coarse_start(hierarchy, self.monitor, _solve_nested, impatient=len(methods) > 1):
            residuals = self.check.residuals(*self.check.admissible(start))
            self._update_best(residuals)
            return methods, residuals.point
        if len(methods) > 1:
            self.monitor.note(f"{methods[0]} was slow on a coarser grid")
        return methods[::-1], None

    def _run_in_turn(self, methods: tuple[str, ...], start: Point | None) -> Outcome | None:
        for name in methods:
            self.monitor.method = name
            if outcome := self._run(name, start and self.reformulation.reduce(start)):
                return outcome
            may_search = method_named(name).finds_certificates or (name == methods[-1] and name != "dual-alm")
            is_nearly_solved = self._best_error < NEARLY_SOLVED * self.settings.tol
            if may_search and not is_nearly_solved and (outcome := self.diagnosis.search(method_named(name))):
                return outcome
            self.monitor.note(f"{name} stalled")
            start = self.best.point if self._best_error < USEFUL_START else None
        return None

    def _run(self, name: str, start: Iterate | None) -> Outcome | None:
        self.diagnosis.forget()
        for iterate in self._iterates(name, start):
            residuals = self.check.residuals(*self.reformulation.restore(iterate))
            if self._accepts(residuals, iterate.penalties) and (self._takes_shortcuts or not iterate.preliminary):
                return Outcome("optimal", residuals)
            if outcome := self.diagnosis.follow(iterate, residuals, method_named(name)):
                return outcome
        return None

    def _iterates(self, name: str, start: Iterate | None) -> Iterator[Iterate]:
        return iterates(partial(selection.accelerated, name), self.reformulation.form, start, self.monitor)

    def _accepts(self, residuals: Residuals, penalties: Penalties | None) -> bool:
        relative = residuals.relative()
        if self.monitor.rows:
            self._update_best(residuals)
        self.monitor.record(self.problem.sign * residuals.objective, relative, penalties)
        if self.reformulation.form.structure.image and relative["primal"] > KEPT_TOTAL and self.settings.scaling:
            return False
        return self.check.is_optimal(residuals, self.settings.tol, self.settings.criterion, self.reformulation.units)

    def _update_best(self, residuals: Residuals) -> None:
        if (error := worst(residuals.relative())) < self._best_error:
            self.best = residuals
            self._best_error = error


def _solve_nested(problem: Problem, monitor: Monitor, start: Point | None) -> Outcome:
    return Driver(problem, monitor, start).solve()
