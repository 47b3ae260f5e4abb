"""The Cholesky factor of a dense matrix."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas

import pmmcli.linalg._blas as _blas
from pmmcli.core.arrays import Vector
from pmmcli.linalg import machine
from pmmcli.linalg.gram import add_square

PANEL = 512
LEAST_PANELS = 4  # the corner of a panel is factored by one thread, so a small matrix gets narrow panels
ONE_CALL_UP_TO = 400  # the order of the largest matrix that is not worth a second thread
BOOSTS = (0, 1e-14, 1e-12, 1e-9, 1e-6, 1e-3, 1, 1e3)  # of the diagonal, relatively


class Cholesky:
    """Of a dense lower triangle plus a diagonal. If rounding has made it indefinite, its diagonal is raised."""

    def __init__(self, lower: np.ndarray, diagonal: Vector, check_interrupt: Callable[[], None]) -> None:
        self._check_interrupt = check_interrupt
        diagonal = lower.diagonal() + diagonal
        for boost in BOOSTS:
            self.L = lower.copy(order="F")
            self.L.ravel("F")[:: len(diagonal) + 1] = diagonal * (1 + boost)
            if factor_in_place(self.L, check_interrupt):
                return
        raise FloatingPointError("the Newton system is not finite")

    def forward(self, rhs: Vector) -> Vector:
        return blas.dtrsv(self.L, rhs, lower=True) if len(rhs) else rhs

    def backward(self, rhs: Vector) -> Vector:
        return blas.dtrsv(self.L, rhs, lower=True, trans=1) if len(rhs) else rhs

    def solve(self, rhs: Vector) -> Vector:
        return self.backward(self.forward(rhs))

    def forward_in_place(self, rows: np.ndarray) -> np.ndarray:
        """`forward` of each of these rows."""
        for first in range(0, len(rows), PANEL):
            self._check_interrupt()
            _divide(rows[first : first + PANEL], self.L)
        return rows

    def bordered(self, B: np.ndarray, diagonal: Vector) -> tuple[np.ndarray, Cholesky]:
        """V = L^-1 B, and the factor of V'V plus this diagonal."""
        V = self.forward_in_place(B.T.copy()).T
        gram = np.zeros((len(diagonal),) * 2, order="F")
        for first in range(0, len(V), PANEL):
            self._check_interrupt()
            add_square(gram, 1.0, V[first : first + PANEL])
        return V, Cholesky(gram, diagonal, self._check_interrupt)


def factor_in_place(L: np.ndarray, check_interrupt: Callable[[], None]) -> bool:
    """Overwrites a lower triangle in Fortran order with its factor. False if the matrix is not positive definite."""
    while len(L) > ONE_CALL_UP_TO:
        check_interrupt()
        width = min(PANEL, len(L) // LEAST_PANELS)
        corner, below, L = L[:width, :width], L[width:, :width], L[width:, width:]
        if not factor_in_place(corner, check_interrupt):
            return False
        _divide(below, corner)
        add_square(L, -1.0, below.T)
    return _blas.cholesky(L)


def _divide(rows: np.ndarray, L: np.ndarray) -> None:
    machine.in_slices(lambda share: _blas.divide(rows[share], L), len(rows), len(rows) * L.size)
