"""From an earlier answer to a point of the problem at hand."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmcli.core.arrays import Vector, as_vector
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.result import Result
from pmmcli.linalg.matrix import view


def starting_point(problem: Problem, given: Any, required: bool = True) -> Point | None:
    """From a Result, a Point or a bare x. Unless it is `required`, one of another shape gives None."""
    if isinstance(given, Result):
        x = variables_from(problem, given)
        point = given.point._replace(x=x)
        is_moved = x is not given.x and len(x) == problem.n and not problem.has_shape_of(point)
        return starting_point(problem, x if is_moved else point, required)
    if isinstance(given, Point):
        if required:
            problem.require_shape(given)
        return given if problem.has_shape_of(given) else None
    x = as_vector("warm_start", given, problem.n)
    return Point(x, np.zeros(problem.m), problem.terms.slopes(view(problem.C).dot(x) + problem.d), np.zeros(problem.n))


def padded(problem: Problem, point: Point) -> Point | None:
    """With zeros for the variables and the rows that have been appended, if none has gone."""
    origin = problem.origin_point()
    if len(point.v) != problem.hinges or any(len(old) > len(new) for old, new in zip(point, origin)):
        return None
    return Point(*(np.append(old, new[len(old) :]) for old, new in zip(point, origin)))


def variables_from(problem: Problem, earlier: Result) -> Vector:
    """Those that give the earlier answer. The last ones, such as a level, are taken as they were."""
    x = problem.hooks.variables_for(earlier.model)
    return earlier.x if x is None else np.append(x, earlier.x[max(len(earlier.x) + len(x) - problem.n, 0) :])
