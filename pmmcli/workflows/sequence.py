"""A sequence of related problems on one Solver."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from pmmcli.core.arrays import Vector
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.result import Result
from pmmcli.core.settings import Settings
from pmmcli.core.status import SOLVED
from pmmcli.solver import Solver
from pmmcli.solver.warm_start import starting_point
from pmmcli.workflows.loading import Recipe


class Refitter:
    """Each solve starts from the last that succeeded, if `warm`."""

    def __init__(self, settings: Settings, warm: bool = True) -> None:
        self._solver = Solver(Problem(c=[0]), **vars(settings))
        self._warm = warm
        self._start: Result | None = None

    def interrupt(self) -> None:
        self._solver.interrupt()

    def solve(self, problem: Problem, start: Point | Vector | None = None) -> Result:
        self._solver.update(problem)
        if start is None and self._start:
            start = starting_point(problem, self._start, required=False)
        result = self._solver.solve(False if start is None else start)
        if self._warm and result.status in SOLVED:
            self._start = result
        return result


class Sequel(Refitter):
    """The steps of a path on one set of data. A step that only moves l1 weights keeps the matrices of the last."""

    def __init__(self, settings: Settings, warm: bool, data: Any, checksum: str | None = None) -> None:
        super().__init__(settings, warm)
        self.data = data
        self._checksum = checksum
        self._last: Problem | None = None

    def problem(self, recipe: Recipe, arguments: Any, parameter: str) -> Problem:
        value = getattr(arguments, parameter)
        if (last := self._last) and parameter in last.l1_rates and value > 0:
            origin = replace(last.origin, params=last.origin.params | {parameter: value})
            return last._with(D=value * last.l1_rates[parameter], origin=origin)
        self._last = recipe.build(self.data, self._checksum, arguments)
        return self._last
