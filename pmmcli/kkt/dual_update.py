"""A system that differs in a few rows and columns from one that is factored: the differences form a border.

Let K = Delta + G Z G' = LL' be the dual normal equations of the old rows G, with Z the old H^-1. Each difference has
one more unknown, one column of B, and its entries in the corner C:

    a new row g        its dy           B = G Z g    C = its own block of the dual normal equations
    a changed column   what dx lacks    B = G_j      C = -1 / (1/h_j - Z_j), and its entry in each new row
    a row that left    what holds its dy at zero     B = a unit vector

The Schur complement C - V'V, for V = L^-1 B, is small and indefinite.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from pmmcli.core.arrays import Vector
from pmmcli.kkt.backend import Backend, Estimate, Observer
from pmmcli.kkt.costs import DENSE_BYTES
from pmmcli.kkt.dual_normal import DualNormalEquations
from pmmcli.kkt.matrix import KKTMatrix
from pmmcli.linalg.gram import add_square
from pmmcli.linalg.ldl.ordering import ENTRY_FLOPS
from pmmcli.linalg.matrix import Matrix

OVERHEAD = 1.5e7  # flops, of Python
NEVER = Estimate(np.inf, 0)


class Differences:
    """Between a matrix and the factored one. A row whose Delta has changed counts as one that left, and a new one."""

    def __init__(self, base: DualNormalEquations, matrix: KKTMatrix) -> None:
        old = base.matrix
        places = np.minimum(old.rows.searchsorted(matrix.rows), old.k - 1)
        self.stays = (old.rows[places] == matrix.rows) & (old.delta[places] == matrix.delta)
        self.places = places[self.stays]  # of the rows that stay, among the old ones
        self.new = matrix.rows[~self.stays]
        self.columns = np.flatnonzero(1 / matrix.h != base.inverse)
        self.gone = np.delete(np.arange(old.k), self.places)
        m, n = matrix.R.shape
        self.keys = np.concatenate([self.new, m + self.columns, m + n + self.gone])  # of the columns of B, increasing


class DualUpdate(Backend):
    """The border grows, and so does its cost. Once the updates have cost as much as the factor did, it is renewed."""

    name = "updates of the normal equations in the rows"

    def __init__(self, observer: Observer, base: DualNormalEquations) -> None:
        super().__init__(observer)
        self.base = base
        self._old: KKTMatrix | None = None

    def estimate(self, matrix: KKTMatrix) -> Estimate:
        """An estimate must precede each update, which uses the differences that it has found."""
        old = self.base.matrix
        if old is not self._old:
            self._old = old
            self.credit = self.base.estimate(old).flops
            self._keys = np.zeros(0, int)
            self._V = np.zeros((0, old.k))  # transposed, with a row for each key
        if self.credit < OVERHEAD or matrix.R is not old.R:
            return NEVER
        self._differences = differences = Differences(self.base, matrix)
        self._is_known = np.isin(differences.keys, self._keys, assume_unique=True)
        width = len(differences.keys)
        rows = len(differences.new)
        products = np.count_nonzero(~self._is_known[:rows]) * old.G.gram_costs()[1] / old.k + rows**2 * old.n
        solves = np.count_nonzero(~self._is_known) * old.k**2
        self._flops = products + solves + width * (old.k + width) * (width + ENTRY_FLOPS)
        size = DENSE_BYTES * width * (old.k + width)
        return Estimate(OVERHEAD + self._flops, size) if self._flops < self.credit else NEVER

    def update(self, matrix: KKTMatrix) -> None:
        self.matrix = matrix
        self.credit -= self._flops
        differences = self._differences
        self._follow_keys()
        if not len(self._keys):
            return
        columns = differences.columns
        G = matrix.R.take_rows(differences.new)
        new = slice(G.shape[0])
        changed = slice(new.stop, new.stop + len(columns))
        S = add_square(np.zeros((len(self._V),) * 2, order="F"), -1.0, self._V.T)
        S[new, new] += G.row_gram(self.base.inverse) + np.diag(matrix.delta[~differences.stays])
        S[changed, new] += G.take_columns(columns).dense().T
        S[changed, changed] -= np.diag(1 / (1 / matrix.h[columns] - self.base.inverse[columns]))
        self._factor = lapack.dgetrf(np.tril(S) + np.tril(S, -1).T)[:2]

    def _follow_keys(self) -> None:
        """Only the columns of V that the last update did not have are computed."""
        old = self.base.matrix
        m, n = old.R.shape
        keys = self._differences.keys
        fresh = keys[~self._is_known]
        new, columns, gone = np.split(fresh, fresh.searchsorted([m, m + n]))
        B = np.zeros((len(fresh), old.k))
        B[: len(new)] = _cross(old.R.take_rows(new).scaled(np.ones(len(new)), self.base.inverse), old.G)
        B[len(new) : len(new) + len(columns)] = old.G.take_columns(columns - m).dense().T
        B[np.arange(len(fresh) - len(gone), len(fresh)), gone - m - n] = 1
        V = np.empty((len(keys), old.k))
        V[self._is_known] = self._V[self._keys.searchsorted(keys[self._is_known])]
        V[~self._is_known] = self.base.cholesky.forward_in_place(B)
        self._keys = keys
        self._V = V

    def solve(self, rhs: Vector, accuracy: float) -> Vector:
        differences = self._differences
        base = self.base
        G = self.matrix.G
        a = rhs[: self.matrix.n]
        reduced = G.dot(base.inverse * a) - rhs[self.matrix.n :]
        half = np.zeros(base.matrix.k)
        half[differences.places] = reduced[differences.stays]
        half = base.cholesky.forward(half)
        u = np.concatenate([reduced[~differences.stays], a[differences.columns], np.zeros(len(differences.gone))])
        if len(u):
            u = lapack.dgetrs(*self._factor, u - self._V @ half)[0]
            half -= u @ self._V
        of_new, lacking, _ = np.split(u, np.cumsum([len(differences.new), len(differences.columns)]))
        dy = np.empty(self.matrix.k)
        dy[differences.stays] = base.cholesky.backward(half)[differences.places]
        dy[~differences.stays] = of_new
        dx = base.inverse * (a - G.tdot(dy))
        dx[differences.columns] -= lacking
        return np.concatenate([dx, dy])


def _cross(few: Matrix, G: Matrix) -> np.ndarray:
    """few G'. Sparse rows stay sparse, since they may have a million columns."""
    if G.is_sparse:
        return (few.sparse().to_scipy() @ G.sparse().T.to_scipy()).toarray()
    return few.dense() @ G.dense().T
