"""A sequence of related problems on one Solver."""

from __future__ import annotations

from pmmcli.core.arrays import Vector
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.result import Result
from pmmcli.core.settings import Settings
from pmmcli.core.status import SOLVED
from pmmcli.solver import Solver
from pmmcli.solver.warm_start import starting_point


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
