"""CG on (H + G' Delta^-1 G) dx = a + G' Delta^-1 b, which is never formed. Every iterate is a descent direction."""

from __future__ import annotations

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.kkt.backend import KrylovBackend
from pmmcli.kkt.matrix import KKTMatrix


class PrimalCG(KrylovBackend):
    name = "CG in the columns"

    def update(self, matrix: KKTMatrix) -> None:
        self.matrix = matrix
        self.spent = 0
        curvature = matrix.row_curvature()
        if matrix.k < matrix.n and matrix.pinned is not None:
            # n - k eigenvalues are then those of H, and the Jacobi diagonal would scatter them. So the rows count
            # less the fewer they are, and hinges, which are far stiffer than samples, do not add to their weight.
            samples = np.count_nonzero(matrix.rows >= self.preconditioning.first_loss_row)
            curvature[matrix.h > 2 * matrix.shift.min()] *= (samples / matrix.n) ** 2
        self.diagonal = matrix.h + curvature

    def solve_primal(self, a: Vector, accuracy: float) -> Vector:
        return self._cg(self.matrix.normal, lambda residual: residual / self.diagonal, a, accuracy)

    def solve(self, rhs: Vector, accuracy: float) -> Vector:
        matrix = self.matrix
        b = rhs[matrix.n :]
        dx = self.solve_primal(rhs[: matrix.n] + matrix.G.tdot(b / matrix.delta), accuracy)
        return np.concatenate([dx, (matrix.G.dot(dx) - b) / matrix.delta])
