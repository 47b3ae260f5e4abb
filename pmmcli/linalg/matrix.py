"""One face for dense and sparse matrices, with the few operations that the methods need and little overhead."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

import pmmcli.linalg._dense as _dense
from pmmcli.core.arrays import Vector
from pmmcli.linalg import machine
from pmmcli.linalg._csr import Csr
from pmmcli.linalg._front import front
from pmmcli.linalg.gram import CACHED_ENTRIES, blocked_gram, gram_of_array

DENSE_FROM = 0.25  # from this share of non-zeros, BLAS beats CSR
MOSTLY_ZEROS = 0.5  # below this share, dense and sparse blocks together may still have a sparse factor
BLAS_GAIN = 30  # flops of BLAS-3 in the time of one scattered flop
LARGE = 2**20  # dense entries, from which a product is worth slices
SPARSE_OVER_DENSE = 4  # a sparse entry takes a product as long as so many dense ones
ENTRIES_A_SUM = 4  # a sparse slice has at least so many entries for each one of the result that it adds up
TRIP_ENTRIES = 2**18  # a block of so many entries stays in the outer cache, and outweighs its calls
GATHER_FROM = (10, 1000)  # the rows and columns from which a product looks for zeros in x
ROW_BY_ROW_GAIN = 3  # BLAS beats skipping the zeros of y from one non-zero in so many
TRANSPOSE_FLOPS = 10  # scattered, for each entry

Turn = Callable[[Vector, slice], Vector]  # a function of each row's value, applied to those of some rows


class Matrix:
    """An m x n linear map M. Index arguments are increasing."""

    shape: tuple[int, int]
    nnz: int
    matrix_free = False  # whether its products are far cheaper than its entries

    @abstractmethod
    def dot(self, x: Vector) -> Vector: ...

    @abstractmethod
    def tdot(self, y: Vector) -> Vector:
        """M'y; cheap when y is mostly zero."""

    @abstractmethod
    def dot_terms(self, x: Vector) -> tuple[Vector, Vector]:
        """Mx and |M||x|."""

    @abstractmethod
    def tdot_terms(self, y: Vector) -> tuple[Vector, Vector]:
        """M'y and |M|'|y|."""

    @abstractmethod
    def inf_norms(self, r: Vector, c: Vector) -> tuple[Vector, Vector]:
        """The row and the column maxima of |diag(r) M diag(c)|."""

    @abstractmethod
    def gram_diagonals(self, r: Vector, c: Vector) -> tuple[Vector, Vector]:
        """The diagonals of M diag(c) M' and of M' diag(r) M."""

    @abstractmethod
    def scaled(self, r: Vector, c: Vector) -> Matrix:
        """diag(r) M diag(c)."""

    @abstractmethod
    def take_rows(self, rows: Vector) -> Matrix: ...

    @abstractmethod
    def take_columns(self, columns: Vector) -> Matrix: ...

    @abstractmethod
    def dense(self) -> np.ndarray: ...

    @abstractmethod
    def parts(self) -> tuple[Any, ...]:
        """The arrays and matrices that define it."""

    def round_trip(self, x: Vector, turn: Turn) -> tuple[Vector, Vector, Vector]:
        """Mx, and `tdot_terms` of its image under `turn`."""
        Mx = self.dot(x)
        return Mx, *self.tdot_terms(turn(Mx, slice(None)))

    def take(self, rows: Vector, columns: Vector) -> Matrix:
        return self.take_rows(rows).take_columns(columns)

    def maxima(self) -> tuple[Vector, Vector]:
        """The largest magnitude in each row, and in each column."""
        return self.inf_norms(*map(np.ones, self.shape))

    def kkt_product(self, h: Vector, delta: Vector, step: Vector) -> Vector:
        """[diag(h) M'; M -diag(delta)] step."""
        dx = step[: len(h)]
        dy = step[len(h) :]
        return np.concatenate([h * dx + self.tdot(dy), self.dot(dx) - delta * dy])

    def sparse(self) -> Sparse:
        indptr, indices, data = _dense.compressed(self.dense())
        return Sparse(indptr, indices, data, self.shape)

    def transposed(self) -> Matrix:
        return self.sparse().T if self.is_sparse else Dense(self.dense().T)

    @property
    def is_sparse(self) -> bool:
        return False

    @cached_property
    def front(self) -> int:
        """A bound on the columns that a factor of M'M must hold at once. It is small if the rows are local."""
        return min(self.shape)

    @property
    def neighbourhoods(self) -> float:
        """Local rows, such as those of a spline or a filter, are like so many small matrices along a diagonal."""
        return 1.0

    def to_scipy(self) -> Any:
        """The matrix as a Problem holds it."""
        return self

    def column_gram(self, weights: Vector) -> np.ndarray:
        """The lower triangle of M' diag(weights) M, in Fortran order."""
        return blocked_gram(lambda rows, roots: self.take_rows(rows).dense() * roots[rows, None], self.shape, weights)

    def cross_gram(self, weights: Vector, columns: Vector, places: Vector) -> np.ndarray:
        """These rows of the Gram matrix of these columns."""
        m = self.shape[0]
        gram = np.zeros((len(places), len(columns)))
        for rows in np.array_split(np.arange(m), 1 + m * len(columns) // CACHED_ENTRIES):
            part = self.take(rows, columns).dense()
            few = _dense.beside(part, np.arange(len(rows)), places, weights[rows], None)
            gram = blas.dgemm(1.0, part.T, few.T, 1.0, gram.T, trans_b=True, overwrite_c=True).T
        return gram

    def row_gram(self, weights: Vector) -> np.ndarray:
        """The lower triangle of M diag(weights) M', in Fortran order."""
        return gram_of_array(self.dense().T, weights)

    def gram_costs(self) -> tuple[float, float]:
        """What `column_gram` and `row_gram` cost, in BLAS-3 flops."""
        m, n = self.shape
        return float(m * n) * (n + BLAS_GAIN), float(m * n) * (m + BLAS_GAIN)


class Dense(Matrix):
    def __init__(self, array: np.ndarray) -> None:
        self.array = np.ascontiguousarray(array)
        self.shape = (array.shape[0], array.shape[1])
        self.nnz = array.size

    def dot(self, x: Vector) -> Vector:
        if self.nnz > CACHED_ENTRIES and not x.any():
            return np.zeros(self.shape[0])
        is_large = self.shape[0] > GATHER_FROM[0] and len(x) > GATHER_FROM[1]
        if is_large and BLAS_GAIN * len(used := np.flatnonzero(x != 0)) < len(x):
            return self.array.take(used, axis=1) @ x[used]
        if self.nnz < LARGE:
            return self.array.dot(x)
        return np.concatenate(self._in_slices(lambda rows: self.array[rows].dot(x)))  # `@` would hold the GIL

    def tdot(self, y: Vector) -> Vector:
        if ROW_BY_ROW_GAIN * np.count_nonzero(y != 0) <= len(y):
            return _dense.tdot(self.array, y)
        if self.nnz < LARGE:
            return y.dot(self.array)
        return reduce(np.add, self._in_slices(lambda rows: y[rows].dot(self.array[rows])))

    def dot_terms(self, x: Vector) -> tuple[Vector, Vector]:
        if self.nnz < LARGE:
            return _dense.dot_terms(self.array, x)
        return _joined(self._in_slices(lambda rows: _dense.dot_terms(self.array[rows], x)))

    def tdot_terms(self, y: Vector) -> tuple[Vector, Vector]:
        if self.nnz < LARGE:
            return _dense.tdot_terms(self.array, y)
        return _summed(self._in_slices(lambda rows: _dense.tdot_terms(self.array[rows], y[rows])))

    def _in_slices(self, work: Callable[[slice], Any]) -> list[Any]:
        return machine.in_slices(work, self.shape[0], BLAS_GAIN * self.nnz)

    def round_trip(self, x: Vector, turn: Turn) -> tuple[Vector, Vector, Vector]:
        """Tall data comes from memory once: each block of rows makes both trips while it is in the cache."""
        m, n = self.shape
        if self.nnz < LARGE or m < n or not x.any():
            return super().round_trip(x, turn)
        Mx = np.empty(m)
        height = 1 + TRIP_ENTRIES // n

        def trips(share: slice) -> Vector:
            sums = np.zeros((2, n))
            for top in range(share.start, share.stop, height):
                rows = slice(top, min(top + height, share.stop))
                np.matmul(self.array[rows], x, out=Mx[rows])
                sums += _dense.tdot_terms(self.array[rows], turn(Mx[rows], rows))
            return sums

        return Mx, *_summed(self._in_slices(trips))

    def inf_norms(self, r: Vector, c: Vector) -> tuple[Vector, Vector]:
        across, down = zip(*self._in_slices(lambda rows: _dense.inf_norms(self.array[rows], r[rows], c)))
        return np.concatenate(across), np.max(down, axis=0)

    def gram_diagonals(self, r: Vector, c: Vector) -> tuple[Vector, Vector]:
        return _dense.gram_diagonals(self.array, r, c)

    def scaled(self, r: Vector, c: Vector) -> Matrix:
        return Dense(_dense.scaled(self.array, r, c))

    def take_rows(self, rows: Vector) -> Matrix:
        return self if len(rows) == self.shape[0] else Dense(self.array.take(rows, axis=0))

    def take_columns(self, columns: Vector) -> Matrix:
        return self if len(columns) == self.shape[1] else Dense(self.array.take(columns, axis=1))

    def take(self, rows: Vector, columns: Vector) -> Matrix:
        if len(columns) == self.shape[1]:
            return self.take_rows(rows)
        return Dense(_dense.beside(self.array, rows, columns, None, None))

    def dense(self) -> np.ndarray:
        return self.array

    def parts(self) -> tuple[Any, ...]:
        return (self.array,)

    def column_gram(self, weights: Vector) -> np.ndarray:
        return gram_of_array(self.array, weights)

    def to_scipy(self) -> np.ndarray:
        return self.array


class Sparse(Matrix):
    """CSR with sorted rows and 32-bit indices."""

    def __init__(self, indptr: Vector, indices: Vector, data: Vector, shape: tuple[int, int]) -> None:
        self.indptr = indptr
        self.indices = indices
        self.data = data
        self.shape = shape
        self.nnz = len(data)
        self._csr = Csr(indptr, indices, data, shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sparse, (self.indptr, self.indices, self.data, self.shape)

    @staticmethod
    def of(M: sp.csr_array) -> Sparse:
        M = M if M.has_sorted_indices else M.sorted_indices()
        kind = Full if 0 < len(M.data) == M.shape[0] * M.shape[1] and M.has_canonical_format else Sparse
        return kind(M.indptr.astype(np.int32, copy=False), M.indices.astype(np.int32, copy=False), M.data, M.shape)

    def dot(self, x: Vector) -> Vector:
        if SPARSE_OVER_DENSE * self.nnz < LARGE:
            return self._csr.dot(x)
        return np.concatenate(self._in_slices(lambda part, _: part.dot(x)))

    def tdot(self, y: Vector) -> Vector:
        if SPARSE_OVER_DENSE * self.nnz < LARGE:
            return self._csr.tdot(y)
        return reduce(np.add, self._in_slices(lambda part, rows: part.tdot(y[rows]), self.shape[1]))

    def _in_slices(self, work: Callable[[Csr, slice], Any], summed: int = 1) -> list[Any]:
        """The slices have equally many entries. Each must repay adding up a result of the length `summed`."""

        def on_rows(entries: slice) -> Any:
            first, end = self.indptr.searchsorted(np.array([entries.start, entries.stop], np.int32))
            end = end if entries.stop < self.nnz else self.shape[0]
            part = Csr(self.indptr[first : end + 1], self.indices, self.data, (end - first, self.shape[1]))
            return work(part, slice(first, end))

        flops = SPARSE_OVER_DENSE * BLAS_GAIN * self.nnz
        return machine.in_slices(on_rows, self.nnz, flops, ENTRIES_A_SUM * summed)

    def kkt_product(self, h: Vector, delta: Vector, step: Vector) -> Vector:
        return self._csr.kkt_product(h, delta, step)

    def dot_terms(self, x: Vector) -> tuple[Vector, Vector]:
        if SPARSE_OVER_DENSE * self.nnz < LARGE:
            return self._csr.dot_terms(x)
        return _joined(self._in_slices(lambda part, _: part.dot_terms(x)))

    def tdot_terms(self, y: Vector) -> tuple[Vector, Vector]:
        if SPARSE_OVER_DENSE * self.nnz < LARGE:
            return self._csr.tdot_terms(y)
        return _summed(self._in_slices(lambda part, rows: part.tdot_terms(y[rows]), self.shape[1]))

    def inf_norms(self, r: Vector, c: Vector) -> tuple[Vector, Vector]:
        return self._csr.inf_norms(r, c)

    def gram_diagonals(self, r: Vector, c: Vector) -> tuple[Vector, Vector]:
        return self._csr.gram_diagonals(r, c)

    def scaled(self, r: Vector, c: Vector) -> Sparse:
        return Sparse(self.indptr, self.indices, self._csr.scaled(r, c), self.shape)

    def take_rows(self, rows: Vector) -> Sparse:
        return self if len(rows) == self.shape[0] else self.rows_in_order(rows)

    def rows_in_order(self, rows: Vector) -> Sparse:
        """These rows, in any order."""
        indptr, indices, data = self._csr.take_rows(rows)
        return Sparse(indptr, indices, data, (len(rows), self.shape[1]))

    def take_columns(self, columns: Vector) -> Sparse:
        if len(columns) == self.shape[1]:
            return self
        indptr, indices, data = self._csr.take(None, columns)
        return Sparse(indptr, indices, data, (self.shape[0], len(columns)))

    def take(self, rows: Vector, columns: Vector) -> Sparse:
        if len(columns) == self.shape[1]:
            return self.take_rows(rows)
        return self.take_scaled(rows, columns, None)

    def take_scaled(self, rows: Vector, columns: Vector, r: Vector | None) -> Sparse:
        """diag(r) M[rows, columns], in one pass."""
        indptr, indices, data = self._csr.take(rows, columns, r)
        return Sparse(indptr, indices, data, (len(rows), len(columns)))

    def dense(self) -> np.ndarray:
        return self._csr.dense()

    def parts(self) -> tuple[Any, ...]:
        return self.indptr, self.indices, self.data

    def sparse(self) -> Sparse:
        return self

    @property
    def is_sparse(self) -> bool:
        return True

    @cached_property
    def front(self) -> int:
        return front(self)

    @cached_property
    def neighbourhoods(self) -> float:
        """A neighbourhood is as wide as the front, and as the row of an average entry."""
        length = np.square(self.row_lengths, dtype=float).sum() / max(self.nnz, 1)
        return max(min(self.shape) / max(self.front, length, 1), 1)

    def to_scipy(self) -> sp.csr_array:
        return sp.csr_array((self.data, self.indices, self.indptr), shape=self.shape)

    @cached_property
    def T(self) -> Sparse:
        indptr, indices, data = self._csr.transposed()
        return Sparse(indptr, indices, data, self.shape[::-1])

    @cached_property
    def row_lengths(self) -> Vector:
        return self.indptr[1:] - self.indptr[:-1]

    @cached_property
    def column_lengths(self) -> Vector:
        return np.bincount(self.indices, minlength=self.shape[1])

    def diagonal(self) -> Vector:
        return self._csr.diagonal()

    def split_diagonal(self, among: Vector | None = None) -> tuple[Vector, Sparse]:
        """The diagonal and the other entries; those of the rows and columns where `among` is true, if it is given."""
        diagonal, indptr, indices, data = self._csr.split_diagonal(None if among is None else among.view(np.uint8))
        return diagonal, Sparse(indptr, indices, data, self.shape)

    def column_gram(self, weights: Vector) -> np.ndarray:
        if self._scattered_costs[0] < super().gram_costs()[0]:
            return self._csr.gram(weights)
        return super().column_gram(weights)

    def cross_gram(self, weights: Vector, columns: Vector, places: Vector) -> np.ndarray:
        part = self.take_columns(columns)
        few = part.take_columns(places).scaled(weights, np.ones(len(places)))
        return (few.T.to_scipy() @ part.to_scipy()).toarray()

    def row_gram(self, weights: Vector) -> np.ndarray:
        return self.T.column_gram(weights)

    def gram_costs(self) -> tuple[float, float]:
        dense = super().gram_costs()
        scattered = self._scattered_costs
        return min(dense[0], scattered[0]), min(dense[1], scattered[1])

    @cached_property
    def _scattered_costs(self) -> tuple[float, float]:
        rows = self.row_lengths.astype(float)
        columns = self.column_lengths.astype(float)
        return BLAS_GAIN * float(rows @ rows), BLAS_GAIN * float(columns @ columns + TRANSPOSE_FLOPS * self.nnz)


class Full(Sparse):
    """CSR without a zero, such as a covariance. Its entries are a dense array as they lie."""

    def dot(self, x: Vector) -> Vector:
        return self.dot_terms(x)[0]

    def dot_terms(self, x: Vector) -> tuple[Vector, Vector]:
        return _dense.dot_terms(self.data.reshape(self.shape), x)


class BothWays(Sparse):
    """CSR with a copy by columns. The copy pays where many products need only a few columns."""

    def dot(self, x: Vector) -> Vector:
        return self.T.tdot(x)

    def tdot_terms(self, y: Vector) -> tuple[Vector, Vector]:
        return self.T.dot_terms(y)

    def take_columns(self, columns: Vector) -> Sparse:
        return self if len(columns) == self.shape[1] else self.T.take_rows(columns).T


def _joined(slices: list[Any]) -> tuple[Vector, Vector]:
    values, terms = zip(*slices)
    return np.concatenate(values), np.concatenate(terms)


def _summed(slices: list[Any]) -> tuple[Vector, Vector]:
    values, terms = zip(*slices)
    return reduce(np.add, values), reduce(np.add, terms)


def view(matrix: Any) -> Matrix:
    """The face of a Problem's matrix; nothing is copied."""
    if isinstance(matrix, np.ndarray):
        return Dense(matrix)
    if hasattr(matrix, "tdot"):
        return matrix
    return Sparse.of(matrix) if len(matrix.data) else _empty(matrix.shape)


@lru_cache(maxsize=16)
def _empty(shape: tuple[int, int]) -> Sparse:
    """Most problems lack most matrices, and a small solve looks at each many times."""
    return Sparse.of(sp.csr_array(shape))


def row_units(A: Matrix, of_empty: float = 1.0) -> Vector:
    """The largest magnitude in each row, or `of_empty` if the row is empty."""
    largest = A.maxima()[0]
    return np.where(largest > 0, largest, of_empty)


def are_equal(first: Any, second: Any) -> bool:
    """Whether two of a Problem's matrices are known to hold the same entries."""
    if first is second or first.shape != second.shape or 0 in first.shape:
        return first.shape == second.shape
    first = view(first)
    second = view(second)
    return type(first) is type(second) and all(map(_are_equal_parts, first.parts(), second.parts()))


def _are_equal_parts(first: Any, second: Any) -> bool:
    return are_equal(first, second) if isinstance(first, Matrix) else first is second or np.array_equal(first, second)
