"""The quasi-definite system that every Newton step solves, and what a strategy for it must offer.

    [ H     G'    ] [dx]   [a]        H = Q + a positive diagonal,   G = the rows of R in play,
    [ G   -Delta  ] [dy] = [b]        Delta a positive diagonal.

Vectors of the system are stacked: (dx, dy) and (a, b).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from pmmcli.core.problem import Vector
from pmmcli.linalg.matrix import Matrix, Sparse

PINNED = 1e20  # the curvature that holds a column out of the system


class Observer(Protocol):
    def count(self, what: str) -> None: ...

    def note(self, text: str) -> None: ...

    def check_interrupt(self) -> None:
        """Raises if the solve must stop."""


class Quiet:
    """For the system inside a preconditioner, whose choices are not the solve's."""

    def __init__(self, observer: Observer) -> None:
        self.count = observer.count
        self.check_interrupt = observer.check_interrupt

    def note(self, text: str) -> None:
        pass


@dataclass
class KKTMatrix:
    q: Vector  # the diagonal of Q
    Q_off: Sparse | None  # the rest of Q
    shift: Vector  # what H adds to Q
    R: Matrix
    rows: Vector
    delta: Vector
    pinned: Vector | None = None  # whether each variable is held at a kink or a bound, if the method knows

    def __post_init__(self) -> None:
        self.n = len(self.q)
        self.k = len(self.rows)
        self.h = self.q + self.shift

    @cached_property
    def G(self) -> Matrix:
        return self.R.take_rows(self.rows)

    def split(self, row: int) -> tuple[KKTMatrix, KKTMatrix]:
        """With the rows of R before this one, and with the others."""
        k = np.searchsorted(self.rows, row)
        first, second = (
            replace(self, rows=self.rows[part], delta=self.delta[part]) for part in (slice(k), slice(k, None))
        )
        return self if k == self.k else first, second

    def hessian(self, dx: Vector) -> Vector:
        return self.h * dx if self.Q_off is None else self.h * dx + self.Q_off.dot(dx)

    def normal(self, dx: Vector) -> Vector:
        """(H + G' Delta^-1 G) dx."""
        return self.hessian(dx) + self.G.tdot(self.G.dot(dx) / self.delta)

    def apply(self, step: Vector) -> Vector:
        image = self.G.kkt_product(self.h, self.delta, step)
        if self.Q_off is not None:
            image[: self.n] += self.Q_off.dot(step[: self.n])
        return image


class Backend(Protocol):
    name: str

    def update(self, blocks: KKTMatrix) -> None: ...

    def solve(self, rhs: Vector, accuracy: float) -> Vector:
        """`accuracy` is the relative error that an iterative strategy may leave."""
