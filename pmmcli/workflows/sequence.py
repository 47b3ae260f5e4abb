"""A sequence of related problems on one Solver."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Samples
from pmmcli.core.options import option_of
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.result import Result
from pmmcli.core.settings import Settings
from pmmcli.core.status import SOLVED
from pmmcli.linalg.matrix import BothWays, Sparse, view
from pmmcli.solver import Solver
from pmmcli.solver.warm_start import starting_point
from pmmcli.strategies.condensing import Condensed, is_tall_least_squares
from pmmcli.workflows.loading import Recipe


class Refitter:
    """Each solve starts from the last that succeeded, if `warm`."""

    def __init__(self, settings: Settings, warm: bool = True) -> None:
        self._solver = Solver(Problem(c=[0]), **vars(settings))
        self._warm = warm
        self._start: Result | None = None
        self.interrupted = False

    def interrupt(self) -> None:
        """Ends the running solve and all later ones, so that a signal between two solves is not lost."""
        self.interrupted = True
        self._solver.interrupt()

    def solve(self, problem: Problem, start: Point | Vector | None = None) -> Result:
        self._solver.update(problem)
        if start is None and self._start:
            start = starting_point(problem, self._start, required=False)
        if self.interrupted:
            self._solver.interrupt()
        result = self._solver._solve(False if start is None else start)
        if self._warm and result.status in SOLVED:
            self._start = result
        return result


class Repeater:
    """Many solves that differ only in their weights, of which nothing but x is wanted.

    If one method, alone, solves the first, it takes the others without a new comparison of costs.
    """

    def __init__(self, settings: Settings) -> None:
        self._solvers = [Solver(Problem(c=[0]), **vars(settings))]
        self._is_first = settings.method == "auto"
        self._interrupted = False

    def interrupt(self) -> None:
        self._interrupted = True
        for solver in self._solvers:
            solver.interrupt()

    def minimiser(self, problem: Problem, start: Point | Vector | None) -> Vector | None:
        for solver in self._solvers:
            if self._interrupted:
                break
            solver.update(problem)
            x, stages = solver._minimiser(False if start is None else start)
            if self._is_first and len(stages) == 1 and not stages[0]["within"]:
                settings = replace(solver.settings, method=stages[0]["method"], shortcuts=False)
                self._solvers = [Solver(problem, **vars(settings)), solver]
            self._is_first = False
            if x is not None:
                return x
        return None


class ParametricSolver(Refitter):
    """The steps of a path on one set of data. A step that only moves weights or a limit keeps the matrices."""

    def __init__(self, settings: Settings, warm: bool, data: Any, checksum: str | None = None) -> None:
        super().__init__(settings, warm)
        self.data = data
        self._checksum = checksum
        self._last: Problem | None = None

    def problem(self, recipe: Recipe, arguments: Any, parameter: str) -> Problem:
        value = getattr(arguments, option_of(parameter))
        if self._last and (moved := _moved(self._last, parameter, value)):
            return moved._with(origin=replace(moved.origin, params=moved.origin.params | {parameter: value}))
        self._last = self._built(recipe, arguments, parameter)
        return self._last

    def _built(self, recipe: Recipe, arguments: Any, parameter: str) -> Problem:
        problem = recipe.build(self.data, self._checksum, arguments)
        F = view(problem.F)
        if isinstance(F, Sparse) and F.nnz and parameter in problem.l1_rates:
            return problem._with(F=BothWays(F.indptr, F.indices, F.data, F.shape))
        return problem


class FoldSolver(ParametricSolver):
    """Only the scores of a fold are reported, so its samples may give way to any with the same objective."""

    def __init__(self, settings: Settings, warm: bool, samples: Callable[[], Samples]) -> None:
        super().__init__(settings, warm, None)
        self._samples = samples

    def _built(self, recipe: Recipe, arguments: Any, parameter: str) -> Problem:
        self.data = self.data or self._samples()
        problem = super()._built(recipe, arguments, parameter)
        is_tall = is_tall_least_squares(problem, problem.F.shape[0]) and not problem.concave
        if not (is_tall and parameter in problem.l1_rates):
            return problem
        self.data = None  # or each fold would hold a copy of most samples
        return Condensed(problem).of(problem)


def _moved(problem: Problem, parameter: str, value: Any) -> Problem | None:
    if parameter in problem.l1_rates and value > 0:
        return problem._with(D=value * problem.l1_rates[parameter])
    return problem.hooks.moved(problem, parameter, value)
