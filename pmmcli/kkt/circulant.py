"""Normal equations on an image, solved by FFT."""

from __future__ import annotations

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.kkt.matrix import KKTMatrix
from pmmcli.linalg.convolution import filtered, spectrum


class Circulant:
    """The periodic matrix that acts everywhere as H + G' Delta^-1 G does on the central pixel.

    For convolutions and sums the two are equal. Differences do not wrap around, so for them this one is larger.
    """

    def __init__(self, matrix: KKTMatrix, grid: tuple[int, ...]) -> None:
        self.grid = grid
        centre = tuple(side // 2 for side in self.grid)
        impulse = np.zeros(self.grid)
        impulse[centre] = 1
        response = matrix.normal(impulse.ravel()).reshape(self.grid)
        symbol = spectrum(np.roll(response, np.negative(centre), range(len(centre)))).real
        self.gains = 1 / np.maximum(symbol, matrix.h.max())

    def solve(self, rhs: Vector) -> Vector:
        return filtered(rhs, self.gains, self.grid)
