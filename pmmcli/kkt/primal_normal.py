"""The primal normal equations, dense: (H + G' Delta^-1 G) dx = a + G' Delta^-1 b. They suit few columns."""

from __future__ import annotations

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.kkt.backend import DenseBackend, Estimate
from pmmcli.kkt.costs import cholesky
from pmmcli.kkt.matrix import KKTMatrix
from pmmcli.linalg.cholesky import Cholesky

STIFF = 1e-8  # a smaller Delta is only a proximal term


class PrimalNormalEquations(DenseBackend):
    """Equalities, with next to no Delta, would swamp the matrix. They enter it with weight 1, and the rest of their
    weight stays in a border."""

    name = "dense normal equations in the columns"

    @staticmethod
    def estimate(matrix: KKTMatrix) -> Estimate:
        return cholesky(matrix.n, matrix.G.gram_costs()[0])

    def update(self, matrix: KKTMatrix) -> None:
        self.observer.count("factorizations")
        self.matrix = matrix
        self.border = _stiff_rows(matrix)
        self.weights = 1 / matrix.delta
        self.weights[self.border] = 1
        gram = matrix.G.column_gram(self.weights)
        if matrix.Q_off is not None:
            gram += matrix.Q_off.dense().T
        self.cholesky = Cholesky(gram, matrix.h, self.observer.check_interrupt)
        if len(self.border):
            delta = 1 / (1 / matrix.delta[self.border] - 1)
            self.V, self.corner = self.cholesky.bordered(matrix.G.take_rows(self.border).dense().T, delta)

    def solve_primal(self, a: Vector, accuracy: float) -> Vector:
        return self._reduced(a, np.zeros(len(self.border)))[0]

    def solve(self, rhs: Vector, accuracy: float) -> Vector:
        G = self.matrix.G
        a = rhs[: self.matrix.n]
        b = rhs[self.matrix.n :]
        dx, bordered = self._reduced(a + G.tdot(self.weights * b), b[self.border])
        dy = self.weights * (G.dot(dx) - b)
        dy[self.border] += bordered
        return np.concatenate([dx, dy])

    def _reduced(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        half = self.cholesky.forward(a)
        if len(b):
            b = self.corner.solve(half @ self.V - b)
            half = half - self.V @ b
        return self.cholesky.backward(half), b


def _stiff_rows(matrix: KKTMatrix) -> Vector:
    """The rows whose Delta is only a tiny proximal term, unless they outnumber the columns."""
    stiff = np.flatnonzero(matrix.delta <= min(2 * matrix.delta.min(initial=1), STIFF))
    return stiff if len(stiff) <= matrix.n else stiff[:0]
