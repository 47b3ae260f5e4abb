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
    structure = problem.structure
    if not (structure and structure.control_grid and structure.control_space):
        return False
    return (
        structure.control_grid.serves(problem)
        and STEPS_A_ROOT * np.sqrt(structure.control_space.condition) < MOST_STEPS
    )


def allowed_gap(objective: float, tol: float) -> float:
    return GAP_SHARE * tol * min(1 + abs(objective), RELATIVE_FACTOR * abs(objective))


def points(problem: Problem, x: Vector, most_steps: int, monitor: Monitor) -> Iterator[tuple[Vector, Vector]]:
    """x and y, whenever the step is short enough for the test to be worth taking."""
    assert problem.structure and problem.structure.control_space
    space: ControlSpace = problem.structure.control_space
    reduced = space.reduced(problem)
    D, lb, ub, u = (np.array(vector[problem.m :]) for vector in (problem.D, problem.lb, problem.ub, x))
    ahead = u.copy()
    tol = monitor.settings.tol
    allowed = GAP_SHARE * tol
    # The best pair for a strongly convex quadratic (Lessard, Recht and Packard, 2016)
    length = 4 / (3 + 1 / space.condition) / space.curvature
    limit = 1 - 4 / (np.sqrt(3 * space.condition + 1) + 2)
    age = 0
    for _ in range(most_steps):
        monitor.check_interrupt()
        gradient = reduced.gradient(ahead)
        momentum = min(age / (age + 3), limit)
        gap, is_turning = proximal_step(u, ahead, gradient, D, lb, ub, length, momentum)
        if is_turning:
            age = 0
            ahead[:] = u
        age += 1
        if gap <= allowed:
            if gap <= (enough := allowed_gap(reduced.objective(u) + D @ abs(u), tol)):
                yield reduced.point(u)
            allowed = min(enough, gap / 2)
