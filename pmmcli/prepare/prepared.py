"""A problem beside its presolved and scaled form form, with the maps between the two."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pmmcli.core.problem import Point, Vector
from pmmcli.core.settings import Settings
from pmmcli.optimality import Certificate, Residuals, TerminationCheck
from pmmcli.prepare.presolve import Presolved
from pmmcli.prepare.saddle import Iterate
from pmmcli.prepare.scaling import standard_form


class Prepared:
    def __init__(self, referee: TerminationCheck, settings: Settings) -> None:
        self.referee = referee
        self.presolved = Presolved(referee.problem, settings.presolve and not settings.as_published)
        self.form, self.scaling = standard_form(self.presolved.reduced, settings.scaling and not settings.as_published)
        self.units = self.presolved.leave_units(self.scaling.units())

    def enter(self, point: Point) -> Iterate:
        return self.form.iterate(*self.scaling.enter(*self.presolved.enter(point.x, point.y, point.v)))

    def assess(self, iterate: Iterate) -> Residuals:
        return self.referee.assess(*self.presolved.leave(*self.scaling.leave(iterate)))

    def conflict(self, tol: float) -> Certificate | None:
        """A checked certificate of infeasibility from presolve alone."""
        y = self.presolved.conflict(tol)
        return None if y is None else self.referee.farkas(self.presolved.leave_farkas(y), 1e7 * self.units.x)

    def farkas(self, y: Vector, x: Vector) -> Certificate | None:
        """A checked certificate of infeasibility from the multipliers y of the constraints, found near x."""
        reach = self._reach(x)
        for candidate in _cleaned(y[: self.form.constraints]):
            if found := self.referee.farkas(self._multipliers(candidate), 10 * reach):
                return found
        return None

    def is_near_farkas(self, y: Vector, x: Vector) -> bool:
        """Whether y, with all its noise, rules out the points of the size of x. It is far cheaper than `farkas`."""
        return self.referee.separates(self._multipliers(y[: self.form.constraints]), self._reach(x))

    def _multipliers(self, y: Vector) -> Vector:
        return self.presolved.leave_farkas(-y * self.scaling.rows[: len(y)])

    def _reach(self, x: Vector) -> Vector:
        return self.presolved.leave_direction((1 + np.minimum(abs(x), 1e6)) * self.scaling.columns)

    def ray(self, direction: Vector) -> Certificate | None:
        for candidate in _cleaned(direction):
            if found := self.referee.ray(self.presolved.leave_direction(candidate * self.scaling.columns)):
                return found
        return None


def _cleaned(vector: Vector) -> Iterator[Vector]:
    """The vector without the noise of an iterative method, at several levels; the sparsest comes first."""
    size = abs(vector)
    kept = 0
    largest = size.max(initial=0)
    for level in (1e-5, 1e-8, 1e-11, 0):
        large = size > level * largest
        if np.count_nonzero(large) > kept:
            kept = int(np.count_nonzero(large))
            yield np.where(large, vector, 0.0)
