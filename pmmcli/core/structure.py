"""What is special about a problem. It is found once, and scaling, selection and the methods read it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from pmmcli.core.point import Point

if TYPE_CHECKING:
    from pmmcli.core.problem import Problem


class Hierarchy(Protocol):
    """The same problem on a coarser grid."""

    def coarser(self) -> Problem: ...

    def prolong(self, point: Point) -> Point:
        """From a point of the coarser problem to one of ours."""


@dataclass(frozen=True)
class Structure:
    is_fit: bool = False  # most rows are samples rather than constraints
    differences: bool = False  # hinges tie variables to their neighbours, as in a total variation
    sum_of_largest: bool = False  # the hinges start with [X -1; -X -1], and the last variable is their level
    image: tuple[int, ...] = ()  # the shape of the image whose convolution the loss takes
    blocks: int = 1  # independent problems of one shape, side by side
    hierarchy: Hierarchy | None = None
