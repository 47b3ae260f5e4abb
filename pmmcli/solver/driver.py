"""Runs methods on one convex problem until the checks accept a point or a certificate."""

from __future__ import annotations

import math
from functools import cached_property, partial

from pmmcli.core.monitor import Monitor, Penalties, Stop
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.status import REFUTED
from pmmcli.methods import method_named
from pmmcli.methods.method import Patience
from pmmcli.presolve.standard_form import Iterate
from pmmcli.solver import selection
from pmmcli.solver.certificates import Certificates
from pmmcli.solver.diagnosis import Diagnosis
from pmmcli.solver.endgame import EXACT, Endgame
from pmmcli.solver.iteration import iterates
from pmmcli.solver.memory import Memory
from pmmcli.solver.multigrid import coarse_start
from pmmcli.solver.outcome import Outcome
from pmmcli.solver.paper_measures import model_error
from pmmcli.solver.recentring import is_far_from_origin, solve_around
from pmmcli.solver.shortcuts.attempt import Shortcut
from pmmcli.solver.termination import Residuals, TerminationCheck, worst

USEFUL_START = 0.1  # the largest residual of a point from which the next method goes on
NEARLY_SOLVED = 1e-3  # that of a point which polishing may mend
WIDE_RANGE = 1e6  # of a scaled variable
RUNAWAY = 1e20
DEPUTY_PATIENCE = 6  # iterations without gain, for a method that took over


