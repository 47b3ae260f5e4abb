"""Matrices that are never stored entry by entry: a mirrored design, and blocks that are stacked or on a diagonal."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

import pmmcli.linalg._dense as _dense
from pmmcli.core.arrays import Vector
from pmmcli.linalg.matrix import DENSE_FROM, Dense, Matrix, Sparse

SHORT_ROW = 0.03  # a row with at most this share of the columns is short
APART_SHARE = 0.1  # of the rows, that must be short to be worth their own blocks,
APART_FROM = 3 * 10**5  # in a matrix of at least so many entries
MOST_BLOCKS = 5  # a matrix that would fall into more blocks stays whole
SAMPLED_ROWS = 500  # from which the density of a dense block is judged


class Operator(Matrix):
    """diag(r) M diag(c) for a fixed M, so scaling copies nothing."""

    def __init__(self, shape: tuple[int, int], nnz: int) -> None:
        self.shape = shape
        self.nnz = nnz
        self.r = np.ones(shape[0])
        self.c = np.ones(shape[1])

    @abstractmethod
    def _dot_terms(self, x: Vector) -> tuple[Vector, Vector]: ...

    @abstractmethod
    def _tdot_terms(self, y: Vector) -> tuple[Vector, Vector]: ...

    @abstractmethod
    def _inf_norms(self, r: Vector, c: Vector) -> tuple[Vector, Vector]: ...

    @abstractmethod
    def _gram_diagonals(self, r: Vector, c: Vector) -> tuple[Vector, Vector]: ...

    def dot_terms(self, x: Vector) -> tuple[Vector, Vector]:
        Mx, terms = self._dot_terms(self.c * x)
        return self.r * Mx, self.r * terms

    def tdot_terms(self, y: Vector) -> tuple[Vector, Vector]:
        Mty, terms = self._tdot_terms(self.r * y)
        return self.c * Mty, self.c * terms

    def inf_norms(self, r: Vector, c: Vector) -> tuple[Vector, Vector]:
        return self._inf_norms(self.r * r, self.c * c)

    def gram_diagonals(self, r: Vector, c: Vector) -> tuple[Vector, Vector]:
        across, down = self._gram_diagonals(self.r**2 * r, self.c**2 * c)
        return self.r**2 * across, self.c**2 * down

    def scaled(self, r: Vector, c: Vector) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), r=self.r * r, c=self.c * c)
        return other


class Mirrored(Operator):
    """[X -1; -X -1], whose hinges add up to sum (|Xw| - t)_+ for the variables (w, t)."""

    def __init__(self, X: Matrix) -> None:
        self.X = X
        self.N, d = X.shape
        super().__init__((2 * self.N, d + 1), 2 * (X.nnz + self.N))

    def dot(self, x: Vector) -> Vector:
        x = self.c * x
        fit = self.X.dot(x[:-1])
        return self.r * (np.concatenate([fit, -fit]) - x[-1])

    def tdot(self, y: Vector) -> Vector:
        y = self.r * y
        return self.c * np.append(self.X.tdot(y[: self.N] - y[self.N :]), -y.sum())

    def _dot_terms(self, x: Vector) -> tuple[Vector, Vector]:
        fit, terms = self.X.dot_terms(x[:-1])
        return np.concatenate([fit, -fit]) - x[-1], np.tile(terms, 2) + abs(x[-1])

    def _tdot_terms(self, y: Vector) -> tuple[Vector, Vector]:
        above, below = y[: self.N], y[self.N :]
        Xty, terms = self.X.tdot_terms(above - below)
        if (above * below).any():  # both hinges of a sample have a slope, and the difference would cancel their terms
            terms = self.X.tdot_terms(abs(above) + abs(below))[1]
        return np.append(Xty, -y.sum()), np.append(terms, abs(y).sum())

    def _inf_norms(self, r: Vector, c: Vector) -> tuple[Vector, Vector]:
        larger = np.maximum(r[: self.N], r[self.N :])
        across, down = self.X.inf_norms(larger, c[:-1])
        across = np.tile(across / np.where(larger > 0, larger, 1), 2)
        return r * np.maximum(across, c[-1]), np.append(down, r.max() * c[-1])

    def _gram_diagonals(self, r: Vector, c: Vector) -> tuple[Vector, Vector]:
        across, down = self.X.gram_diagonals(r[: self.N] + r[self.N :], c[:-1])
        return np.tile(across, 2) + c[-1], np.append(down, r.sum())

    def take_rows(self, rows: Vector) -> Matrix:
        return self if len(rows) == self.shape[0] else self._stored(rows)

    def take_columns(self, columns: Vector) -> Matrix:
        if len(columns) == self.shape[1]:
            return self
        features = columns[columns < self.shape[1] - 1]
        part = Mirrored(self.X.take_columns(features)).scaled(self.r, np.append(self.c[features], self.c[-1]))
        return part if len(features) < len(columns) else part.stored().take_columns(np.arange(len(features)))

    def parts(self) -> tuple[Any, ...]:
        return self.X, self.r, self.c

    def stored(self) -> Matrix:
        return self._stored(np.arange(self.shape[0]))

    def _stored(self, rows: Vector) -> Matrix:
        signs = np.where(rows < self.N, 1.0, -1.0)
        if isinstance(self.X, Dense):
            return Dense(_dense.bordered(self.X.array, rows % self.N, signs, self.r[rows], self.c))
        part = sp.hstack([self.X.to_scipy()[rows % self.N], -signs[:, None]], format="csr")
        return Sparse.of(part).scaled(signs * self.r[rows], self.c)

    def dense(self) -> np.ndarray:
        return self.stored().dense()

    def sparse(self) -> Sparse:
        return self.stored().sparse()

    @property
    def is_sparse(self) -> bool:
        return self.X.is_sparse

    @cached_property
    def front(self) -> int:
        return self.X.front + 1

    @property
    def neighbourhoods(self) -> float:
        return self.X.neighbourhoods

    def column_gram(self, weights: Vector) -> np.ndarray:
        """The two rows of a sample are parallel but for the last column, so they share one update."""
        weights = weights * self.r**2
        upper = weights[: self.N]
        lower = weights[self.N :]
        gram = np.zeros((self.shape[1],) * 2, order="F")
        gram[:-1, :-1] = self.X.column_gram(upper + lower)
        gram[-1] = np.append(self.X.tdot(lower - upper), weights.sum())
        gram *= self.c
        gram *= self.c[:, None]
        return gram

    def row_gram(self, weights: Vector) -> np.ndarray:
        weights = weights * self.c**2
        half = np.tril(self.X.row_gram(weights[:-1]))
        half += np.tril(half, -1).T
        return (np.outer(self.r, self.r) * (np.block([[half, -half], [-half, half]]) + weights[-1])).T

    def gram_costs(self) -> tuple[float, float]:
        return self.X.gram_costs()


class Stacked(Matrix):
    """Matrices one above the other, each in its own form."""

    def __init__(self, blocks: Sequence[Matrix]) -> None:
        self.blocks = blocks
        self.ends = np.cumsum([block.shape[0] for block in blocks])
        self.shape = (int(self.ends[-1]), blocks[0].shape[1])
        self.nnz = sum(block.nnz for block in blocks)
        self.matrix_free = any(block.matrix_free for block in blocks)

    def _split(self, values: Vector) -> list[tuple[Matrix, Vector]]:
        return [(block, values[end - block.shape[0] : end]) for block, end in zip(self.blocks, self.ends)]

    def dot(self, x: Vector) -> Vector:
        return np.concatenate([block.dot(x) for block in self.blocks])

    def tdot(self, y: Vector) -> Vector:
        return sum((block.tdot(part) for block, part in self._split(y)), np.zeros(self.shape[1]))

    def dot_terms(self, x: Vector) -> tuple[Vector, Vector]:
        Mx, terms = np.hstack([block.dot_terms(x) for block in self.blocks])
        return Mx, terms

    def tdot_terms(self, y: Vector) -> tuple[Vector, Vector]:
        Mty, terms = np.sum([block.tdot_terms(part) for block, part in self._split(y)], axis=0)
        return Mty, terms

    def inf_norms(self, r: Vector, c: Vector) -> tuple[Vector, Vector]:
        across, down = zip(*(block.inf_norms(part, c) for block, part in self._split(r)))
        return np.concatenate(across), np.max(down, axis=0)

    def gram_diagonals(self, r: Vector, c: Vector) -> tuple[Vector, Vector]:
        across, down = zip(*(block.gram_diagonals(part, c) for block, part in self._split(r)))
        return np.concatenate(across), np.sum(down, axis=0)

    def scaled(self, r: Vector, c: Vector) -> Matrix:
        return Stacked([block.scaled(part, c) for block, part in self._split(r)])

    def take_rows(self, rows: Vector) -> Matrix:
        if len(rows) == self.shape[0]:
            return self
        parts = zip(self.blocks, np.split(rows, np.searchsorted(rows, self.ends[:-1])), self.ends)
        taken = [block.take_rows(part - (end - block.shape[0])) for block, part, end in parts if len(part)]
        return stack(taken or [self.blocks[0].take_rows(rows)])

    def take_columns(self, columns: Vector) -> Matrix:
        return self if len(columns) == self.shape[1] else stack([block.take_columns(columns) for block in self.blocks])

    def dense(self) -> np.ndarray:
        return np.vstack([block.dense() for block in self.blocks])

    def sparse(self) -> Sparse:
        return self._joined

    @property
    def is_sparse(self) -> bool:
        return self.matrix_free or max(self.blocks, key=lambda block: block.nnz).is_sparse

    @cached_property
    def front(self) -> int:
        return sum(block.front for block in self.blocks)

    def parts(self) -> tuple[Any, ...]:
        return self.ends, *self.blocks

    def column_gram(self, weights: Vector) -> np.ndarray:
        first, *others = (block.column_gram(part) for block, part in self._split(weights))
        return sum(others, first)

    def gram_costs(self) -> tuple[float, float]:
        return sum(block.gram_costs()[0] for block in self.blocks), super().gram_costs()[1]

    @cached_property
    def _joined(self) -> Sparse:
        parts = [block.sparse() for block in self.blocks]
        indptr = np.cumsum(np.concatenate([[0], *(np.diff(part.indptr) for part in parts)]), dtype=np.int32)
        indices, data = (np.concatenate([getattr(part, name) for part in parts]) for name in ("indices", "data"))
        return Sparse(indptr, indices, data, self.shape)


class BlockDiagonal(Operator):
    """Matrices of one shape along the diagonal. They may share their data, and are stored together only on demand."""

    def __init__(self, diagonal: Sequence[Matrix]) -> None:
        self.diagonal = diagonal
        m, n = diagonal[0].shape
        super().__init__((len(diagonal) * m, len(diagonal) * n), sum(block.nnz for block in diagonal))

    def _each(self, method: str, *vectors: Vector) -> Any:
        parts = zip(self.diagonal, *(vector.reshape(len(self.diagonal), -1) for vector in vectors))
        return [getattr(block, method)(*own) for block, *own in parts]

    def _pair(self, method: str, *vectors: Vector) -> tuple[Vector, Vector]:
        first, second = map(np.concatenate, zip(*self._each(method, *vectors)))
        return first, second

    def dot(self, x: Vector) -> Vector:
        return self.r * np.concatenate(self._each("dot", self.c * x))

    def tdot(self, y: Vector) -> Vector:
        return self.c * np.concatenate(self._each("tdot", self.r * y))

    def _dot_terms(self, x: Vector) -> tuple[Vector, Vector]:
        return self._pair("dot_terms", x)

    def _tdot_terms(self, y: Vector) -> tuple[Vector, Vector]:
        return self._pair("tdot_terms", y)

    def _inf_norms(self, r: Vector, c: Vector) -> tuple[Vector, Vector]:
        return self._pair("inf_norms", r, c)

    def _gram_diagonals(self, r: Vector, c: Vector) -> tuple[Vector, Vector]:
        return self._pair("gram_diagonals", r, c)

    def scaled(self, r: Vector, c: Vector) -> Any:
        """Only a method on the whole problem scales it, and that needs the entries."""
        return self.sparse().scaled(r, c)

    def take_rows(self, rows: Vector) -> Matrix:
        if len(rows) == self.shape[0]:
            return self
        height = self.diagonal[0].shape[0]
        parts = np.split(rows % height, rows.searchsorted(height * np.arange(1, len(self.diagonal))))
        return diagonal([block.take_rows(part) for block, part in zip(self.diagonal, parts)])

    def take_columns(self, columns: Vector) -> Matrix:
        return self if len(columns) == self.shape[1] else self.sparse().take_columns(columns)

    def parts(self) -> tuple[Any, ...]:
        return tuple(self.diagonal)

    def dense(self) -> np.ndarray:
        return self.sparse().dense()

    def sparse(self) -> Sparse:
        return diagonal(self.diagonal)

    @property
    def is_sparse(self) -> bool:
        return True


def diagonal(blocks: Sequence[Matrix]) -> Sparse:
    """The blocks along the diagonal, entry by entry."""
    *firsts, n = accumulate((block.shape[1] for block in blocks), initial=0)
    parts = zip((block.sparse() for block in blocks), firsts)
    return Stacked([Sparse(M.indptr, M.indices + first, M.data, (M.shape[0], n)) for M, first in parts]).sparse()


def blocks_of(matrix: Matrix) -> Sequence[Matrix]:
    return matrix.blocks if isinstance(matrix, Stacked) else [matrix]


def stack(blocks: Sequence[Matrix], dense_from: float = DENSE_FROM) -> Matrix:
    """The blocks one above the other, dense or sparse by their share of entries. Operators stay what they are."""
    blocks = [part for block in blocks for part in blocks_of(block) if part.shape[0]] or blocks[:1]
    whole = Stacked(blocks) if len(blocks) > 1 else blocks[0]
    if any(isinstance(block, Operator) for block in blocks):
        return whole
    m, n = whole.shape
    if isinstance(whole, Sparse) and 0 < whole.nnz == m * n:
        return Dense(whole.data.reshape(m, n))
    stride = 1 + whole.shape[0] // SAMPLED_ROWS
    sampled = (b if b.is_sparse else b.take_rows(np.arange(0, b.shape[0], stride)) for b in blocks)
    entries = sum(b.nnz if b.is_sparse else np.count_nonzero(b.dense()) * stride for b in sampled)
    return Dense(whole.dense()) if entries > dense_from * m * n else whole.sparse()


def with_sparse_rows_apart(M: Matrix, tied: Vector) -> Matrix:
    """Many short rows, such as those of a penalty, are not worked on as if they were dense samples.

    No block begins with one of the `tied` rows.
    """
    m, n = M.shape
    if not isinstance(M, Dense) or M.nnz < APART_FROM:
        return M
    probed = M.array[:: 1 + m // SAMPLED_ROWS]
    if np.mean(np.count_nonzero(probed, axis=1) <= SHORT_ROW * n) < APART_SHARE:
        return M
    is_short = np.count_nonzero(M.array, axis=1) <= SHORT_ROW * n
    ends = np.flatnonzero(np.diff(is_short)) + 1
    if not 0 < len(ends) < MOST_BLOCKS or np.isin(ends, tied).any():
        return M
    blocks = zip(map(Dense, np.split(M.array, ends)), is_short[np.append(0, ends)])
    return Stacked([block.sparse() if short else block for block, short in blocks])
