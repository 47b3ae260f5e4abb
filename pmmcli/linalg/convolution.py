"""The blur of an image as a matrix, whose products are FFTs."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector
from pmmcli.linalg.matrix import Matrix, Sparse
from pmmcli.linalg.operators import Operator


class Convolution(Operator):
    """Periodic convolution of an image with a non-negative kernel, whose centre is at shape // 2."""

    matrix_free = True

    def __init__(self, kernel: np.ndarray, grid: tuple[int, ...]) -> None:
        self.kernel = kernel
        self.grid = grid
        pixels = int(np.prod(grid))
        super().__init__((pixels, pixels), pixels * int(np.count_nonzero(kernel)))
        self.wrapped = np.zeros(grid)
        offsets = [
            (index - size // 2) % side for index, size, side in zip(np.indices(kernel.shape), kernel.shape, grid)
        ]
        np.add.at(self.wrapped, tuple(offsets), kernel)
        self.spectrum = spectrum(self.wrapped)
        self.squared = spectrum(self.wrapped**2)

    def dot(self, x: Vector) -> Vector:
        return self.r * filtered(self.c * x, self.spectrum, self.grid)

    def tdot(self, y: Vector) -> Vector:
        return self.c * filtered(self.r * y, self.spectrum.conj(), self.grid)

    def _dot_terms(self, x: Vector) -> tuple[Vector, Vector]:
        Mx = filtered(x, self.spectrum, self.grid)
        return Mx, abs(Mx if x.min() >= 0 else filtered(abs(x), self.spectrum, self.grid))

    def _tdot_terms(self, y: Vector) -> tuple[Vector, Vector]:
        gains = self.spectrum.conj()
        return filtered(y, gains, self.grid), abs(filtered(abs(y), gains, self.grid))

    def _inf_norms(self, r: Vector, c: Vector) -> tuple[Vector, Vector]:
        """On a smooth image the whole kernel acts as one entry, so its sum stands for the peak."""
        return self.wrapped.sum() * r * c.max(), self.wrapped.sum() * c * r.max()

    def _gram_diagonals(self, r: Vector, c: Vector) -> tuple[Vector, Vector]:
        return abs(filtered(c, self.squared, self.grid)), abs(filtered(r, self.squared.conj(), self.grid))

    def take_rows(self, rows: Vector) -> Matrix:
        return self if len(rows) == self.shape[0] else self.sparse().take_rows(rows)

    def take_columns(self, columns: Vector) -> Matrix:
        return self if len(columns) == self.shape[1] else self.sparse().take_columns(columns)

    def parts(self) -> tuple[Any, ...]:
        return self.wrapped, self.r, self.c

    def dense(self) -> np.ndarray:
        return self.sparse().dense()

    def sparse(self) -> Sparse:
        pixels = np.arange(self.shape[0], dtype=np.int32).reshape(self.grid)
        shifts = np.argwhere(self.wrapped)
        indices = np.stack([np.roll(pixels, shift, range(pixels.ndim)).ravel() for shift in shifts], axis=1)
        data = np.tile(self.wrapped[self.wrapped != 0], pixels.size)
        indptr = len(shifts) * np.arange(pixels.size + 1)
        return Sparse.of(sp.csr_array((data, indices.ravel(), indptr), shape=self.shape)).scaled(self.r, self.c)


def spectrum(image: np.ndarray) -> np.ndarray:
    from scipy import fft

    return fft.rfftn(image)


def filtered(values: Vector, gains: np.ndarray, grid: tuple[int, ...]) -> Vector:
    from scipy import fft

    return fft.irfftn(gains * fft.rfftn(values.reshape(grid)), grid, overwrite_x=True).ravel()
