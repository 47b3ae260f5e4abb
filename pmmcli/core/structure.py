"""What is special about a problem. It is found once, and scaling, selection and the methods read it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from pmmcli.core.point import Point

if TYPE_CHECKING:
    from pmmcli.core.problem import Problem


class Hierarchy(Protocol):
    """The same problem on a coarser grid."""

    def coarser(self) -> Problem: ...

    def prolong(self, point: Point) -> Point:
        """From a point of the coarser problem to one of ours."""


@dataclass(frozen=True)
class ControlGrid:
    """A control problem whose matrices are A = [K, -M] and Q = diag(M, l2 M), on a square of inner nodes."""

    side: int
    l2: float
    A: Any
    Q: Any

    def serves(self, problem: Problem) -> bool:
        """Only the controls may have bounds and l1 weights."""
        states = slice(self.side**2)
        is_free = np.isinf(problem.lb[states]).all() and np.isinf(problem.ub[states]).all()
        is_same = problem.A is self.A and problem.Q is self.Q and np.array_equal(problem.row_lower, problem.row_upper)
        return bool(is_same and is_free and not problem.D[states].any())


class ControlSpace(Protocol):
    """Of such a problem, if its state follows from its control by a fast transform."""

    @property
    def curvature(self) -> float:
        """The largest eigenvalue of the Hessian in the control."""

    @property
    def condition(self) -> float: ...

    def reduced(self, problem: Problem) -> Any:
        """The smooth objective in the control: its `gradient`, its `objective`, and the whole `point` of a control."""


@dataclass(frozen=True)
class Structure:
    is_fit: bool = False  # most rows are samples rather than constraints
    differences: bool = False  # hinges tie variables to their neighbours, as in a total variation
    sum_of_largest: bool = False  # the hinges start with [X -1; -X -1], and the last variable is their level
    image: tuple[int, ...] = ()  # the shape of the image whose convolution the loss takes
    blocks: int = 1  # independent problems of one shape, side by side
    hierarchy: Hierarchy | None = None
    control_grid: ControlGrid | None = None
    control_space: ControlSpace | None = None
