"""The quasi-definite system that every Newton step solves.

    [ H     G'    ] [dx]   [a]        H = Q + a positive diagonal,   G = the active rows of R,
    [ G   -Delta  ] [dy] = [b]        Delta a positive diagonal.

Vectors of the system are stacked: (dx, dy) and (a, b).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.linalg.matrix import Matrix, Sparse

PINNED = 1e20  # the curvature that holds a column out of the system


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
        first = self if k == self.k else replace(self, rows=self.rows[:k], delta=self.delta[:k])
        return first, replace(self, rows=self.rows[k:], delta=self.delta[k:])

    def hessian(self, dx: Vector) -> Vector:
        return self.h * dx if self.Q_off is None else self.h * dx + self.Q_off.dot(dx)

    def normal(self, dx: Vector) -> Vector:
        """(H + G' Delta^-1 G) dx."""
        return self.hessian(dx) + self.G.tdot(self.G.dot(dx) / self.delta)

    def row_curvature(self) -> Vector:
        """The diagonal of G' Delta^-1 G."""
        return self.G.gram_diagonals(1 / self.delta, self.h)[1]

    def apply(self, step: Vector) -> Vector:
        image = self.G.kkt_product(self.h, self.delta, step)
        if self.Q_off is not None:
            image[: self.n] += self.Q_off.dot(step[: self.n])
        return image
