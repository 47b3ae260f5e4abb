"""The Cholesky factor of a dense matrix."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from pmmcli.core.arrays import Vector
from pmmcli.linalg import machine

PANEL = 512
ONE_CALL_UP_TO = 3000  # the order of the largest matrix that is factored without a look at the signals
BOOSTS = (0, 1e-14, 1e-12, 1e-9, 1e-6, 1e-3, 1, 1e3)  # of the diagonal, relatively


class Cholesky:
    """Of a dense lower triangle plus a diagonal. If rounding has made it indefinite, its diagonal is raised."""

    def __init__(self, lower: np.ndarray, diagonal: Vector, check_interrupt: Callable[[], None]) -> None:
        self._check_interrupt = check_interrupt
        diagonal = lower.diagonal() + diagonal
        for boost in BOOSTS:
            self.L = lower.copy(order="F")
            self.L.ravel("F")[:: len(diagonal) + 1] = diagonal * (1 + boost)
            with machine.parallel(len(diagonal) ** 3 / 3):
                if factor_in_place(self.L, check_interrupt):
                    return
        raise FloatingPointError("the Newton system is not finite")

    def forward(self, rhs: Vector) -> Vector:
        return blas.dtrsv(self.L, rhs, lower=True) if len(rhs) else rhs

    def backward(self, rhs: Vector) -> Vector:
        return blas.dtrsv(self.L, rhs, lower=True, trans=1) if len(rhs) else rhs

    def solve(self, rhs: Vector) -> Vector:
        return self.backward(self.forward(rhs))

    def bordered(self, B: np.ndarray, diagonal: Vector) -> tuple[np.ndarray, Cholesky]:
        """V = L^-1 B, and the factor of V'V plus this diagonal."""
        n, width = B.shape
        V = np.empty((n, width), order="F")
        gram = np.zeros((width, width), order="F")
        for first in range(0, width, PANEL):
            self._check_interrupt()
            own = slice(first, first + PANEL)
            with machine.parallel(n * n * min(width, PANEL)):
                V[:, own] = panel = blas.dtrsm(1.0, self.L, B[:, own], lower=1)
                gram[own, own] = blas.dsyrk(1.0, panel, trans=1, lower=1)
                if first:
                    gram[own, :first] = blas.dgemm(1.0, panel, V[:, :first], trans_a=1)
        return V, Cholesky(gram, diagonal, self._check_interrupt)


def factor_in_place(L: np.ndarray, check_interrupt: Callable[[], None]) -> bool:
    """Overwrites a lower triangle in Fortran order with its factor. False if the matrix is not positive definite."""
    if len(L) <= ONE_CALL_UP_TO:
        return not len(L) or not lapack.dpotrf(L, lower=True, overwrite_a=True, clean=False)[1]
    for first in range(0, len(L), PANEL):
        check_interrupt()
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
