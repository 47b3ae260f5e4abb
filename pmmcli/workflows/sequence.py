"""A sequence of related problems on one Solver."""

from __future__ import annotations

from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.result import Result
from pmmcli.core.settings import Settings
from pmmcli.core.status import SOLVED
from pmmcli.solver import Solver


class Refitter:
    """Each solve starts from the last that succeeded, if `warm`."""

    def __init__(self, settings: Settings, warm: bool = True) -> None:
        self._solver = Solver(Problem(c=[0]), **vars(settings))
        self._warm = warm
        self._start: Point | None = None

    def interrupt(self) -> None:
        self._solver.interrupt()

    def solve(self, problem: Problem) -> Result:
        self._solver.update(problem)
        fits = self._start and problem.has_shape_of(self._start)
        result = self._solver.solve(self._start if fits else False)
        if self._warm and result.status in SOLVED:
            self._start = result.point
        return result
