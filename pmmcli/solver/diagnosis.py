"""The search for a certificate: in presolve, in the growth of the iterates, and by auxiliary problems."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import Monitor
from pmmcli.linalg.matrix import view
from pmmcli.methods.method import Method
from pmmcli.presolve._bounding_rows import conflict
from pmmcli.presolve.standard_form import Iterate, StandardForm
from pmmcli.solver._termination import magnitude
from pmmcli.solver.auxiliary import least_violation, steepest_ray
from pmmcli.solver.certificates import Certificate, Certificates
from pmmcli.solver.iteration import iterates
from pmmcli.solver.outcome import Outcome
from pmmcli.solver.reformulation import Reformulation
from pmmcli.solver.termination import Residuals

DIVERGING = 1e4  # the size of scaled multipliers or variables from which their growth is tried as a certificate
GROWTH = 1.05  # in one iteration
STAYS = 0.5  # the share of a residual that such an iteration leaves
NOISE_LEVELS = (1e-5, 1e-8, 1e-11, 0)  # of the largest entry; below each, entries are tried as zeros
LARGEST_X = 1e6  # scaled, that a certificate must rule out,
REACH = 10  # times this
FEASIBLE_SHARE = 1e-3  # of tol
FEASIBLE_ROUNDING = 1e-13


class Reached(NamedTuple):
    """An iterate, its residuals, and the largest entries of its x and y."""

    iterate: Iterate
    residuals: Residuals
    x: float
    y: float


class Diagnosis:
    def __init__(self, reformulation: Reformulation, certificates: Certificates, monitor: Monitor) -> None:
        self.reformulation = reformulation
        self.form = reformulation.form
        self.certificates = certificates
        self.monitor = monitor
        self.forget()

    def forget(self) -> None:
        """Before the iterates of another method."""
        self._before: Reached | None = None

    def plain_conflict(self) -> Certificate | None:
        """From the bounds that the rows imply, without any iteration."""
        reduced = self.reformulation.reduced
        if not reduced.m or self.form.structure.image:
            return None
        limits = reduced.row_lower, reduced.row_upper, reduced.lb, reduced.ub
        if (y := conflict(view(reduced.A).sparse(), *limits, self.monitor.settings.tol)) is None:
            return None
        y = self.reformulation.restore_farkas(y, scaled=False)
        return self.certificates.farkas(y, REACH * LARGEST_X * self.reformulation.units.x)

    def follow(self, iterate: Iterate, residuals: Residuals, method: Method) -> Outcome | None:
        """Where there is no solution, one residual stays, and the steps of a proximal method tend to a certificate."""
        before = self._before
        now = Reached(iterate, residuals, magnitude(iterate.x), magnitude(iterate.y[: self.form.constraints]))
        self._before = now
        if before is None:
            return None
        stays_infeasible = residuals.largest_violation > STAYS * before.residuals.largest_violation
        if now.y > max(DIVERGING, GROWTH * before.y) and stays_infeasible:
            for candidate in (iterate.y - before.iterate.y, iterate.y):
                if self._is_near_farkas(candidate, iterate.x) and (proof := self._farkas(candidate, iterate.x)):
                    return Outcome("infeasible", residuals, proof)
        runs_away = now.x > max(DIVERGING, GROWTH * before.x)
        if runs_away and magnitude(residuals.e) >= STAYS * magnitude(before.residuals.e):
            ray = self._ray(iterate.x - before.iterate.x)
            return self._unbounded(ray, self._feasibility(method)) if ray else None
        return None

    def search(self, method: Method) -> Outcome | None:
        """Asks whether a method stalled because the problem has no solution."""
        feasibility = self._feasibility(method)
        if feasibility is None or feasibility.status == "infeasible":
            return feasibility
        if not self.form.c.any():  # every other term is bounded below
            return None
        for iterate in self._auxiliary(method, steepest_ray(self.form), "a ray"):
            if ray := self._ray(iterate.x):
                return self._unbounded(ray, feasibility)
        return None

    def _feasibility(self, method: Method) -> Outcome | None:
        """A proof of infeasibility, or a feasible point under the status `feasible`."""
        reformulation = self.reformulation
        for iterate in self._auxiliary(method, least_violation(self.form), "a feasible point"):
            point = reformulation.restore(Iterate(iterate.x, np.zeros(self.form.m)))
            residuals = self.certificates.check.residuals(*point)
            if proof := self._farkas(iterate.y, iterate.x):
                return Outcome("infeasible", residuals, proof)
            # The test of the primal residual is relative to x, and would pass any x that is large enough.
            allowed = FEASIBLE_SHARE * self.monitor.settings.tol * np.minimum(reformulation.units.rows, 1)
            holds = (residuals.violation <= allowed + FEASIBLE_ROUNDING * residuals.row_terms).all()
            if holds and residuals.objective < np.inf:
                return Outcome("feasible", residuals)
        return None

    def _unbounded(self, ray: Certificate, feasibility: Outcome | None) -> Outcome | None:
        if feasibility is None or feasibility.status == "infeasible":
            return feasibility
        holds = self.certificates.proves_unbounded(ray, feasibility.residuals, self.monitor.settings.tol)
        return Outcome("unbounded", feasibility.residuals, ray) if holds else None

    def _auxiliary(self, method: Method, form: StandardForm, goal: str) -> Iterator[Iterate]:
        self.monitor.note(f"looking for {goal}")
        for iterate in iterates(method.iterates, form, None, self.monitor):
            self.monitor.record(np.nan, {}, iterate.penalties)
            yield iterate

    def _farkas(self, y: Vector, x: Vector) -> Certificate | None:
        """A checked certificate of infeasibility from the multipliers y of the constraints, found near x."""
        reach = REACH * self._reach(x)
        for candidate in _cleaned(y[: self.form.constraints]):
            if found := self.certificates.farkas(self.reformulation.restore_farkas(candidate), reach):
                return found
        return None

    def _is_near_farkas(self, y: Vector, x: Vector) -> bool:
        """Whether y, with all its noise, rules out the points of the size of x. It is far cheaper than `_farkas`."""
        return self.certificates.separates(
            self.reformulation.restore_farkas(y[: self.form.constraints]), self._reach(x)
        )

    def _reach(self, x: Vector) -> Vector:
        return self.reformulation.restore_direction(1 + np.minimum(abs(x), LARGEST_X))

    def _ray(self, direction: Vector) -> Certificate | None:
        for candidate in _cleaned(direction):
            if found := self.certificates.ray(self.reformulation.restore_direction(candidate)):
                return found
        return None


def _cleaned(vector: Vector) -> Iterator[Vector]:
    """The vector without the noise of an iterative method, at several levels; the sparsest comes first."""
    size = abs(vector)
    kept = 0
    for level in NOISE_LEVELS:
        large = size > level * size.max(initial=0)
        if np.count_nonzero(large) > kept:
            kept = int(np.count_nonzero(large))
            yield np.where(large, vector, 0.0)
