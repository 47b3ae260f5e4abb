"""CG on (Delta + G H^-1 G') dy = G H^-1 a - b, for a diagonal H.

The preconditioner is (4.7) of [IPM]: the two diagonal blocks, for the rows of the loss and for those before them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.kkt.backend import KrylovBackend
from pmmcli.kkt.matrix import KKTMatrix

LEAST_CURVATURE = 1e-9  # of that of the loss. Less would swamp the matrix, and refinement makes up for it.
MEMORY = 2**24  # entries of the directions that are kept conjugate


class DualCG(KrylovBackend):
    name = "CG in the rows"
    always_refined = True

    def update(self, matrix: KKTMatrix) -> None:
        how = self.preconditioning
        least = LEAST_CURVATURE * matrix.split(how.first_loss_row)[1].row_curvature()
        self.matrix = replace(matrix, shift=np.maximum(matrix.shift, least))
        parts = self.matrix.split(how.first_loss_row)
        everything = np.ones(matrix.n, bool)
        self.first = parts[0].k
        self.inverses = [how.schur_inverse(part, everything) if part.k and how.enabled else np.copy for part in parts]

    def solve(self, rhs: Vector, accuracy: float) -> Vector:
        G = self.matrix.G
        h = self.matrix.h
        a = rhs[: self.matrix.n]
        b = rhs[self.matrix.n :]

        def normal(p: Vector) -> Vector:
            return self.matrix.delta * p + G.dot(G.tdot(p) / h)

        def precondition(residual: Vector) -> Vector:
            return np.concatenate([self.inverses[0](residual[: self.first]), self.inverses[1](residual[self.first :])])

        outliers = 2 * (len(b) - self.first)  # the other eigenvalues of the preconditioned matrix are 1
        dy = self._cg(normal, precondition, G.dot(a / h) - b, accuracy, min(outliers, MEMORY // len(b)))
        return np.concatenate([(a - G.tdot(dy)) / h, dy])
