"""Krylov strategies: MINRES on the whole system, and CG on the normal equations from either side."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pmmcli.core.problem import Vector
from pmmcli.linalg.blocks import KKTMatrix, Observer
from pmmcli.linalg.krylov import Operator, conjugate_gradients, minres

Factor = Callable[[KKTMatrix, Vector], Operator]  # the inverse of Delta + G H^-1 G' on these columns, for a diagonal H
MAX_ITERATIONS = 2000


class Iterative:
    def __init__(self, observer: Observer, preconditioned: bool) -> None:
        self.observer = observer
        self.preconditioned = preconditioned
        self.limit = MAX_ITERATIONS
        self.spent = 0
        self.converged = True  # since the last update

    def _cg(self, apply: Operator, precondition: Operator, rhs: Vector, accuracy: float, memory: int = 0) -> Vector:
        """The gain in the last steps estimates the error in the energy norm (Hestenes and Stiefel)."""
        x = np.zeros(len(rhs))
        gains = [0.0]
        self.converged = True
        precondition = precondition if self.preconditioned else np.copy
        for x, _, gain in conjugate_gradients(apply, precondition, rhs, memory):  # noqa: B007
            self.observer.count("krylov")
            gains.append(gains[-1] + gain)
            if gains[-1] - gains[max(0, min(len(gains) - 5, 3 * len(gains) // 4))] <= accuracy**2 * gains[-1]:
                break
            if len(gains) > self.limit:
                self.converged = False
                break
        self.spent += len(gains) - 1
        return x


class Minres(Iterative):
    """With the preconditioner diag(Diag H, Delta + G E G'), where E = 1/Diag H off the pinned columns.

    That is (4.5) of [AS] and (3.9) of [L1]. Rows from `fold` on are those of a loss, and join H as its Hessian, which
    gives the preconditioner of [IPM]. When `lazy`, as in [AS], the second block is only Delta until a solve takes over
    100 iterations.
    """

    name = "MINRES"

    def __init__(self, observer: Observer, preconditioned: bool, factor: Factor, fold: int, lazy: bool = False) -> None:
        super().__init__(observer, preconditioned)
        self.factor = factor
        self.fold = fold
        self.lazy = lazy

    def update(self, blocks: KKTMatrix) -> None:
        self.blocks, self.loss = blocks.split(self.fold)
        self.diagonal = blocks.h + self.loss.G.gram_diagonals(1 / self.loss.delta, blocks.h)[1]
        self.schur: Operator | None = None

    def apply(self, step: Vector) -> Vector:
        image = self.blocks.apply(step)
        n = self.blocks.n
        if self.loss.k:
            image[:n] += self.loss.G.tdot(self.loss.G.dot(step[:n]) / self.loss.delta)
        return image

    def precondition(self, residual: Vector) -> Vector:
        blocks = self.blocks
        n = self.blocks.n
        if not self.preconditioned:
            return residual
        if self.lazy or not blocks.k:
            return residual / np.concatenate([self.diagonal, blocks.delta])
        if self.schur is None:
            diagonal = replace(blocks, q=blocks.q + np.maximum(self.diagonal - blocks.h, 0), Q_off=None)
            self.schur = self.factor(diagonal, ~pinned_columns(diagonal))
        return np.concatenate([residual[:n] / self.diagonal, self.schur(residual[n:])])

    def solve(self, rhs: Vector, accuracy: float) -> Vector:
        n = self.blocks.n
        loss = self.loss
        size = self.blocks.n + self.blocks.k
        step = np.zeros(size)
        reduced = rhs[:size].copy()
        reduced[:n] += loss.G.tdot(rhs[size:] / loss.delta)
        for count, (step, residual) in enumerate(minres(self.apply, self.precondition, reduced), 1):  # noqa: B007
            self.observer.count("krylov")
            if residual <= accuracy or count == self.limit // 4:
                break
            if self.lazy and count == 100:
                self.lazy = False
                return self.solve(rhs, accuracy)
        return np.concatenate([step, (loss.G.dot(step[:n]) - rhs[size:]) / loss.delta])


def pinned_columns(blocks: KKTMatrix) -> Vector:
    """The method's own choice, else the columns that add less to G H^-1 G' than Delta does."""
    if blocks.pinned is not None:
        return blocks.pinned
    return blocks.G.gram_diagonals(1 / blocks.delta, blocks.h)[1] < blocks.h


class PrimalCG(Iterative):
    """On (H + G' Delta^-1 G) dx = a + G' Delta^-1 b, which is never formed. Every iterate is a descent direction."""

    name = "CG in the columns"

    def update(self, blocks: KKTMatrix) -> None:
        self.blocks = blocks
        self.spent = 0
        self.diagonal = blocks.h + blocks.G.gram_diagonals(1 / blocks.delta, blocks.h)[1]
        if (
            blocks.k < blocks.n and blocks.pinned is not None
        ):  # most eigenvalues are then those of H, and the Jacobi diagonal would scatter them
            self.diagonal = np.where(blocks.h > 2 * blocks.shift.min(), blocks.h, self.diagonal)

    def primal(self, a: Vector, accuracy: float) -> Vector:
        """dx for b = 0."""
        return self._cg(self.blocks.normal, lambda residual: residual / self.diagonal, a, accuracy)

    def solve(self, rhs: Vector, accuracy: float) -> Vector:
        G = self.blocks.G
        n = self.blocks.n
        delta = self.blocks.delta
        dx = self.primal(rhs[:n] + G.tdot(rhs[n:] / delta), accuracy)
        return np.concatenate([dx, (G.dot(dx) - rhs[n:]) / delta])


class DualCG(Iterative):
    """CG on (Delta + G H^-1 G') dy = G H^-1 a - b, for a diagonal H.

    The preconditioner is (4.7) of [IPM]: the two diagonal blocks, for the rows before `split` and for the data rows.
    """

    name = "CG in the rows"

    def __init__(self, observer: Observer, preconditioned: bool, factor: Factor, split: int) -> None:
        super().__init__(observer, preconditioned)
        self.factor = factor
        self.split = split

    def update(self, blocks: KKTMatrix) -> None:
        # A column without curvature would swamp the matrix; refinement makes up for the little that it gets here.
        least = (
            1e-9
            * blocks.split(self.split)[1].G.gram_diagonals(1 / blocks.delta[blocks.rows >= self.split], blocks.h)[1]
        )
        self.blocks = replace(blocks, shift=np.maximum(blocks.shift, least))
        parts = self.blocks.split(self.split)
        everything = np.ones(blocks.n, bool)
        self.first = parts[0].k
        self.inverses = [self.factor(part, everything) if part.k and self.preconditioned else np.copy for part in parts]

    def solve(self, rhs: Vector, accuracy: float) -> Vector:
        G = self.blocks.G
        h = self.blocks.h
        a = rhs[: self.blocks.n]
        b = rhs[self.blocks.n :]

        def normal(p: Vector) -> Vector:
            return self.blocks.delta * p + G.dot(G.tdot(p) / h)

        def precondition(residual: Vector) -> Vector:
            return np.concatenate([self.inverses[0](residual[: self.first]), self.inverses[1](residual[self.first :])])

        outliers = 2 * (len(b) - self.first)  # the other eigenvalues of the preconditioned matrix are 1
        dy = self._cg(normal, precondition, G.dot(a / h) - b, accuracy, min(outliers, 2**24 // len(b)))
        return np.concatenate([(a - G.tdot(dy)) / h, dy])
