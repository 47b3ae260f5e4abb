"""Gram matrices of dense rows, by BLAS. Each is a lower triangle in Fortran order."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import blas

import pmmcli.linalg._dense as _dense
from pmmcli.core.arrays import Vector
from pmmcli.linalg import machine

if TYPE_CHECKING:
    from pmmcli.linalg.matrix import Matrix

CACHED_ENTRIES = 2**17  # of a block of rows that stays in the cache
LEAST_BLOCK = 512  # rows
TALL = 100  # rows a column, from which a Gram matrix for each thread takes little room
SINGLE_ROUNDING = 1e-5  # of a Gram matrix in single precision, over its diagonal
SINGLE_RANGE = (1e-25, 1e30)  # of a diagonal whose terms single precision can hold


def gram_of_array(M: np.ndarray, weights: Vector) -> np.ndarray:
    """`column_gram` of an array in either order. Equal weights need no scaled copy."""
    m, n = M.shape
    if not M.size or np.ptp(weights):
        return blocked_gram(lambda rows, roots: _dense.beside(M, rows, None, roots, None), (m, n), weights)
    if m >= TALL * n:
        parts = machine.in_slices(lambda rows: M[rows].T @ M[rows], m, n)
        return np.asfortranarray(weights[0] * np.tril(np.sum(parts, axis=0)))
    is_by_rows = M.flags.c_contiguous
    with machine.parallel(m * n * n):
        return blas.dsyrk(weights[0], M.T if is_by_rows else M, trans=not is_by_rows, lower=True)


def rough_gram(M: Matrix, weights: Vector) -> np.ndarray:
    """`column_gram` in single precision, in half the time. Its diagonal is raised above the rounding errors."""
    m, n = M.shape
    gram = np.zeros((n, n), np.float32, order="F")
    with machine.parallel(m * n * n):
        for rows in np.array_split(np.arange(m), 1 + m // LEAST_BLOCK):
            part = np.multiply(M.take_rows(rows).dense(), np.sqrt(weights[rows, None]), dtype=np.float32)
            gram = blas.ssyrk(1.0, part.T, 1.0, gram, lower=True, overwrite_c=True)
    diagonal = gram.diagonal().astype(float)
    if not SINGLE_RANGE[0] < diagonal.min() <= diagonal.max() < SINGLE_RANGE[1]:
        return M.column_gram(weights)
    return gram + np.diag(SINGLE_ROUNDING * diagonal)


def unit_gram(gram: np.ndarray) -> tuple[np.ndarray, Vector]:
    """The Gram matrix of the same columns scaled to unit length, and their lengths. An empty one counts as 1."""
    norms = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    return gram / norms / norms[:, None], norms


def blocked_gram(scaled: Callable[[Vector, Vector], np.ndarray], shape: tuple[int, int], weights: Vector) -> np.ndarray:
    """`scaled` gives some rows, each times the root of its weight. Rows without a weight are not read."""
    n = shape[1]
    roots = np.sqrt(weights)
    rows = np.flatnonzero(weights)
    gram = np.zeros((n, n), order="F")
    block = max(LEAST_BLOCK, CACHED_ENTRIES // max(n, 1))
    with machine.parallel(len(rows) * n * n):
        for first in range(0, len(rows) if n else 0, block):
            part = scaled(rows[first : first + block], roots)
            gram = blas.dsyrk(1.0, part.T, 1.0, gram, lower=True, overwrite_c=True)
    return gram
