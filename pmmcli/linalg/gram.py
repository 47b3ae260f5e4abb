"""Gram matrices of dense rows, by BLAS. Each is a lower triangle in Fortran order."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from math import isqrt
from typing import TYPE_CHECKING

import numpy as np

import pmmcli.linalg._blas as _blas
import pmmcli.linalg._dense as _dense
from pmmcli.core.arrays import Vector, count
from pmmcli.linalg import machine

if TYPE_CHECKING:
    from pmmcli.linalg.matrix import Matrix

CACHED_ENTRIES = 2**17  # of a block of rows that stays in the cache
LEAST_BLOCK = 512  # rows
TALL = 2  # rows for each column and thread, from which a Gram matrix for each thread takes little room
SINGLE_ROUNDING = 1e-5  # of a Gram matrix in single precision, over its diagonal
SINGLE_RANGE = (1e-25, 1e30)  # of a diagonal whose terms single precision can hold

Scaled = Callable[[Vector, Vector], np.ndarray]  # it gives some rows, each times the root of its weight


def add_square(gram: np.ndarray, factor: float, M: np.ndarray) -> np.ndarray:
    """Adds factor M'M in place. Each thread gets a strip of the triangle, and all strips have the same area."""
    m, n = M.shape

    def strip(share: slice) -> None:
        _blas.add_square(gram, factor, M.T, isqrt(n * share.start), isqrt(n * share.stop))

    machine.in_slices(strip, n, m * n * n)
    return gram


def gram_of_array(M: np.ndarray, weights: Vector) -> np.ndarray:
    """`column_gram` of an array in either order. Equal weights need no scaled copy."""
    if not M.size or count(weights != weights[0]):
        return blocked_gram(lambda rows, roots: _dense.beside(M, rows, None, roots, None), M.shape, weights)
    return weights[0] * blocked_gram(lambda rows, _: M[rows[0] : rows[-1] + 1], M.shape, weights)


def rough_gram(M: Matrix, weights: Vector) -> np.ndarray:
    """`column_gram` in single precision, in half the time. Its diagonal is raised above the rounding errors."""

    def scaled(rows: Vector, roots: Vector) -> np.ndarray:
        return np.multiply(M.take_rows(rows).dense(), roots[rows, None], dtype=np.float32)

    gram = blocked_gram(scaled, M.shape, weights, np.float32)
    diagonal = gram.diagonal().astype(float)
    if not SINGLE_RANGE[0] < diagonal.min() <= diagonal.max() < SINGLE_RANGE[1]:
        return M.column_gram(weights)
    return gram + np.diag(SINGLE_ROUNDING * diagonal)


def unit_gram(gram: np.ndarray) -> tuple[np.ndarray, Vector]:
    """The Gram matrix of the same columns scaled to unit length, and their lengths. An empty one counts as 1."""
    norms = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    return gram / norms / norms[:, None], norms


def blocked_gram(scaled: Scaled, shape: tuple[int, int], weights: Vector, precision: type = float) -> np.ndarray:
    """Rows without a weight are not read. Of tall data, each thread sums up its own rows."""
    n = shape[1]
    roots = np.sqrt(weights)
    rows = (weights != 0).nonzero()[0]
    height = max(LEAST_BLOCK, CACHED_ENTRIES // max(n, 1))

    def summed(share: slice) -> np.ndarray:
        gram: np.ndarray = np.zeros((n, n), precision, order="F")
        own = rows[share]
        for first in range(0, len(own) if n else 0, height):
            add_square(gram, 1.0, scaled(own[first : first + height], roots))
        return gram

    flops = len(rows) * n * n
    is_tall = len(rows) >= TALL * n * machine.slices(len(rows), flops)
    return reduce(np.add, machine.in_slices(summed, len(rows), is_tall * flops))
