"""Named variables, and vectors of affine functions of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector
from pmmcli.linalg.bordered import Bordered

SHARED_FROM = 2**19  # entries
WIDEST_BORDER = 4  # columns


class Variables(NamedTuple):
    """Consecutive variables of a Builder."""

    first: int
    size: int

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.size)

    def times(self, M: Any) -> Affine:
        """M x."""
        return Affine((Part(self, M, 1.0),), np.zeros(M.shape[0]))

    def each(self) -> Affine:
        return self.times(sp.eye_array(self.size, format="csr"))

    def sum(self, rows: int = 1) -> Affine:
        """The sum of the variables, in each of so many rows."""
        return self.times(np.ones((rows, self.size)))


class Part(NamedTuple):
    """diag(factors) M x, kept apart so that the data is copied once only."""

    variables: Variables
    M: Any
    factors: Vector | float


@dataclass(frozen=True)
class Affine:
    """It adds to its like, to vectors and to numbers, and the last two scale its rows."""

    parts: Sequence[Part]
    constant: Vector
    __array_ufunc__ = None  # so that NumPy leaves `vector * affine` to us

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: Affine | Vector | float) -> Affine:
        if isinstance(other, Affine):
            return Affine((*self.parts, *other.parts), self.constant + other.constant)
        return Affine(self.parts, self.constant + other)

    def __mul__(self, factors: Vector | float) -> Affine:
        return Affine([part._replace(factors=part.factors * factors) for part in self.parts], self.constant * factors)

    def __neg__(self) -> Affine:
        return self * -1.0

    def __sub__(self, other: Affine | Vector | float) -> Affine:
        return self + -other

    def __rsub__(self, other: Vector | float) -> Affine:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__

    def matrix(self, n: int) -> Any:
        """Its linear part in n variables, dense if its widest part is."""
        first, *others = parts = sorted(self.parts, key=lambda part: -part.variables.size)
        if not others and first.variables.size == n and np.all(first.factors == 1):
            return first.M
        if sp.issparse(first.M):
            return sum((self._sparse(part, n) for part in others), self._sparse(first, n))
        matrix = np.zeros((len(self), n))
        for k, (variables, M, factors) in enumerate(parts):
            block = matrix[:, variables.span]
            column = np.reshape(factors, (-1, 1))
            if k:
                block += column * (M.toarray() if sp.issparse(M) else M)
            else:
                np.multiply(M, column, out=block)
        return matrix

    def shared_matrix(self, n: int) -> Any:
        """The same, but large dense data in the first variables is not copied."""
        first, *others = sorted(self.parts, key=lambda part: -part.variables.size)
        d = first.variables.size
        is_large = isinstance(first.M, np.ndarray) and first.M.size >= SHARED_FROM and n - d <= WIDEST_BORDER
        if not is_large or first.variables.first or any(part.variables.first < d for part in others):
            return self.matrix(n)
        moved = [part._replace(variables=Variables(part.variables.first - d, part.variables.size)) for part in others]
        border: Any = Affine(moved, self.constant).matrix(n - d) if moved else np.zeros((len(self), n - d))
        border = border.toarray() if sp.issparse(border) else border
        return Bordered(first.M, np.zeros(len(self)) + first.factors, border)

    def _sparse(self, part: Part, n: int) -> sp.csr_array:
        M = sp.csr_array(part.M)
        factors = np.repeat(part.factors, np.diff(M.indptr)) if np.ndim(part.factors) else part.factors
        indices = M.indices + part.variables.first if part.variables.first else M.indices
        return sp.csr_array((factors * M.data, indices, M.indptr), shape=(len(self), n))
