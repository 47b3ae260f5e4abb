"""A sequence of related problems on one Solver."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgeqrt

from pmmcli.core.arrays import Vector
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.result import Result
from pmmcli.core.settings import Settings
from pmmcli.core.status import SOLVED
from pmmcli.linalg.matrix import Dense, view
from pmmcli.solver import Solver
from pmmcli.solver.warm_start import starting_point
from pmmcli.workflows.loading import Recipe

TALL = 20  # samples a variable, from which a fold is condensed
LEAST_BLOCK = 2000  # samples that are factored at a time
PANEL = 16  # columns in a block of Householder reflections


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
    """The steps of a path on one set of data. A step that only moves weights or a limit keeps the matrices."""

    def __init__(self, settings: Settings, warm: bool, data: Any, checksum: str | None = None) -> None:
        super().__init__(settings, warm)
        self.data = data
        self._checksum = checksum
        self._last: Problem | None = None

    def problem(self, recipe: Recipe, arguments: Any, parameter: str) -> Problem:
        value = getattr(arguments, parameter)
        if self._last and (moved := _moved(self._last, parameter, value)):
            return moved._with(origin=replace(moved.origin, params=moved.origin.params | {parameter: value}))
        self._last = self._built(recipe, arguments, parameter)
        return self._last

    def _built(self, recipe: Recipe, arguments: Any, parameter: str) -> Problem:
        return recipe.build(self.data, self._checksum, arguments)


class FoldSequel(Sequel):
    """Only the scores of a fold are reported, so its samples may give way to any with the same objective."""

    def _built(self, recipe: Recipe, arguments: Any, parameter: str) -> Problem:
        problem = super()._built(recipe, arguments, parameter)
        return condensed(problem) if parameter in problem.l1_rates else problem


def _moved(problem: Problem, parameter: str, value: Any) -> Problem | None:
    if parameter in problem.l1_rates and value > 0:
        return problem._with(D=value * problem.l1_rates[parameter])
    return problem.interpreter.moved(problem, parameter, value)


def condensed(problem: Problem) -> Problem:
    """Tall least squares on n + 1 rows: |Fx + offset| is |R (x, 1)|, for the R of a QR factorisation of [F offset]."""
    loss = problem.loss
    F = view(problem.F)
    if not (loss and loss.is_quadratic and isinstance(F, Dense)) or problem.concave or len(loss) < TALL * problem.n:
        return problem
    R = np.zeros((0, problem.n + 1))
    for first in range(0, len(loss), block := max(TALL * problem.n, LEAST_BLOCK)):
        rows = slice(first, first + block)
        weighted = np.column_stack([F.array[rows], loss.offset[rows]]) * np.sqrt(loss.w[rows, None])
        R = np.triu(dgeqrt(min(PANEL, problem.n), np.vstack([R, weighted]))[0][: problem.n + 1])
    return problem._with(F=Dense(R[:, :-1].copy()), loss=replace(loss, w=np.ones(len(R)), offset=R[:, -1].copy()))
