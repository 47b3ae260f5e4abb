"""The differences of a total variation."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp


def differences(first: np.ndarray, second: np.ndarray, n: int) -> sp.csr_array:
    """One row x[second] - x[first] for each pair."""
    indices = np.column_stack([first, second]).ravel()
    indptr = 2 * np.arange(len(first) + 1)
    return sp.csr_array((np.tile([-1.0, 1.0], len(first)), indices, indptr), shape=(len(first), n))


def neighbour_differences(mask: np.ndarray) -> sp.csr_array:
    """One row for each two cells of the mask that touch along an axis. Cells are numbered in C order."""
    number = np.cumsum(mask).reshape(mask.shape) - 1
    firsts = []
    seconds = []
    for axis in range(mask.ndim):
        inside = mask.swapaxes(0, axis)
        cells = number.swapaxes(0, axis)
        both = inside[:-1] & inside[1:]
        firsts.append(cells[:-1][both])
        seconds.append(cells[1:][both])
    return differences(np.concatenate(firsts), np.concatenate(seconds), int(np.count_nonzero(mask)))


def pixel_gradients(shape: tuple[int, ...]) -> tuple[sp.csr_array, np.ndarray]:
    """The same rows for a whole image, ordered by the pixel at which they start, and how many each pixel has."""
    L = neighbour_differences(np.ones(shape, bool))
    pixels = L.indices[::2]
    counts = np.bincount(pixels)
    return L[np.argsort(pixels, kind="stable")], counts[counts > 0]
