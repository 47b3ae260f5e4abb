"""Accelerated proximal gradient steps on the control alone, where a fast transform solves the state equation.

With the restart of O'Donoghue and Candes, "Adaptive restart for accelerated gradient schemes".
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import Monitor
from pmmcli.core.problem import Problem
from pmmcli.core.structure import ControlSpace
from pmmcli.solver.shortcuts._spectral import proximal_step
from pmmcli.solver.termination import RELATIVE_FACTOR

MOST_STEPS = 3000  # beyond these, Newton steps on the whole system are the faster
STEPS_A_ROOT = 4  # that are expected, over the square root of the condition number
GAP_SHARE = 0.7  # of what is allowed, at which a point is proposed


def suits(problem: Problem) -> bool:
    space = problem.structure and problem.structure.control_space
    if not (space and space.serves(problem)):
        return False
    return STEPS_A_ROOT * np.sqrt(space.condition) < MOST_STEPS


def points(problem: Problem, x: Vector, monitor: Monitor) -> Iterator[tuple[Vector, Vector]]:
    """x and y, whenever the step is short enough for the test to be worth taking."""
    assert problem.structure and problem.structure.control_space
    space: ControlSpace = problem.structure.control_space
    reduced = space.reduced(problem)
    D, lb, ub, u = (np.array(vector[space.controls]) for vector in (problem.D, problem.lb, problem.ub, x))
    ahead = u.copy()
    tol = monitor.settings.tol
    allowed = GAP_SHARE * tol
    # The best pair for a strongly convex quadratic (Lessard, Recht and Packard, 2016)
    length = 4 / (3 + 1 / space.condition) / space.curvature
    limit = 1 - 4 / (np.sqrt(3 * space.condition + 1) + 2)
    age = 0
    for _ in range(MOST_STEPS):
        monitor.check_interrupt()
        gradient = reduced.gradient(ahead)
        momentum = min(age / (age + 3), limit)
        gap, is_turning = proximal_step(u, ahead, gradient, D, lb, ub, length, momentum)
        if is_turning:
            age = 0
            ahead[:] = u
        age += 1
        if gap <= allowed:
            objective = abs(reduced.objective(u) + D @ abs(u))
            if gap <= (enough := GAP_SHARE * tol * min(1 + objective, RELATIVE_FACTOR * objective)):
                yield reduced.point(u)
            allowed = min(enough, gap / 2)
