"""From an earlier answer to a point of the problem at hand."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmcli.core.arrays import as_vector
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.result import Result
from pmmcli.linalg.matrix import view


def starting_point(problem: Problem, given: Any, required: bool = True) -> Point | None:
    """From a Result, a Point or a bare x. Unless it is `required`, one of another shape gives None."""
    if isinstance(given, Result):
        x = problem.interpreter.variables_for(given.model)
        if x is None:
            return starting_point(problem, given.point, required)
        x = np.append(x, given.x[len(x) :])
        point = given.point._replace(x=x)
        return point if problem.has_shape_of(point) else starting_point(problem, x)
    if isinstance(given, Point):
        if required:
            problem.require_shape(given)
        return given if problem.has_shape_of(given) else None
    x = as_vector("warm_start", given, problem.n)
    return Point(x, np.zeros(problem.m), problem.terms.slopes(view(problem.C).dot(x) + problem.d), np.zeros(problem.n))
