"""Krylov strategies: MINRES on the whole system, and CG on the normal equations."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pmmcli.linalg.blocks import Blocks, Observer, Strategy
from pmmcli.linalg.krylov import conjugate_gradients, minres
from pmmcli.problem import Vector


class Minres:
    """With the preconditioner (4.5) of [AS]: diag(Diag H, G E G' + Delta), where E = 1/Diag H off the pinned columns.

    `factor` turns blocks into a direct strategy. When `lazy`, as in the paper, the second block is only Delta until a
    solve takes over 100 iterations.
    """

    name = "MINRES"

    def __init__(self, factor: Callable[[Blocks], Strategy], observer: Observer, lazy: bool = False) -> None:
        self.factor, self.observer, self.lazy = factor, observer, lazy
        self.schur: Strategy | None = None

    def update(self, blocks: Blocks) -> None:
        self.blocks, self.schur = blocks, None

    def precondition(self, residual: Vector) -> Vector:
        blocks, n = self.blocks, self.blocks.n
        if self.lazy or not blocks.k:
            return residual / np.concatenate([blocks.h, blocks.delta])
        if self.schur is None:
            kept = np.flatnonzero(~pinned_columns(blocks))
            G, self.kept = blocks.G.take_columns(kept), len(kept)
            self.schur = self.factor(Blocks(blocks.q[kept], None, blocks.shift[kept], G, np.arange(blocks.k), blocks.delta))
        # With a = 0 and b = -r, the system gives dy = (G E G' + Delta)^-1 r.
        dy = self.schur.solve(np.concatenate([np.zeros(self.kept), -residual[n:]]), 0.0)[self.kept :]
        return np.concatenate([residual[:n] / blocks.h, dy])

    def solve(self, rhs: Vector, accuracy: float) -> Vector:
        step = np.zeros(len(rhs))
        for count, (step, residual) in enumerate(minres(self.blocks.apply, self.precondition, rhs), 1):  # noqa: B007
            self.observer.count("krylov")
            if residual <= accuracy or count == 500:
                break
            if self.lazy and count == 100:
                self.lazy = False
                return self.solve(rhs, accuracy)
        return step


def pinned_columns(blocks: Blocks) -> Vector:
    """The method's own choice, else the columns that add less to G H^-1 G' than Delta does."""
    if blocks.pinned is not None:
        return blocks.pinned
    return blocks.G.squares(1 / blocks.delta, blocks.h)[1] < blocks.h


class ConjugateGradients:
    """On (H + G' Delta^-1 G) dx = a + G' Delta^-1 b, which is never formed. Every iterate is a descent direction."""

    name = "CG"

    def __init__(self, observer: Observer) -> None:
        self.observer, self.limit = observer, 2000
        self.iterations, self.converged = 0, True

    def update(self, blocks: Blocks) -> None:
        self.blocks, self.weights = blocks, 1 / blocks.delta
        self.diagonal = blocks.h + blocks.G.squares(self.weights, blocks.h)[1]
        if blocks.k < blocks.n:  # most eigenvalues are then those of H, and the Jacobi diagonal would scatter them
            self.diagonal = np.where(blocks.h > 2 * blocks.shift.min(), blocks.h, self.diagonal)

    def primal(self, a: Vector, accuracy: float) -> Vector:
        """dx for b = 0. The gain in the last steps estimates the error in the energy norm (Hestenes and Stiefel)."""
        blocks, G = self.blocks, self.blocks.G
        dx, gains, self.converged = np.zeros(len(a)), [0.0], True

        def normal(p: Vector) -> Vector:
            return blocks.hessian(p) + G.tdot(self.weights * G.dot(p))

        for dx, _, gain in conjugate_gradients(normal, lambda r: r / self.diagonal, a):  # noqa: B007
            self.observer.count("krylov")
            gains.append(gains[-1] + gain)
            if gains[-1] - gains[max(0, min(len(gains) - 5, 3 * len(gains) // 4))] <= accuracy**2 * gains[-1]:
                break
            if len(gains) > self.limit:
                self.converged = False
                break
        self.iterations = len(gains) - 1
        return dx

    def solve(self, rhs: Vector, accuracy: float) -> Vector:
        G, n = self.blocks.G, self.blocks.n
        dx = self.primal(rhs[:n] + G.tdot(self.weights * rhs[n:]), accuracy)
        return np.concatenate([dx, self.weights * (G.dot(dx) - rhs[n:])])
