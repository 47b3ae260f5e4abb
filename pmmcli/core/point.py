"""A primal-dual point of (P), and the units in which it is judged."""

from __future__ import annotations

from typing import NamedTuple

from pmmcli.core.arrays import Vector


class Point(NamedTuple):
    """x, with the multipliers of the rows of A, the rows of C and the bounds."""

    x: Vector
    y: Vector
    v: Vector
    z: Vector


class Units(NamedTuple):
    """What stands for the 1 in each denominator of the optimality test."""

    rows: Vector
    x: Vector
    gradient: Vector
    objective: float
