"""The search for a certificate: in presolve, in the growth of the iterates, and by auxiliary problems."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import Monitor
from pmmcli.linalg._dense import magnitude
from pmmcli.linalg.matrix import view
from pmmcli.methods.method import Method, iterates
from pmmcli.optimality.certificates import REACH, Certificate, Certificates
from pmmcli.optimality.judge import Outcome
from pmmcli.optimality.residuals import Residuals
from pmmcli.presolve._bounding_rows import conflict
from pmmcli.presolve.reformulation import Reformulation
from pmmcli.presolve.standard_form import Iterate, StandardForm
from pmmcli.presolve.translation import Translation
from pmmcli.solver.auxiliary import least_violation, steepest_ray
from pmmcli.solver.polish import TooCostly, polish
from pmmcli.strategies.recentring import is_far_from_origin

DIVERGING = 1e4  # the size of scaled multipliers or variables from which their growth is tried as a certificate
GROWTH = 1.05  # in one iteration
STAYS = 0.5  # the share of a residual that such an iteration leaves
NOISE_LEVELS = (1e-5, 1e-8, 1e-11, 0)  # of the largest entry; below each, entries are tried as zeros
LARGEST_X = 1e6  # a certificate must rule out scaled points of up to REACH times this size
WELL_WITHIN = 1e-3  # the search ends at this share of the violation that a row is allowed
SLACK = 0.9  # the last search widens the rows by this share of that violation
POLISH_FROM = 1e-8  # an auxiliary problem is polished once mu is below this
POLISH_ATTEMPTS = 4


class Reached(NamedTuple):
    """An iterate, its residuals, and the largest entries of its x and y."""

    iterate: Iterate
    residuals: Residuals
    x: float
    y: float


class InfeasibilityDetection:
    def __init__(self, reformulation: Reformulation, certificates: Certificates, monitor: Monitor) -> None:
        self.adopt(reformulation)
        self.certificates = certificates
        self.check = certificates.check
        self.monitor = monitor
        self._feasibility: Outcome | None = None
        self._has_no_ray = not self.form.c.any()  # every other term is bounded below
        self.forget()

    def adopt(self, reformulation: Reformulation) -> None:
        self.reformulation = reformulation
        self.form = reformulation.form

    def forget(self) -> None:
        """Before the iterates of another method."""
        self._before: Reached | None = None

    def plain_conflict(self) -> Certificate | None:
        """From the bounds that the rows imply, without any iteration."""
        reduced = self.reformulation.reduced
        if not reduced.m or self.form.structure.image or len(reduced.terms.cone_rows):
            return None
        limits = reduced.row_lower, reduced.row_upper, reduced.lb, reduced.ub
        if (y := conflict(view(reduced.A).sparse(), *limits, self.monitor.settings.tol)) is None:
            return None
        y = self.reformulation.restore_farkas(y, scaled=False)
        return self.certificates.farkas(y, REACH * LARGEST_X * self.reformulation.units.x)

    def follow(self, iterate: Iterate, residuals: Residuals, method: Method) -> Outcome | None:
        """Where there is no solution, one residual stays, and the steps of a proximal method tend to a certificate."""
        before = self._before
        now = Reached(iterate, residuals, magnitude(iterate.x), magnitude(iterate.y[self.form.limiting_rows]))
        self._before = now
        if before is None:
            return None
        diverges = now.y > max(DIVERGING, GROWTH * before.y)
        if diverges and magnitude(residuals.violation) > STAYS * magnitude(before.residuals.violation):
            for y in (iterate.y - before.iterate.y, iterate.y):
                candidate = y[self.form.limiting_rows]
                is_promising = self._is_near_farkas(candidate, iterate.x)
                if is_promising and (proof := self._farkas(self.reformulation, candidate, iterate.x)):
                    return Outcome("infeasible", residuals, proof)
        runs_away = now.x > max(DIVERGING, GROWTH * before.x)
        if runs_away and magnitude(residuals.e) >= STAYS * magnitude(before.residuals.e):
            ray = self._ray(iterate.x - before.iterate.x)
            return self.unbounded(ray, self.feasibility(method)) if ray else None
        return None

    def feasibility(self, method: Method, near: Residuals | None = None) -> Outcome | None:
        """A proof of infeasibility, or under the status `feasible` a point that meets the rows to within tol.

        Each search after the first has its origin at the best point of the one before.
        """
        if near and self.check.hidden_miss(near, self.monitor.settings.tol) > 1:
            near = None
        if near and self._excess(near) <= WELL_WITHIN:
            return Outcome("feasible", near)
        if self._feasibility:
            return self._feasibility
        if near and not is_far_from_origin(self.check.problem, near):
            near = None
        for slack in (0, 0, SLACK)[near is not None :]:
            found = self._least_violation(method, self._around(near, slack) if near else self.reformulation)
            if found.status == "infeasible" or self._excess(found.residuals) <= 1:
                self._feasibility = found
                break
            near = found.residuals
        return self._feasibility

    def search_for_ray(self, method: Method, feasibility: Outcome) -> Outcome | None:
        if not self._has_no_ray:
            for iterate, is_exact in self._auxiliary(method, steepest_ray(self.form), "a ray"):
                if ray := self._ray(iterate.x):
                    return self.unbounded(ray, feasibility)
                self._has_no_ray = is_exact
        return None

    def unbounded(self, ray: Certificate, feasibility: Outcome | None) -> Outcome | None:
        if feasibility is None or feasibility.status == "infeasible":
            return feasibility
        is_sure = self.check.hidden_miss(feasibility.residuals, self.monitor.settings.tol) <= 1
        holds = is_sure and self.certificates.proves_unbounded(ray, feasibility.residuals)
        return Outcome("unbounded", feasibility.residuals, ray) if holds else None

    def _excess(self, residuals: Residuals) -> float:
        """The largest violation over what is allowed. Outside the domain of the loss, it is infinite."""
        tol = self.monitor.settings.tol
        scaled = residuals.relative(self.reformulation.units)["primal"] / tol
        return max(self.check.row_shortfall(residuals, tol), scaled) if residuals.objective < np.inf else np.inf

    def _around(self, near: Residuals, slack: float) -> Reformulation:
        allowed = self.check.allowed_violation(
            near, self.monitor.settings.tol * np.minimum(self.reformulation.units.rows, 1)
        )
        translation = Translation(self.check.problem, near.point.x, slack=slack * allowed[: self.check.problem.m])
        return Reformulation(self.check.problem, self.monitor.settings, first=translation)

    def _least_violation(self, method: Method, reformulation: Reformulation) -> Outcome:
        """A proof of infeasibility, or else the point that violates the rows least."""
        form = reformulation.form
        best = self.check.residuals(*reformulation.restore(Iterate(np.zeros(form.n), np.zeros(form.m))))
        last = None
        for found, _ in self._auxiliary(method, least_violation(form), "a feasible point"):
            iterate = Iterate(found.x[: form.n], found.y[: len(form.limiting_rows)])
            residuals = self.check.residuals(*reformulation.restore(Iterate(iterate.x, np.zeros(form.m))))
            if proof := self._farkas(reformulation, iterate.y, iterate.x):
                return Outcome("infeasible", residuals, proof)
            best = min(best, residuals, key=self._excess)
            if self._excess(best) <= WELL_WITHIN:
                break
            last = iterate
        is_missed = self._excess(best) > WELL_WITHIN
        if last and is_missed and (proof := self._farkas(reformulation, last.y, last.x, best.point.x)):
            return Outcome("infeasible", best, proof)
        return Outcome("feasible", best)

    def _auxiliary(self, method: Method, form: StandardForm, goal: str) -> Iterator[tuple[Iterate, bool]]:
        """The iterates, and whether each is the exact solution, which is then the last."""
        self.monitor.note(f"looking for {goal}")
        before = None
        attempts = POLISH_ATTEMPTS if form.n else 0
        for iterate in iterates(method.iterates, form, None, self.monitor):
            self.monitor.record(np.nan, {}, iterate.penalties)
            self.monitor.tick(0)
            yield iterate, False
            if attempts and iterate.barrier is not None and iterate.barrier < POLISH_FROM:
                attempts -= 1
                with suppress(TooCostly, FloatingPointError):
                    if exact := polish(form, iterate, before, self.monitor):
                        yield exact, True
                        return
            before = iterate

    def _farkas(
        self, reformulation: Reformulation, y: Vector, x: Vector, nearest: Vector | None = None
    ) -> Certificate | None:
        """A checked certificate of infeasibility from the multipliers y of the limiting rows, found near x.

        With the `nearest` point to the rows, a conflict also counts if it is small, but not beside their terms.
        """
        reach = REACH * (_reach(reformulation, x) + abs(reformulation.centre))
        for candidate in _cleaned(y):
            if found := self.certificates.farkas(reformulation.restore_farkas(candidate), reach, nearest):
                return found
        return None

    def _is_near_farkas(self, y: Vector, x: Vector) -> bool:
        """Whether y, with all its noise, rules out the points of the size of x. It is far cheaper than `_farkas`."""
        y = self.reformulation.restore_farkas(y)
        return self.certificates.separates(y, _reach(self.reformulation, x))

    def _ray(self, direction: Vector) -> Certificate | None:
        for candidate in _cleaned(direction):
            if found := self.certificates.ray(self.reformulation.restore_direction(candidate)):
                return found
        return None


def _reach(reformulation: Reformulation, x: Vector) -> Vector:
    """Iterates may diverge, so they count only up to LARGEST_X or, far from the origin, the size of the limits."""
    form = reformulation.form
    limits = np.minimum(abs(np.append(form.lower, form.lb)), abs(np.append(form.upper, form.ub)))
    largest = limits[limits < np.inf].max(initial=LARGEST_X)
    return abs(reformulation.restore_direction(1 + np.minimum(abs(x), largest)))


def _cleaned(vector: Vector) -> Iterator[Vector]:
    """The vector without the noise of an iterative method, at several levels; the sparsest comes first."""
    size = abs(vector)
    kept = 0
    for level in NOISE_LEVELS:
        large = size > level * size.max(initial=0)
        if np.count_nonzero(large) > kept:
            kept = int(np.count_nonzero(large))
            yield np.where(large, vector, 0.0)
