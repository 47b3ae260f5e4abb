"""Direct strategies: dense normal equations from either side, and sparse LDL'."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

import pmmcli.linalg._kkt as _kkt
import pmmcli.linalg.ldl._symbolic as _symbolic
from pmmcli.core.problem import Vector
from pmmcli.linalg import machine
from pmmcli.linalg.blocks import KKTMatrix, Observer
from pmmcli.linalg.ldl.factor import LDL
from pmmcli.linalg.ldl.ordering import ENTRY_FLOPS
from pmmcli.linalg.matrix import Matrix, Sparse

PANEL = 512
STIFF = 1e-8
SWAMPED = 1e-10  # the least curvature over the largest, below which refinement cannot stand in for a border
DENSE_DEGREE = 40  # a column with this many entries more than is typical is eliminated late
ONE_CALL_UP_TO = 3000  # the order of the largest matrix that is factored without a look at the signals


class Cholesky:
    """Of a dense lower triangle. If rounding has made it indefinite, its diagonal is raised a little."""

    def __init__(self, lower: np.ndarray, diagonal: Vector, observer: Observer) -> None:
        diagonal = lower.diagonal() + diagonal
        for boost in (0, 1e-14, 1e-12, 1e-9, 1e-6, 1e-3, 1, 1e3):
            self.L = lower.copy(order="F")
            self.L.ravel("F")[:: len(diagonal) + 1] = diagonal * (1 + boost)
            with machine.parallel(len(diagonal) ** 3 / 3):
                if self._factor(observer):
                    return
        raise FloatingPointError("the Newton system is not finite")

    def _factor(self, observer: Observer) -> bool:
        L = self.L
        if len(L) <= ONE_CALL_UP_TO:
            return not len(L) or not lapack.dpotrf(L, lower=True, overwrite_a=True, clean=False)[1]
        for first in range(0, len(L), PANEL):
            observer.check_interrupt()
            end = first + PANEL
            L[first:end, first:end], failed = lapack.dpotrf(L[first:end, first:end], lower=True)
            if failed:
                return False
            if end < len(L):
                below = blas.dtrsm(1.0, L[first:end, first:end], L[end:, first:end], side=1, lower=1, trans_a=1)
                L[end:, first:end] = below
                for j in range(end, len(L), PANEL):
                    L[j:, j : j + PANEL] -= blas.dgemm(1.0, below[j - end :], below[j - end :][:PANEL], trans_b=1)
        return True

    def forward(self, rhs: Vector) -> Vector:
        return blas.dtrsv(self.L, rhs, lower=True) if len(rhs) else rhs

    def backward(self, rhs: Vector) -> Vector:
        return blas.dtrsv(self.L, rhs, lower=True, trans=1) if len(rhs) else rhs

    def solve(self, rhs: Vector) -> Vector:
        return self.backward(self.forward(rhs))


class PrimalNormalEquations:
    """(H + G' Delta^-1 G) dx = a + G' Delta^-1 b: for few columns.

    Equalities, with next to no Delta, would swamp that matrix. They enter it with weight 1, and the rest of their
    weight stays in a border.
    """

    name = "dense normal equations in the columns"

    def __init__(self, observer: Observer) -> None:
        self.observer = observer

    def update(self, blocks: KKTMatrix) -> None:
        self.observer.count("factorizations")
        self.blocks = blocks
        self.weights = 1 / blocks.delta
        self.border = stiff_rows(blocks)
        self.weights[self.border] = 1
        gram = blocks.G.column_gram(self.weights)
        if blocks.Q_off is not None:
            gram += blocks.Q_off.dense().T
        self.cholesky = Cholesky(gram, blocks.h, self.observer)
        if len(self.border):  # V = L^-1 G_border'
            self.V = blas.dtrsm(1.0, self.cholesky.L, blocks.G.take_rows(self.border).dense().T, lower=1)
            delta = 1 / (1 / blocks.delta[self.border] - 1)
            self.corner = Cholesky(blas.dsyrk(1.0, self.V, trans=1, lower=1), delta, self.observer)

    def primal(self, a: Vector) -> Vector:
        """dx for b = 0."""
        return self._reduced(a, np.zeros(len(self.border)))[0]

    def solve(self, rhs: Vector, accuracy: float) -> Vector:
        G = self.blocks.G
        a = rhs[: self.blocks.n]
        b = rhs[self.blocks.n :]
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


def stiff_rows(blocks: KKTMatrix) -> Vector:
    """The rows whose Delta is only a tiny proximal term, unless they outnumber the columns."""
    stiff = np.flatnonzero(blocks.delta <= min(2 * blocks.delta.min(initial=1), STIFF))
    return stiff if len(stiff) <= blocks.n else stiff[:0]


class DualNormalEquations:
    """(Delta + G H^-1 G') dy = G H^-1 a - b: for few rows and a diagonal H.

    Columns with next to no curvature, such as an intercept, would swamp that matrix. They stay in a border.
    """

    name = "dense normal equations in the rows"

    def __init__(self, observer: Observer) -> None:
        self.observer = observer

    def update(self, blocks: KKTMatrix) -> None:
        self.observer.count("factorizations")
        self.blocks = blocks
        self.border = flat_columns(blocks)
        self.inverse = 1 / blocks.h
        self.inverse[self.border] = 0
        self.cholesky = Cholesky(blocks.G.row_gram(self.inverse), blocks.delta, self.observer)
        if len(self.border):  # V = L^-1 G_border
            self.V = blas.dtrsm(1.0, self.cholesky.L, blocks.G.take_columns(self.border).dense(), lower=1)
            self.corner = Cholesky(blas.dsyrk(1.0, self.V, trans=1, lower=1), blocks.h[self.border], self.observer)

    def solve(self, rhs: Vector, accuracy: float) -> Vector:
        G = self.blocks.G
        a = rhs[: self.blocks.n]
        b = rhs[self.blocks.n :]
        half = self.cholesky.forward(G.dot(self.inverse * a) - b)
        bordered = np.zeros(0)
        if len(self.border):
            bordered = self.corner.solve(a[self.border] - half @ self.V)
            half += self.V @ bordered
        dy = self.cholesky.backward(half)
        dx = self.inverse * (a - G.tdot(dy))
        dx[self.border] = bordered
        return np.concatenate([dx, dy])


def flat_columns(blocks: KKTMatrix) -> Vector:
    """The columns whose curvature is only the proximal term, unless they outnumber the rows.

    A wide border triples the work, so it is kept for where refinement could not make up for the rounding.
    """
    least = blocks.shift.min(initial=np.inf)
    flat = np.flatnonzero(blocks.h <= 2 * least)
    widest = blocks.k if least < SWAMPED * blocks.h.max(initial=0) else min(blocks.k, 50 + blocks.k // 8)
    return flat if len(flat) <= widest else flat[:0]


def dense_costs(blocks: KKTMatrix) -> tuple[float, float]:
    """The time of an update from the columns and from the rows, in BLAS-3 flops."""
    grams = blocks.G.gram_costs()
    n = blocks.n
    k = blocks.k
    columns = grams[0] + n * n * (n / 2 + ENTRY_FLOPS)
    return columns, grams[1] + k * k * (k / 2 + ENTRY_FLOPS) + 1e6 if blocks.Q_off is None else np.inf


class SparseLDL:
    """LDL' of the whole system. It is analysed once, with all rows of R; rows that are not in play are masked."""

    name = "sparse LDL'"

    def __init__(self, Q_off: Sparse | None, R: Matrix, observer: Observer) -> None:
        self.observer = observer
        self.m, self.n = R.shape
        R = R.sparse()
        n = self.n
        m = self.m
        indptr, indices, data = _kkt.off_diagonal(Q_off, R)
        graph = Sparse(indptr, indices, data, (n + m, n + m))
        coupled = np.zeros(n, np.int32) if Q_off is None else Q_off.row_lengths
        degrees = graph.row_lengths[:n] - coupled
        short = degrees <= DENSE_DEGREE + 5 * (np.sort(degrees)[n // 2] if n else 0)
        # A row that is eliminated before all its columns has the tiny pivot Delta, whose inverse swamps H.
        early = np.concatenate([short & (coupled == 0), np.zeros(m, bool)])
        groups = _pivot_groups(R) if m and 2 * np.count_nonzero(coupled) > n else None
        self.ldl = LDL(graph, early=early, groups=groups, check_interrupt=observer.check_interrupt)
        self.pivots = _kkt.Pivots(R, short)

    def update(self, blocks: KKTMatrix) -> None:
        self.observer.count("factorizations")
        self.nodes = None if blocks.k == self.m else np.concatenate([np.arange(self.n), self.n + blocks.rows])
        self.pivots.update(blocks.h, blocks.shift, blocks.delta, blocks.rows)
        keep = None if self.nodes is None else self._spread(1.0)
        self.ldl.factor(self.pivots.diagonal, self.pivots.floor, keep, self.observer.check_interrupt)

    def solve(self, rhs: Vector, accuracy: float) -> Vector:
        return self.ldl.solve(rhs) if self.nodes is None else self.ldl.solve(self._spread(rhs)).take(self.nodes)

    def _spread(self, values: Vector | float) -> Vector:
        full = np.zeros(self.n + self.m)
        full[self.nodes] = values
        return full


def _pivot_groups(R: Sparse) -> Vector:
    """Joins each column to the row of its largest entry, as the unknowns at one node of a mesh are joined."""
    m = R.shape[0]
    RT = R.T
    return np.concatenate([_symbolic.strongest(RT.indptr, RT.indices, RT.data, m), np.arange(m, dtype=np.int32)])
