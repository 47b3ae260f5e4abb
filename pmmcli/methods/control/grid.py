"""What a model declares, so that the control methods can take its problem."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmmcli.core.problem import Problem
from pmmcli.optimality.residuals import RELATIVE_FACTOR

GAP_SHARE = 0.7  # a point is proposed once its estimated gap is this share of what the test allows
NO_GRID = "it solves a control model, with bounds and l1 weights on the control alone"


@dataclass(frozen=True)
class ControlGrid:
    """A = [K, -M] and Q = diag(M, l2 M), on a square of inner nodes at a distance of h."""

    side: int
    h: float
    l2: float
    diffusion: float
    has_wind: bool  # without one, K is the stiffness matrix of the Laplacian
    A: Any
    Q: Any

    def __post_init__(self) -> None:
        nodes = self.side**2
        if self.A.shape != (nodes, 2 * nodes) or self.Q.shape != (2 * nodes, 2 * nodes):
            raise ValueError("the matrices are not those of a state and a control on this grid")


def grid_of(problem: Problem) -> ControlGrid | None:
    """The declared grid, if it still describes the problem, and only the controls have bounds and l1 weights."""
    grid = problem.structure.declared(ControlGrid)
    if not (grid and problem.A is grid.A and problem.Q is grid.Q):
        return None
    states = slice(grid.side**2)
    is_free = np.isinf(problem.lb[states]).all() and np.isinf(problem.ub[states]).all() and not problem.D[states].any()
    return grid if is_free and np.array_equal(problem.row_lower, problem.row_upper) else None


def allowed_gap(objective: float, tol: float) -> float:
    return GAP_SHARE * tol * min(1 + abs(objective), RELATIVE_FACTOR * abs(objective))
