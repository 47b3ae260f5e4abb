"""Runs a method on the standard form: its iterates, their final refinement, and the certificates that they show."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from pmmcli.core.arrays import count
from pmmcli.core.settings import Settings
from pmmcli.methods.algorithm import Algorithm, Estimate, StallCounter, Step, Unsupported
from pmmcli.methods.method import Loop, Method, iterates
from pmmcli.methods.profile import Profile
from pmmcli.optimality.judge import Candidate, Outcome
from pmmcli.optimality.residuals import Residuals, worst
from pmmcli.presolve.standard_form import Iterate
from pmmcli.solver.infeasibility import InfeasibilityDetection
from pmmcli.solver.polish import FEW_ROWS, TooCostly, polish, project_on_rows
from pmmcli.strategies import column_screening
from pmmcli.strategies.recentring import is_far_from_origin

if TYPE_CHECKING:
    from pmmcli.solver.run import Run

POLISH_ATTEMPTS = 5  # each follows one more iteration
POLISH_BELOW = 1e-3  # a stalled point is polished if its largest residual is below this
PATIENCE = 6  # iterations without gain, after the test is passed
FORM_ENTRY = 500.0  # the flops of balancing and copying an entry for the standard form, which a warm start has kept
STEP_PRODUCTS = 3  # beside its factor, a Newton step costs so many products with the matrices,
TERM_FLOPS = 1000.0  # and so many flops for each term
INTERIOR_WEIGHT = 2  # an interior iteration costs so many times that
SIEVE_ROOM = 3  # the sieve holds about so many times the variables that are not zero
NEGLIGIBLE = 1e-12  # a residual below this is no worse than any other


class General(Algorithm):
    def __init__(self, method: Method) -> None:
        self.method = method
        self.name = method.name
        self.takes_groups = method.takes_groups

    def estimate(self, profile: Profile, settings: Settings) -> Estimate | Unsupported:
        estimate = self.method.estimate(profile)
        if isinstance(estimate, Unsupported) or profile.is_warm:
            return estimate
        entries = profile.A.entries + profile.C.entries + profile.F.entries
        return estimate._replace(flops=estimate.flops + FORM_ENTRY * entries)

    def within(self, profile: Profile, settings: Settings) -> tuple[str, ...]:
        is_sieved = not self.method.is_start and column_screening.applies(self.name, profile, settings)
        return ("sieve",) if is_sieved else ()

    def loop(self, run: Run) -> Loop:
        if not self.within(run.profile, run.settings):
            return self.method.iterates
        is_published = run.settings.preset == "paper"
        sieve = column_screening.sieved_as_published if is_published else column_screening.sieved
        return partial(sieve, self.method.iterates)

    def points(self, run: Run) -> Iterator[Step]:
        solve = run.standard
        if not solve.methods:
            yield from solve.without_iterations()
        start = solve.handed_over or (run.start and solve.reformulation.reduce(run.start))
        yield from solve.points(self, start)


class StandardSolve:
    """What the stages of one run share on the standard form."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.judge = run.judge
        self.settings = settings = run.settings
        self.reformulation = run.cache.reformulate(run.problem, settings)
        self.detection = InfeasibilityDetection(self.reformulation, run.certificates, run.monitor)
        self.methods: list[Method] = []  # that have run
        self.latest: Iterate | None = None
        self.feasible: Outcome | None = None  # a point that meets the rows, once one has been sought and found
        self.is_rescaled = False
        self._units = self.reformulation.units
        self._may_skip_method = settings.method == settings.linear_solver == "auto"
        self._polish_attempts = 0
        self._can_polish = settings.polish and self.reformulation.form.n > 0
        form = self.reformulation.form
        run.monitor.note(f"after presolve: {form.n} variables and {form.constraints} constraints")

    @property
    def handed_over(self) -> Iterate | None:
        """The last iterate of a start, which also holds the penalty to go on with."""
        return self.latest if self.methods and self.methods[-1].is_start else None

    def has_converged(self, residuals: Residuals) -> bool:
        """Whether a point passes the test, and would also in the equilibrated problem on which the methods work."""
        tol = self.judge.tol
        is_full = self.run.monitor.criterion == "full"
        if is_full and not (worst(residuals.relative()) <= tol and worst(residuals.relative(self._units)) <= tol):
            return False
        return self.judge.passes(residuals)

    def without_iterations(self) -> Iterator[Step]:
        """The start may be the answer, and the bounds that the rows imply may be in conflict."""
        run = self.run
        first = run.first
        self._polish_attempts = 1
        is_answer = self.has_converged(first) and not is_far_from_origin(run.problem, first)
        if not run.monitor.rows or is_answer:
            yield Candidate(first, is_eligible=is_answer, may_improve=True, is_logged=not run.monitor.rows)
        if is_answer and self.judge.meets_aims:
            exact = run.test.on_active_set(*first.point[:3])
            if worst(exact.relative()) <= NEGLIGIBLE and self.has_converged(exact):
                yield Candidate(exact, polished=True, is_logged=False)
            yield from self._polished(self.reformulation.reduce(first.point), None, first)
            yield Candidate(first, is_logged=False)
        if run.start is None:
            self.judge.forget_best()
        if self.settings.presolve and self._may_skip_method and (proof := self.detection.plain_conflict()):
            run.monitor.note("presolve found rows in conflict")
            yield Outcome("infeasible", first, proof)

    def points(self, general: General, start: Iterate | None) -> Iterator[Step]:
        """Until there is a certificate, or nothing more to gain."""
        run = self.run
        method = general.method
        self.methods.append(method)
        self.detection.forget()
        self.latest = None
        is_patient = self.settings.criterion == "full" and self.settings.linear_solver != "krylov"
        is_patient &= not self.reformulation.form.groups  # a curved face that is missed is usually degenerate
        self._polish_attempts = POLISH_ATTEMPTS if is_patient else 1
        may_answer = self._may_skip_method or not method.is_start or self.settings.method == method.name
        refinement: StallCounter | None = None
        best: tuple[Iterate, Iterate | None, Residuals] | None = None
        counts = run.monitor.counts
        steps = counts["ssn"] + INTERIOR_WEIGHT * counts["interior"]
        is_sieved = bool(general.within(run.profile, self.settings))
        for iterate in iterates(general.loop(run), self.reformulation.form, start, run.monitor):
            before: Iterate | None = self.latest
            self.latest = iterate
            residuals = self._measured(iterate)
            is_eligible = may_answer and self.has_converged(residuals)
            yield Candidate(residuals, False, is_eligible, may_improve=self._may_polish, penalties=iterate.penalties)
            best = (iterate, before, residuals) if self.judge.best is residuals else best
            if is_eligible:
                refinement = refinement or StallCounter(PATIENCE)
                yield from self._refined(iterate, before, residuals)
            if refinement:
                refinement.observe(max(self.judge.shortfall(residuals), 1) if is_eligible else math.inf)
            if (refinement and refinement.is_over) or (self.judge.meets_aims and not self._may_polish):
                break
            if outcome := self.detection.follow(iterate, residuals, method):
                yield outcome
            if method.is_start:
                run.monitor.stretch(run.profile.excess_support(iterate.x))
            done, steps = steps, counts["ssn"] + INTERIOR_WEIGHT * counts["interior"]
            run.monitor.tick(_flops(run.profile, max(steps - done, 1), iterate, is_sieved))
        if best and not (self.judge.answer or method.is_start) and self.judge.best_error < POLISH_BELOW:
            yield from self._polished(*best)

    def _measured(self, iterate: Iterate) -> Residuals:
        """Exact zeros are given up when all that they still miss is rows, too many to project on."""
        # In its paper, a method without a barrier has multipliers only for the bounds that hold.
        is_on_bounds = self.settings.stops_as_published and iterate.barrier is None
        test, tol = self.run.test, self.judge.tol
        residuals = test.residuals(*self.reformulation.restore(iterate), exact=is_on_bounds)
        if iterate.unsnapped is None or self.reformulation.form.constraints <= FEW_ROWS:
            return residuals
        is_near = worst(residuals.relative() | {"primal": 0}) <= tol and self.run.monitor.criterion == "full"
        if is_near and test.shortfalls(residuals, tol).rows > 1:
            return self._measured(Iterate(iterate.unsnapped, iterate.y, barrier=iterate.barrier))
        return residuals

    @property
    def _may_polish(self) -> bool:
        return self._can_polish and self._polish_attempts > 0

    def _refined(self, iterate: Iterate, before: Iterate | None, residuals: Residuals) -> Iterator[Candidate]:
        yield from self._polished(iterate, before, residuals)
        if self.judge.shortfall(residuals) > 1 and (moved := project_on_rows(self.reformulation.form, iterate)):
            projected = self.run.test.residuals(*self.reformulation.restore(moved))
            if self.has_converged(projected):
                yield Candidate(projected, may_improve=self._may_polish, is_logged=False)

    def _polished(self, iterate: Iterate, before: Iterate | None, residuals: Residuals) -> Iterator[Candidate]:
        """The solution on the active set, if it passes the test no worse."""
        if not self._may_polish:
            return
        self._polish_attempts -= 1
        try:
            found = polish(self.reformulation.form, iterate, before, self.run.monitor)
        except (TooCostly, FloatingPointError):
            self.run.monitor.note("not polished: that would take about as long as the solve")
            self._can_polish = False
            return
        if found:
            exact = self.run.test.on_active_set(*self.reformulation.restore(found))
            is_no_worse = worst(exact.relative()) <= max(worst(residuals.relative()), NEGLIGIBLE)
            if is_no_worse and self.has_converged(exact):
                may_improve = self._may_polish and self.judge.shortfall(exact) > 1
                yield Candidate(exact, polished=True, may_improve=may_improve, is_logged=False)


def _flops(profile: Profile, steps: int, iterate: Iterate, is_sieved: bool) -> float:
    """The flops of the steps to an iterate, without their factors. The sieve reads all the data once."""
    held = profile.on_columns(min(SIEVE_ROOM * count(iterate.x) / max(profile.n, 1), 1)) if is_sieved else profile
    return (
        steps * (STEP_PRODUCTS * held.product + TERM_FLOPS * held.terms) + is_sieved * STEP_PRODUCTS * profile.product
    )
