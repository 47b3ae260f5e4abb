"""The dual normal equations, dense: (Delta + G H^-1 G') dy = G H^-1 a - b. They suit few rows and a diagonal H."""

from __future__ import annotations

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.kkt.backend import DenseBackend, Estimate
from pmmcli.kkt.costs import cholesky
from pmmcli.kkt.matrix import KKTMatrix
from pmmcli.linalg.cholesky import Cholesky

OVERHEAD = 1e6  # flops, beyond those of the primal side
SWAMPED = 1e-10  # the least curvature over the largest, below which refinement cannot stand in for a border
NARROW_BORDER = 50  # columns that are always worth a border,
ROWS_A_BORDER_COLUMN = 8  # and one more for so many rows


class DualNormalEquations(DenseBackend):
    """Columns with next to no curvature, such as an intercept, would swamp the matrix. They stay in a border."""

    name = "dense normal equations in the rows"

    @staticmethod
    def estimate(matrix: KKTMatrix) -> Estimate:
        return cholesky(matrix.k, matrix.G.gram_costs()[1] + OVERHEAD if matrix.Q_off is None else np.inf)

    def update(self, matrix: KKTMatrix) -> None:
        self.observer.count("factorizations")
        self.matrix = matrix
        self.border = _flat_columns(matrix)
        self.inverse = 1 / matrix.h
        self.inverse[self.border] = 0
        self.cholesky = Cholesky(matrix.G.row_gram(self.inverse), matrix.delta, self.observer.check_interrupt)
        if len(self.border):
            columns = matrix.G.take_columns(self.border).dense()
            self.V, self.corner = self.cholesky.bordered(columns, matrix.h[self.border])

    def solve(self, rhs: Vector, accuracy: float) -> Vector:
        G = self.matrix.G
        a = rhs[: self.matrix.n]
        b = rhs[self.matrix.n :]
        half = self.cholesky.forward(G.dot(self.inverse * a) - b)
        bordered = np.zeros(0)
        if len(self.border):
            bordered = self.corner.solve(a[self.border] - half @ self.V)
            half += self.V @ bordered
        dy = self.cholesky.backward(half)
        dx = self.inverse * (a - G.tdot(dy))
        dx[self.border] = bordered
        return np.concatenate([dx, dy])


def _flat_columns(matrix: KKTMatrix) -> Vector:
    """The columns whose curvature is only the proximal term, unless they outnumber the rows.

    A wide border triples the work, so it is kept for where refinement could not make up for the rounding.
    """
    least = matrix.shift.min(initial=np.inf)
    flat = np.flatnonzero(matrix.h <= 2 * least)
    widest = matrix.k
    if least >= SWAMPED * matrix.h.max(initial=0):
        widest = min(widest, NARROW_BORDER + matrix.k // ROWS_A_BORDER_COLUMN)
    return flat if len(flat) <= widest else flat[:0]
