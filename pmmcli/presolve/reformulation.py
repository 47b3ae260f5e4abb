"""A problem beside its presolved and scaled standard form, with the maps between the two."""

from __future__ import annotations

import copy

import numpy as np

from pmmcli.core.arrays import Vector, clip
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.settings import Settings
from pmmcli.presolve.bounding_rows import BoundingRows
from pmmcli.presolve.detection import structure_of
from pmmcli.presolve.equilibration import Equilibration
from pmmcli.presolve.reduction import Reduction
from pmmcli.presolve.stack import Stack
from pmmcli.presolve.standard_form import Iterate
from pmmcli.presolve.statistics import Statistics
from pmmcli.presolve.translation import Translation


class Reformulation:
    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        earlier: Reformulation | None = None,
        first: Translation | None = None,
    ) -> None:
        """The scaling and the analysis of an `earlier` one are kept, if its matrices are the same."""
        self.problem = problem
        self.centre = first.centre if first else np.zeros(problem.n)
        reductions: list[Reduction] = [first] if first else []
        reduces = settings.presolve and not len(problem.terms.cone_rows)  # it could not restore a proof with cones
        if reduces and (bounding := BoundingRows.find(Statistics(first.reduced if first else problem))):
            reductions.append(bounding)
        self.stack = Stack(problem, reductions)
        self.reduced = self.stack.reduced
        structure = structure_of(self.reduced)
        self.equilibration: Equilibration = (
            earlier.equilibration
            if earlier and earlier.equilibration.is_valid_for(self.reduced)
            else Equilibration(self.reduced, structure, settings.scaling)
        )
        self.form, self.scaling = self.equilibration.standard_form(self.reduced, structure)
        self.units = self.stack.restore_units(self.scaling.units(self.form.limiting_rows))

    def rescaled(self, iterate: Iterate) -> Reformulation:
        """With each large variable of this iterate as its own unit. The units of the test stay."""
        other = copy.copy(self)
        other.equilibration = self.equilibration.rescaled(abs(iterate.x))
        other.form, other.scaling = other.equilibration.standard_form(self.reduced, self.form.structure)
        return other

    def reduce(self, point: Point) -> Iterate:
        """Presolves and scales a point."""
        return self.form.iterate(*self.scaling.scale(*self.stack.reduce(*point[:3])))

    def restore(self, iterate: Iterate) -> tuple[Vector, Vector, Vector]:
        """Unscales and postsolves an iterate: x within its bounds, y, and v within its boxes."""
        reduced = self.reduced
        x, y, v = self.scaling.unscale(iterate)
        x = clip(x, reduced.lb, reduced.ub)
        v = reduced.terms.project(v)
        return self.stack.restore(x, y, v)

    def restore_farkas(self, y: Vector, scaled: bool = True) -> Vector:
        """From multipliers of the form's `limiting_rows` or, unless `scaled`, of the reduced problem's rows."""
        return self.stack.restore_farkas(-y * self.scaling.rows[self.form.limiting_rows] if scaled else y)

    def restore_direction(self, dx: Vector) -> Vector:
        return self.stack.restore_direction(dx * self.scaling.columns)
