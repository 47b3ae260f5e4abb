"""MINRES on the whole system, with the preconditioner diag(Diag H, Delta + G E G').

E is 1/Diag H off the pinned columns, and 0 on them. That is (4.5) of [AS] and (3.9) of [L1]. The rows of a loss may
join H as its Hessian, which gives the preconditioner of [IPM].
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.kkt.backend import KrylovBackend, Observer, Preconditioning
from pmmcli.kkt.matrix import KKTMatrix
from pmmcli.linalg.convolution import Convolution
from pmmcli.linalg.krylov import Operator, minres

MAX_ITERATIONS = 500
SLOW = 100  # iterations, after which a lazy preconditioner gets its Schur complement, as in [AS]


class Minres(KrylovBackend):
    name = "MINRES"

    def __init__(self, observer: Observer, preconditioning: Preconditioning) -> None:
        super().__init__(observer, preconditioning)
        self.limit = MAX_ITERATIONS
        self.lazy = preconditioning.lazy

    def update(self, matrix: KKTMatrix) -> None:
        folded_from = self.preconditioning.first_loss_row if self.preconditioning.folds_loss else matrix.R.shape[0]
        self.matrix, self.loss = matrix.split(folded_from)
        self.diagonal = matrix.h + _loss_curvature(self.loss)
        self.schur: Operator | None = None

    def apply(self, step: Vector) -> Vector:
        image = self.matrix.apply(step)
        n = self.matrix.n
        if self.loss.k:
            image[:n] += self.loss.G.tdot(self.loss.G.dot(step[:n]) / self.loss.delta)
        return image

    def precondition(self, residual: Vector) -> Vector:
        matrix = self.matrix
        if not self.preconditioning.enabled:
            return residual
        if self.lazy or not matrix.k:
            return residual / np.concatenate([self.diagonal, matrix.delta])
        if self.schur is None:
            diagonal = replace(matrix, q=matrix.q + np.maximum(self.diagonal - matrix.h, 0), Q_off=None)
            self.schur = self.preconditioning.schur_inverse(diagonal, ~_pinned_columns(diagonal))
        return np.concatenate([residual[: matrix.n] / self.diagonal, self.schur(residual[matrix.n :])])

    def solve(self, rhs: Vector, accuracy: float) -> Vector:
        n = self.matrix.n
        size = n + self.matrix.k
        loss = self.loss
        step = np.zeros(size)
        reduced = rhs[:size].copy()
        reduced[:n] += loss.G.tdot(rhs[size:] / loss.delta)
        for count, (step, residual) in enumerate(minres(self.apply, self.precondition, reduced), 1):  # noqa: B007
            self.observer.count("krylov")
            if residual <= accuracy or count == self.limit:
                break
            if self.lazy and count == SLOW:
                self.lazy = False
                return self.solve(rhs, accuracy)
        return np.concatenate([step, (loss.G.dot(step[:n]) - rhs[size:]) / loss.delta])


def _loss_curvature(loss: KKTMatrix) -> Vector:
    """Its diagonal, or for a blur D, which barely changes a smooth image, U^2 for D'U^2 D (Remark 5.2 of [IPM])."""
    if isinstance(loss.G, Convolution):
        return loss.G.dot(np.ones(loss.n)) ** 2 / loss.delta
    return loss.row_curvature()


def _pinned_columns(matrix: KKTMatrix) -> Vector:
    """The method's own choice, else the columns that add less to G H^-1 G' than Delta does."""
    return matrix.row_curvature() < matrix.h if matrix.pinned is None else matrix.pinned
