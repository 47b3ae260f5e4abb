"""Moves the origin to a given point, so that what happens near it is no longer lost among large numbers."""

from __future__ import annotations

import numpy as np

from pmmcli.core.arrays import Vector, clip
from pmmcli.core.origin import ModelHooks
from pmmcli.core.problem import Problem
from pmmcli.core.structure import Structure
from pmmcli.linalg.matrix import view
from pmmcli.presolve.reduction import Reduction, Triple


class Translation(Reduction):
    """The reduced objective has no constant. A variable with an l1 kink inside its bounds stays where it is."""

    def __init__(self, problem: Problem, x: Vector, repair: bool = False, slack: Vector | float = 0.0) -> None:
        """With `repair`, a limit that x misses moves to x. Every limit then moves outwards by `slack`."""
        self.problem = problem
        has_kink = (problem.D > 0) & (problem.lb < 0) & (problem.ub > 0)
        self.centre = centre = np.where(has_kink, 0, x)
        A, Q, C, F = map(view, (problem.A, problem.Q, problem.C, problem.F))
        used = A.dot(centre)
        lower = problem.row_lower - used
        upper = problem.row_upper - used
        if repair:
            reached = A.dot(x - centre)
            is_equality = lower == upper
            lower = np.where(is_equality, reached, np.minimum(lower, reached))
            upper = np.where(is_equality, reached, np.maximum(upper, reached))
        self.reduced = problem._with(
            c0=0.0,
            c=problem.c + Q.dot(centre) + np.where(has_kink, 0, np.where(problem.lb < 0, -problem.D, problem.D)),
            D=np.where(has_kink, problem.D, 0),
            row_lower=lower - slack,
            row_upper=upper + slack,
            d=problem.d + C.dot(centre),
            loss=problem.loss and problem.loss.shifted(F.dot(centre)),
            lb=problem.lb - centre,
            ub=problem.ub - centre,
            structure=Structure(),
            hooks=ModelHooks(),
        )

    def reduce(self, x: Vector, y: Vector, v: Vector) -> Triple:
        return x - self.centre, y, v

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        """A variable on its bound stays exactly there."""
        problem = self.problem
        inside = clip(x + self.centre, problem.lb, problem.ub)
        return np.where(x == self.reduced.lb, problem.lb, np.where(x == self.reduced.ub, problem.ub, inside)), y, v
