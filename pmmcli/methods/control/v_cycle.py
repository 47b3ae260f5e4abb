"""Multigrid for the Newton equations of a control problem, in its state and its adjoint:

    [diag(m)   -K'    ]
    [K         diag(w)]

m is the lumped mass matrix, and w says how strongly the control follows the adjoint. The coarse matrices are
Galerkin's, and the smoother is the collective one of Borzi and Schulz, "Multigrid methods for PDE optimization".
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpbtrf, dpbtrs

from pmmcli.core.arrays import Vector
from pmmcli.linalg.matrix import Sparse
from pmmcli.methods.control._relaxation import Rows, smooth

COARSEST = 15  # inner nodes a side
MOST_PECLET = 1.2  # on a grid where the wind is stronger than this, sweeps no longer smooth


class Mesh:
    """One grid, with all the coarser ones. Two rows hold the state and the adjoint."""

    def __init__(self, side: int, K: Sparse, M: Sparse) -> None:
        self.side = side
        self.K = K
        self.M = M
        self.m = M.dot(np.ones(side**2))
        self._rows = Rows(K), Rows(K.T)
        self.diagonal = K.to_scipy().diagonal()
        skew = Sparse.of(K.to_scipy() - K.T.to_scipy()).dot_terms(np.ones(side**2))[1] / 2
        self.is_factored = side <= COARSEST or (skew / self.diagonal).max() > MOST_PECLET

    @cached_property
    def P(self) -> Sparse:
        """Bilinear interpolation from the next coarser grid."""
        nodes = np.arange(self.side // 2)
        places = (2 * nodes[:, None] + np.arange(3)).ravel(), np.repeat(nodes, 3)
        line = sp.csr_array((np.tile([0.5, 1.0, 0.5], len(nodes)), places))
        return Sparse.of(sp.csr_array(sp.kron(line, line, format="csr")))

    @cached_property
    def coarser(self) -> Mesh | None:
        if self.side <= COARSEST:
            return None
        K, M = (Sparse.of(self.P.T.to_scipy() @ matrix.to_scipy() @ self.P.to_scipy()) for matrix in (self.K, self.M))
        return Mesh(self.side // 2, K, M)

    @property
    def factored_side(self) -> int:
        """That of the grid on which a cycle turns."""
        return self.side if self.is_factored or not self.coarser else self.coarser.factored_side

    def update(self, w: Vector) -> None:
        self.w = w
        if not self.is_factored and self.coarser:
            return self.coarser.update(self.P.T.dot(w))
        band = self._band.copy("F")
        band[0] += w
        self._factor, info = dpbtrf(band, lower=True, overwrite_ab=True)
        if info:
            raise FloatingPointError("the equations on the coarsest grid are singular")

    def cycle(self, rhs: np.ndarray) -> np.ndarray:
        """An approximate solution, from one V-cycle."""
        K = self.K
        if self.is_factored or not self.coarser:
            adjoint = dpbtrs(self._factor, rhs[1] - K.dot(rhs[0] / self.m), lower=True)[0]
            return np.array([(rhs[0] + K.T.dot(adjoint)) / self.m, adjoint])
        step = np.zeros_like(rhs)
        self._smooth(rhs, step)
        left = rhs[0] - self.m * step[0] + K.T.dot(step[1]), rhs[1] - self.w * step[1] - K.dot(step[0])
        step += self.refined(self.coarser.cycle(np.array([self.P.T.dot(row) for row in left])))
        self._smooth(rhs, step)
        return step

    def refined(self, coarse: np.ndarray) -> np.ndarray:
        return np.array([self.P.dot(row) for row in coarse])

    def _smooth(self, rhs: np.ndarray, step: np.ndarray) -> None:
        """In both directions, so that one of them goes with the wind."""
        for backwards in (False, True):
            smooth(*self._rows, self.m, self.w, rhs, step, backwards)

    @cached_property
    def _band(self) -> np.ndarray:
        """The lower triangle of K diag(m)^-1 K', as LAPACK holds it."""
        weighted = self.K.scaled(np.ones(len(self.m)), 1 / self.m)
        lower = sp.coo_array(sp.tril(weighted.to_scipy() @ self.K.T.to_scipy()))
        band = np.zeros((2 * self.side + 3, len(self.m)), order="F")
        band[lower.row - lower.col, lower.col] = lower.data
        return band
