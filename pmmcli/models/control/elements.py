"""Bilinear (Q1) elements on a uniform square grid, with 2 x 2 Gauss points and streamline upwinding (SUPG).

Each matrix has a nine-point stencil, so it is assembled by adding whole grids of element entries. Nodes are in C order.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np
import scipy.sparse as sp

Wind = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
CORNERS = list(product((0, 1), repeat=2))
GAUSS = list(product(0.5 + np.array([-0.5, 0.5]) / np.sqrt(3), repeat=2))


class Grid:
    def __init__(self, level: int, origin: float) -> None:
        self.cells = 2**level
        self.h = (1 - origin) / 2**level
        self.shape = (self.cells + 1,) * 2
        self.x1, self.x2 = np.meshgrid(*[np.linspace(origin, 1, self.cells + 1)] * 2, indexing="ij")
        self.inside = np.arange(self.x1.size).reshape(self.shape)[1:-1, 1:-1].ravel()

    def mass(self) -> sp.csr_array:
        return self._assembled(np.sum([np.outer(value, value) for value, _ in map(self._basis, GAUSS)], axis=0))

    def operator(self, diffusion: float, wind: Wind | None) -> sp.csr_array:
        """Of -diffusion Laplace(y) + wind . grad(y)."""
        local = diffusion * np.sum([slopes @ slopes.T for _, slopes in map(self._basis, GAUSS)], axis=0)
        if wind is None:
            return self._assembled(local)
        x1 = self.x1[:-1, :-1]
        x2 = self.x2[:-1, :-1]
        tau = self._upwinding(np.array(wind(x1 + self.h / 2, x2 + self.h / 2)), diffusion)
        local = local[:, :, None, None] + np.zeros(x1.shape)
        for point in GAUSS:
            value, slopes = self._basis(point)
            along = np.tensordot(slopes, wind(x1 + point[0] * self.h, x2 + point[1] * self.h), 1)
            for test in range(4):
                local[test] += (value[test] + tau * along[test]) * along
        return self._assembled(local)

    def _upwinding(self, wind: np.ndarray, diffusion: float) -> np.ndarray:
        """tau = l (1 - 1/Pe) / (2 |w|) where Pe = l |w| / (2 diffusion) > 1, for the element's length l along w."""
        speed = np.maximum(np.hypot(*wind), 1e-100)
        largest = np.maximum(abs(wind).max(axis=0), 1e-100)
        return np.maximum(self.h / (2 * largest) - diffusion / speed**2, 0)

    def _basis(self, point: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The values and the gradients of an element's four functions, at a point of the unit square."""
        corners = np.array(CORNERS)
        factors = np.where(corners, point, 1 - np.array(point))
        return factors.prod(axis=1), (2 * corners - 1) * factors[:, ::-1] / self.h

    def _assembled(self, local: np.ndarray) -> sp.csr_array:
        """`local[test, trial]` sums the Gauss points, for all elements or for each."""
        cells = self.cells
        side = self.cells + 1
        stencil = np.zeros((3, 3, side, side))
        for (test, (i, j)), (trial, (k, m)) in product(enumerate(CORNERS), repeat=2):
            stencil[1 + k - i, 1 + m - j, i : i + cells, j : j + cells] += self.h**2 / 4 * local[test, trial]
        offsets = np.array([side * i + j for i, j in product((-1, 0, 1), repeat=2)], np.int32)
        neighbours = np.clip(np.arange(side**2, dtype=np.int32)[:, None] + offsets, 0, side**2 - 1)
        indptr = np.arange(0, 9 * side**2 + 1, 9, dtype=np.int32)
        matrix = sp.csr_array((stencil.reshape(9, -1).T.ravel(), neighbours.ravel(), indptr), shape=(side**2,) * 2)
        matrix.eliminate_zeros()
        return matrix
