"""A large dense design, its row weights and its intercept, without a copy of the design."""

from __future__ import annotations

from typing import Any

import numpy as np

import pmmcli.linalg._dense as _dense
from pmmcli.core.arrays import Vector
from pmmcli.linalg.gram import gram_of_array
from pmmcli.linalg.matrix import Dense, Matrix, Turn


class ByColumns:
    """The products of an array that is stored by columns, as R and pandas store theirs."""

    def __init__(self, array: np.ndarray) -> None:
        self.T = T = Dense(array.T)
        self.dot, self.tdot, self.dot_terms, self.tdot_terms = T.tdot, T.dot, T.tdot_terms, T.dot_terms

    def inf_norms(self, r: Vector, c: Vector) -> tuple[Vector, Vector]:
        return self.T.inf_norms(c, r)[::-1]

    def gram_diagonals(self, r: Vector, c: Vector) -> tuple[Vector, Vector]:
        return self.T.gram_diagonals(c, r)[::-1]


class Bordered(Matrix):
    """[diag(r) X, E] for a few columns E. Any part of it, and any scaled copy, is an ordinary dense matrix."""

    def __init__(self, X: np.ndarray, r: Vector, E: np.ndarray) -> None:
        self.array = X if X.flags.f_contiguous else np.ascontiguousarray(X)
        self.X = Dense(self.array) if self.array.flags.c_contiguous else ByColumns(self.array)
        self.r = r
        self.E = Dense(E)
        self.d = X.shape[1]
        self.shape = (X.shape[0], self.d + E.shape[1])
        self.nnz = X.size + E.size

    def dot(self, x: Vector) -> Vector:
        return self.r * self.X.dot(x[: self.d]) + self.E.array @ x[self.d :]

    def tdot(self, y: Vector) -> Vector:
        return np.append(self.X.tdot(self.r * y), y @ self.E.array)

    def dot_terms(self, x: Vector) -> tuple[Vector, Vector]:
        Mx, terms = self.X.dot_terms(x[: self.d])
        border = self.E.dot_terms(x[self.d :])
        return self.r * Mx + border[0], abs(self.r) * terms + border[1]

    def tdot_terms(self, y: Vector) -> tuple[Vector, Vector]:
        Mty, terms = np.hstack([self.X.tdot_terms(self.r * y), self.E.tdot_terms(y)])
        return Mty, terms

    def round_trip(self, x: Vector, turn: Turn) -> tuple[Vector, Vector, Vector]:
        if isinstance(self.X, ByColumns):
            return super().round_trip(x, turn)
        Mx = self.E.dot(x[self.d :])
        y = np.empty(len(Mx))

        def weighted(Xx: Vector, rows: slice) -> Vector:
            Mx[rows] += self.r[rows] * Xx
            y[rows] = turn(Mx[rows], rows)
            return self.r[rows] * y[rows]

        own = self.X.round_trip(x[: self.d], weighted)[1:]
        Mty, terms = np.hstack([own, self.E.tdot_terms(y)])
        return Mx, Mty, terms

    def inf_norms(self, r: Vector, c: Vector) -> tuple[Vector, Vector]:
        across, down = self.X.inf_norms(abs(self.r) * r, c[: self.d])
        border = self.E.inf_norms(r, c[self.d :])
        return np.maximum(across, border[0]), np.append(down, border[1])

    def gram_diagonals(self, r: Vector, c: Vector) -> tuple[Vector, Vector]:
        across, down = self.X.gram_diagonals(self.r**2 * r, c[: self.d])
        border = self.E.gram_diagonals(r, c[self.d :])
        return self.r**2 * across + border[0], np.append(down, border[1])

    def column_gram(self, weights: Vector) -> np.ndarray:
        gram = np.zeros((self.shape[1],) * 2, order="F")
        gram[: self.d, : self.d] = gram_of_array(self.array, weights * self.r**2)
        for k, column in enumerate(self.E.array.T):
            gram[self.d + k] = self.tdot(weights * column)
        return gram

    def scaled(self, r: Vector, c: Vector) -> Matrix:
        whole = self.dense()
        whole *= r[:, None]
        whole *= c
        return Dense(whole)

    def take_rows(self, rows: Vector) -> Matrix:
        if len(rows) == self.shape[0]:
            return self
        return Dense(_dense.beside(self.array, rows, None, self.r, self.E.array))

    def take_columns(self, columns: Vector) -> Matrix:
        return self.take(np.arange(self.shape[0]), columns)

    def take(self, rows: Vector, columns: Vector) -> Matrix:
        if len(columns) == self.shape[1]:
            return self.take_rows(rows)
        own, others = np.split(columns, [np.searchsorted(columns, self.d)])
        return Dense(_dense.beside(self.array, rows, own, self.r, self.E.take_columns(others - self.d).dense()))

    def dense(self) -> np.ndarray:
        return _dense.beside(self.array, np.arange(self.shape[0]), None, self.r, self.E.array)

    def parts(self) -> tuple[Any, ...]:
        return self.array, self.r, self.E
