"""A basis in which nearly collinear columns can be fitted: coef = T theta, and the design becomes X T.

A column that the earlier ones almost explain is replaced by what they leave of it, as in Gram-Schmidt. That difference
is formed in extended precision, so the new columns span what the given ones do. The other columns are only scaled.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from pmmcli.core.arrays import Vector

MOST_COLUMNS = 300
LEAST_ROWS = 400  # of the sample on which columns are compared,
ROWS_A_COLUMN = 5  # or so many for each
# What the earlier columns leave of one, over its size:
ILL_CONDITIONED = 1e-4  # below this, the design needs another basis
REPLACED = 1e-3  # below this, the column is then replaced
EXACT = 1e-13  # below this, it is a plain copy or a sum of others, which does no harm
ROUNDING = 2e-14  # the same over the terms of that difference
HUGE = 1e7  # the spread of a column whose gradient would be lost to rounding
INVOLVED = 1e-3  # the share of those terms from which a column is named


class Basis(NamedTuple):
    T: np.ndarray
    X: np.ndarray  # (the given X) T - shift
    shift: Vector
    collinear: Vector  # the columns that are involved
    lost: Vector  # those that differ from a sum of others by rounding alone
    is_needed: bool = True


def sample_of(weights: Vector, columns: int) -> Vector:
    rows = np.flatnonzero(weights)
    count = min(len(rows), max(LEAST_ROWS, ROWS_A_COLUMN * columns))
    return (
        rows[np.sort(np.random.default_rng(0).choice(len(rows), count, replace=False))] if count < len(rows) else rows
    )


def independence(Z: np.ndarray, intercept: bool) -> Vector:
    """What the earlier columns leave of each, over its size."""
    Z = Z - Z.mean(axis=0) if intercept else Z
    sizes = np.linalg.norm(Z, axis=0)
    return abs(lapack.dgeqrf(Z / np.where(sizes > 0, sizes, 1))[0].diagonal())


def is_ill_conditioned(X: Any, weights: Vector, intercept: bool, may_be_wide: bool) -> bool:
    """A wide design always has dependent columns, so it counts only if two of them lie far from zero."""
    is_wide = X.shape[1] >= np.count_nonzero(weights)
    if not 0 < X.shape[1] <= MOST_COLUMNS or (is_wide and not may_be_wide):
        return False
    Z = _dense(X[sample_of(weights, X.shape[1])])
    centred = Z - Z.mean(axis=0)
    if is_wide:
        is_offset = centred.std(axis=0) < ILL_CONDITIONED * abs(Z[0])
        return bool(len(Z) > 1 and is_offset.sum() > 1)
    gram = blas.dsyrk(1.0, (centred if intercept else Z).T, lower=True)
    if np.einsum("ij,ij->j", centred, centred).max() > len(Z) * HUGE**2:
        return True
    L, failure = lapack.dpotrf(gram, lower=True)
    if not failure and (L.diagonal() ** 2 > REPLACED**2 * gram.diagonal()).all():  # far cheaper than QR
        return False
    left = independence(Z, intercept)
    return bool(((left > EXACT) & (left < ILL_CONDITIONED)).any())


def conditioned(X: Any, centre: Vector, weights: Vector, intercept: bool, stiffness: Vector) -> Basis | None:
    """`centre` was taken from the columns already. `stiffness` is the penalty on each coefficient, as one more row."""
    rows = sample_of(weights, X.shape[1])
    Z = _dense(X[rows])
    d = Z.shape[1]
    sizes = np.linalg.norm(Z + centre, axis=0)
    Z = np.vstack([Z - Z.mean(axis=0) if intercept else Z, np.diag(np.sqrt(len(rows)) * stiffness)])
    is_huge = Z[: len(rows)].std(axis=0).max() > HUGE
    if independence(Z, False)[Z.any(axis=0)].min(initial=1) >= ILL_CONDITIONED and not is_huge:
        return None
    T = np.eye(d)
    current = Z.copy()
    kept: list[int] = []
    lost = []
    for j in np.flatnonzero(Z.any(axis=0)).tolist():
        t, left = _remainder(Z, T[:, kept], current[:, kept], j)
        if np.linalg.norm(left) <= ROUNDING * (sizes @ abs(t)):
            lost.append(j)
            continue
        kept.append(j)
        if np.linalg.norm(left) < REPLACED * np.linalg.norm(Z[:, j]):
            T[:, j] = t
            current[:, j] = left
    replaced = np.flatnonzero((np.eye(d) != T).any(axis=0))
    if not (len(replaced) or lost or is_huge):
        return None
    terms = sizes[:, None] * abs(T[:, replaced])
    collinear = np.union1d(np.flatnonzero((terms > INVOLVED * terms.max(axis=0, initial=0)).any(axis=1)), replaced)
    if not (len(replaced) or is_huge):
        return Basis(T, X, np.zeros(d), collinear, np.array(lost, int), is_needed=False)
    new, shift = _transformed(_dense(X), T, replaced, intercept)
    spreads = np.linalg.norm(current, axis=0) / np.sqrt(len(rows))
    units = 2.0 ** -np.round(np.log2(np.where(spreads > 0, spreads, 1)))
    new *= units
    return Basis(T * units, new, shift * units, collinear, np.array(lost, int))


def _remainder(Z: np.ndarray, T: np.ndarray, current: np.ndarray, j: int) -> tuple[Vector, Vector]:
    """The combination t of the given columns that is column j less its fit by the `current` ones, and Z t."""
    t = np.eye(Z.shape[1])[j]
    left = Z[:, j]
    sizes = np.linalg.norm(current, axis=0)
    for _ in range(2 if len(sizes) else 0):
        t -= T @ (np.linalg.lstsq(current / sizes, left)[0] / sizes)
        left = _exact_product(Z, t)
        if np.linalg.norm(left) >= REPLACED * np.linalg.norm(Z[:, j]):
            break
    return t, left.astype(float)


def _exact_product(X: np.ndarray, t: Vector) -> Vector:
    total = np.zeros(len(X), np.longdouble)
    for j in np.flatnonzero(t):
        total += X[:, j] * np.longdouble(t[j])
    return total.astype(float)


def _transformed(X: np.ndarray, T: np.ndarray, replaced: Vector, intercept: bool) -> tuple[np.ndarray, Vector]:
    new = X.copy()
    shift = np.zeros(len(T))
    for j in replaced:
        column = _exact_product(X, T[:, j])
        shift[j] = column.mean() if intercept else 0.0
        new[:, j] = column - shift[j]
    return new, shift


def _dense(X: Any) -> np.ndarray:
    return X.toarray() if sp.issparse(X) else X