class Driver:
    def __init__(
        self,
        problem: Problem,
        monitor: Monitor,
        start: Point | None,
        memory: Memory | None = None,
        recentres: bool = True,
        check: TerminationCheck | None = None,
    ) -> None:
        self.problem = problem
        self.monitor = monitor
        self.settings = settings = monitor.settings
        self.check = check or TerminationCheck(problem)
        self._memory = memory or Memory()
        self._recentres = recentres
        # A method or a linear solver that was asked for must run, even where presolve or a start has the answer.
        self._may_skip_method = settings.method == settings.linear_solver == "auto"
        self._is_warm = start is not None
        self._given = start
        self._shortcut = Shortcut(self.check, monitor, self._memory, solve_nested)
        self._best: Residuals | None = None
        self._best_error = math.inf
        self._best_iterates: tuple[Iterate, Iterate | None] | None = None  # with the one before it
        self._rescales = recentres and settings.scaling
        self._latest: Iterate | None = None
        self._endgame: Endgame | None = None

    @cached_property
    def _first(self) -> Residuals:
        return self.check.residuals(*self.check.admissible(self._given))

    @property
    def best(self) -> Residuals:
        return self._best or self._shortcut.best or self._first

    def solve(self) -> Outcome:
        try:
            return self._conclusion() or Outcome("stalled", self.best)
        except Stop as stop:
            # An interrupted solve will be run again, and should then give what an undisturbed one gives.
            endgame = self._endgame
            suffices = endgame and (endgame.is_final if stop.args[0] == "interrupted" else endgame.meets_aims)
            return (endgame and suffices and endgame.outcome) or Outcome(stop.args[0], self.best)

    def _conclusion(self) -> Outcome | None:
        self._memory.require_convex(self.check.users_problem, self.monitor.check_interrupt)
        certificates = Certificates(self.check, self.settings.tol)
        if crossed := certificates.crossed():
            return Outcome("infeasible", self._first, crossed)
        if outcome := self._shortcut.attempt(self._given):
            return outcome
        if self.problem.hinges and (near := self._shortcut.best) and worst(near.relative()) < NEARLY_SOLVED:
            self._first = near
            self._is_warm = True
        self._best = self._first
        self._best_error = worst(self._first.relative()) if self._is_warm else math.inf
        self.reformulation = self._memory.reformulate(self.problem, self.settings)
        self.diagnosis = Diagnosis(self.reformulation, certificates, self.monitor)
        self.endgame = self._endgame = Endgame(self.check, self.reformulation, self.monitor)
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
        first = self._first
        self._record(first, None)
        if self.endgame.passes(first) and not is_far_from_origin(self.problem, first):
            exact = self.check.on_active_set(*first.point[:3])
            is_exact = self.settings.polish and worst(exact.relative()) <= EXACT and self.endgame.passes(exact)
            self.endgame.consider(exact if is_exact else first, polished=is_exact)
            if self.endgame.meets_aims:
                if not is_exact:
                    self.endgame.polish(self.reformulation.reduce(first.point), None, first)
                return self.endgame.outcome
        if self.settings.presolve and self._may_skip_method and (proof := self.diagnosis.plain_conflict()):
            self.monitor.note("presolve found rows in conflict")
            return Outcome("infeasible", first, proof)
        return None

    def _start(self, methods: tuple[str, ...]) -> tuple[tuple[str, ...], Point | None]:
        """The methods, reversed if the first is slow on a coarser grid, and their start."""
        hierarchy = self.reformulation.form.structure.hierarchy
        if self._is_warm or not (hierarchy and self.settings.coarse_start) or methods[0] == "interior":
            return methods, self._first.point if self._is_warm else None
        if start := coarse_start(hierarchy, self.monitor, solve_nested, impatient=len(methods) > 1):
            residuals = self.check.residuals(*self.check.admissible(start))
            self._update_best(residuals)
            return methods, residuals.point
        if len(methods) > 1:
            self.monitor.note(f"{methods[0]} was slow on a coarser grid")
        return methods[::-1], None

    def _run_in_turn(self, methods: tuple[str, ...], start: Point | None) -> Outcome | None:
        for name in methods:
            self.monitor.method = name
            patience = Patience(DEPUTY_PATIENCE) if name != methods[0] and name != "interior" else None
            if outcome := self._run(name, start and self.reformulation.reduce(start), patience):
                return outcome
            if self._is_settled():
                return self.endgame.outcome
            has_deputy = name != methods[-1] and not method_named(name).finds_certificates
            if (self.endgame.outcome or not has_deputy) and (outcome := self._recover(name)):
                return outcome
            self.monitor.note(f"{name} stalled")
            start = self.best.point if self._best_error < USEFUL_START else None
        return None

    def _run(self, name: str, start: Iterate | None, patience: Patience | None) -> Outcome | None:
        """Iterates until there is a certificate, which is returned, or nothing more to gain."""
        self.diagnosis.forget()
        self.endgame.restart()
        before = None
        for iterate in iterates(partial(selection.accelerated, name), self.reformulation.form, start, self.monitor):
            # In its paper, a method without a barrier has multipliers only for the bounds that hold.
            is_on_bounds = self.settings.stops_as_published and iterate.barrier is None
            residuals = self.check.residuals(*self.reformulation.restore(iterate), exact=is_on_bounds)
            if self._update_best(residuals):
                self._best_iterates = iterate, before
            self._latest = iterate
            self._record(residuals, iterate.penalties)
            if self._may_skip_method or not iterate.preliminary:
                self.endgame.offer(iterate, before, residuals)
            if self.endgame.is_over:
                break
            if outcome := self.diagnosis.follow(iterate, residuals, method_named(name)):
                return outcome
            if patience:
                patience.observe(worst(residuals.relative()))
                if patience.is_over:
                    break
            before = iterate
        return None

    def _is_settled(self) -> bool:
        """Whether there is an answer that needs no second look. A stalled point is polished first."""
        endgame = self.endgame
        if endgame.outcome is None and self._best_iterates and self._best_error < NEARLY_SOLVED:
            endgame.polish(*self._best_iterates, self.best)
        if not (endgame.outcome and endgame.meets_aims):
            return False
        residuals = endgame.outcome.residuals
        is_exact = endgame.outcome.polished and residuals.absolute_gap <= self.settings.tol
        is_blurred = not is_exact and is_far_from_origin(self.problem, residuals)
        return not (is_blurred and self._recentres and self.settings.criterion == "full")

    def _recover(self, name: str) -> Outcome | None:
        """Asks why progress ended short of the aims: the rows conflict, the origin is far, or there is a ray."""
        method = method_named(name)
        endgame = self.endgame
        if name == "dual-alm":  # it cannot solve the auxiliary problems
            return endgame.outcome
        near = endgame.outcome.residuals if endgame.outcome else self.best
        feasibility = self.diagnosis.feasibility(method, near)
        if feasibility and feasibility.status in REFUTED:
            return feasibility
        if feasibility and self._recentres and (outcome := self._solve_around(feasibility.residuals)):
            return outcome
        if outcome := self._solve_rescaled(name):
            return outcome
        may_fall = not endgame.outcome or self.check.shortfalls(endgame.outcome.residuals, self.settings.tol).dual > 1
        return (feasibility and may_fall and self.diagnosis.search_for_ray(method, feasibility)) or endgame.outcome

    def _solve_around(self, feasible: Residuals) -> Outcome | None:
        self._recentres = False
        inner = solve_around(self.check, feasible.point.x, self.monitor, solve_nested)
        if inner.status == "unbounded" and inner.certificate:
            return self.diagnosis.unbounded(inner.certificate, Outcome("feasible", feasible))
        self._update_best(inner.residuals)
        if self.endgame.passes(inner.residuals):
            self.endgame.consider(inner.residuals, inner.polished)
        return self.endgame.outcome if self.endgame.meets_aims else None

    def _solve_rescaled(self, name: str) -> Outcome | None:
        """Where the variables turn out to span many decades, which the matrix did not show."""
        iterate = self._latest
        if not (self._rescales and iterate and WIDE_RANGE < abs(iterate.x).max(initial=0) < RUNAWAY):
            return None
        self.monitor.note("solving again in the units of the last point")
        self._rescales = False
        self._best_iterates = None
        self.reformulation = self.endgame.reformulation = self.reformulation.rescaled(iterate)
        self.diagnosis.adopt(self.reformulation)
        if outcome := self._run(name, None, None):
            return outcome
        self._recentres = True
        if self._is_settled() or not self.endgame.outcome:
            return self.endgame.outcome
        return self._solve_around(self.endgame.outcome.residuals)

    def _record(self, residuals: Residuals, penalties: Penalties | None) -> None:
        measures = residuals.relative()
        if self.settings.follows_paper:
            paper = worst(self.check.measures(residuals, self.settings.paper_rule(self.monitor.method)))
            measures = measures | {"paper": paper, "error": model_error(self.problem, residuals.point.x)}
        self.monitor.record(self.problem.sign * residuals.objective, measures, penalties)

    def _update_best(self, residuals: Residuals) -> bool:
        if not (error := worst(residuals.relative())) < self._best_error:
            return False
        self._best = residuals
        self._best_error = error
        return True


def solve_nested(problem: Problem, monitor: Monitor, start: Point | None = None) -> Outcome:
    """A solve inside another. A limit or a signal that ends it ends that one too."""
    outcome = Driver(problem, monitor, start, recentres=False).solve()
    monitor.check_interrupt()
    return outcome
