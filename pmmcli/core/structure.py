"""What is special about a problem. It is found once, and scaling, selection and the methods read it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from pmmcli.core.point import Point

if TYPE_CHECKING:
    from pmmcli.core.problem import Problem


class Hierarchy(Protocol):
    """The same problem on a coarser grid."""

    def coarser(self) -> Problem: ...

    def prolong(self, point: Point) -> Point:
        """From a point of the coarser problem to one of ours."""


class ControlSpace(Protocol):
    """A control problem whose state follows from its control by a fast transform."""

    @property
    def controls(self) -> slice: ...

    @property
    def curvature(self) -> float:
        """The largest eigenvalue of the Hessian in the control."""

    @property
    def condition(self) -> float: ...

    def serves(self, problem: Problem) -> bool: ...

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
    control_space: ControlSpace | None = None
