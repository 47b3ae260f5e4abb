"""Polynomial features, and the names of features."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli.core.errors import InputError
from pmmcli.linalg.machine import free_bytes

MAX_DEGREE = 30
COPIES = 2.2  # of the design, that a solve holds
VECTORS = 20  # of its width


def monomials(X: Any, degree: int) -> Any:
    """In the order of scikit-learn's PolynomialFeatures, the constant included. Degree 1 is X as given."""
    if degree == 1:
        return X
    N, d = X.shape
    count = math.comb(d + degree, degree)
    if 8 * (N + VECTORS) * count > (room := free_bytes() / COPIES):
        raise InputError(
            f"degree {degree} turns {d} features into {float(min(count, 10**300)):.3g} columns, past the limit "
            f"that the free memory sets ({room / 1e9:.1f} GB for the design); lower the degree"
        )
    X = X.toarray() if sp.issparse(X) else X
    out = np.empty((N, count))
    out[:, 0] = 1
    out[:, 1 : d + 1] = X
    starts = list(range(1, d + 1))  # in the last degree, the monomials whose first factor is j start at starts[j]
    end = d + 1
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(degree - 1):
            cursor = end
            for j, start in enumerate(starts):
                np.multiply(out[:, start:end], X[:, j, None], out=out[:, cursor : cursor + end - start])
                starts[j] = cursor
                cursor += end - start
            end = cursor
    return out


class FeatureNames(Sequence[str]):
    """One for each coefficient. Hashed features may be too many to list, so a name is made when it is asked for."""

    def __init__(self, features: Sequence[str] | None, count: int, index_base: int | None, degree: int) -> None:
        self.features = features
        self.columns = count
        self.first = 1 if index_base is None else index_base
        self.degree = degree

    def __len__(self) -> int:
        return self.columns if self.degree == 1 else math.comb(self.columns + self.degree, self.degree)

    def __getitem__(self, j: Any) -> Any:
        return self._feature(range(self.columns)[j]) if self.degree == 1 else self._monomials[j]

    def __iter__(self) -> Iterator[str]:
        return map(self._feature, range(self.columns)) if self.degree == 1 else iter(self._monomials)

    def _feature(self, j: int) -> str:
        return self.features[j] if self.features else f"x{j + self.first}"

    @cached_property
    def _monomials(self) -> list[str]:
        names = [*map(self._feature, range(self.columns))]
        terms = (itertools.combinations_with_replacement(names, order) for order in range(1, self.degree + 1))
        return ["1", *map("*".join, itertools.chain.from_iterable(terms))]
