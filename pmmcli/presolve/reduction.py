"""What a reduction must offer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.point import Units
from pmmcli.core.problem import Problem
from pmmcli.presolve.statistics import Statistics

Triple = tuple[Vector, Vector, Vector]  # x, y and v; the multipliers of the bounds follow from them


class Reduction(ABC):
    """A smaller problem with the same optimum, and the maps between the two.

    `columns`, `rows` and `hinges` say which of the problem's those of `reduced` are. By default they are all.
    """

    problem: Problem
    reduced: Problem
    finding: ClassVar[str]  # what it found, in words, with fields for its `counts`

    @cached_property
    def columns(self) -> Vector:
        return np.arange(self.problem.n)

    @cached_property
    def rows(self) -> Vector:
        return np.arange(self.problem.m)

    @cached_property
    def hinges(self) -> Vector:
        return np.arange(self.problem.hinges)

    @property
    def counts(self) -> dict[str, int]:
        """How many of each it has removed."""
        before = self.problem
        after = self.reduced
        return {"variables": before.n - after.n, "rows": before.m - after.m, "hinges": before.hinges - after.hinges}

    @classmethod
    def find(cls, statistics: Statistics) -> Reduction | None:
        """The reduction, if it changes the problem. One that presolve does not try is made on demand."""
        return None

    @abstractmethod
    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        """Postsolve: from a point of the reduced problem to one of the problem."""

    def reduce(self, x: Vector, y: Vector, v: Vector) -> Triple:
        """The other way, for a warm start."""
        return x[self.columns], y[self.rows], v[self.hinges]

    def restore_farkas(self, y: Vector) -> Vector:
        return embed(y, self.rows, self.problem.m)

    def restore_direction(self, dx: Vector) -> Vector:
        return embed(dx, self.columns, self.problem.n)

    def restore_units(self, units: Units) -> Units:
        """What was removed is exact, and keeps the user's units."""
        x, gradient = (embed(unit, self.columns, self.problem.n, 1.0) for unit in (units.x, units.gradient))
        return Units(embed(units.rows, self.rows, self.problem.m, 1.0), x, gradient, units.objective)


def embed(values: Vector, places: Vector, size: int, elsewhere: float = 0.0) -> Vector:
    if len(places) == size:  # then `values` may go on, as those of the cones follow those of the rows
        return values
    whole = np.full(size, elsewhere)
    whole[places] = values
    return whole
