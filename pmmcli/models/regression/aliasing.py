"""The columns of a design that the others determine. Without a penalty, their coefficients mean nothing."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import lapack

from pmmcli.core.arrays import Vector
from pmmcli.linalg.gram import unit_gram
from pmmcli.linalg.matrix import Matrix, view

MOST_COLUMNS = 1000
LEAST_ROWS = 400  # of the sample that is tried first
DETERMINED = 1e-13  # a column is determined if the others leave less than this share of its square


def aliased(X: Any, weights: Vector, intercept: bool) -> list[int]:
    """Each of them follows from the intercept and the columns before it."""
    samples, d = X.shape
    if not 0 < d <= MOST_COLUMNS:
        return []
    rows = np.arange(0, samples, max(samples // max(LEAST_ROWS, 2 * d), 1))
    gram = _unit_gram(view(X[rows]), weights[rows], intercept)
    if lapack.dpstrf(gram, tol=len(gram) * DETERMINED, lower=True)[2] == len(gram):
        return []
    L = _unit_gram(view(X), weights, intercept) if len(rows) < samples else gram
    found = []
    for j in range(len(L)):  # Cholesky's method, which passes over a column without a pivot
        column = L[j:, j] - L[j:, :j] @ L[j, :j]
        is_determined = column[0] <= len(L) * DETERMINED
        L[j:, j] = 0 if is_determined else column / np.sqrt(column[0])
        found += [j - intercept] * int(is_determined)
    return found


def _unit_gram(X: Matrix, weights: Vector, intercept: bool) -> np.ndarray:
    """The lower triangle, with the intercept first, scaled to a unit diagonal."""
    gram = np.tril(X.column_gram(weights))
    if intercept:
        gram = np.block([[weights.sum(), np.zeros(len(gram))], [X.tdot(weights)[:, None], gram]])
    return unit_gram(gram)[0]
