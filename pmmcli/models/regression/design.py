"""The design matrix of a linear model, in the form in which it is solved."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Samples
from pmmcli.core.errors import InputError
from pmmcli.linalg.bordered import ByColumns
from pmmcli.linalg.matrix import view
from pmmcli.models.regression.aliasing import aliased
from pmmcli.models.regression.basis import ILL_CONDITIONED, independence, is_ill_conditioned, sample_of
from pmmcli.models.regression.monomials import FeatureNames, monomials
from pmmcli.models.regression.parameters import DesignParameters

FAR_FROM_ZERO = 30  # standard deviations
MAYBE_FAR = 3  # the same in a sample of the rows, from which all rows of a column are read
COPIED_SHARE = 0.2  # of the rows, from which reading all is cheaper than copying a sample
CONSTANT = 2e-14  # the range of a column that varies by rounding alone, over its mean
MOSTLY_FULL = 2 / 3  # from this share of entries on, an array is smaller than CSR
SPARE_COLUMNS = 10**5  # empty ones, from which the data counts as hashed


def design_of(samples: Samples, parameters: DesignParameters) -> Design:
    """The last design of these samples is kept, since a path asks for it at every step."""
    key = (
        parameters.degree,
        parameters.intercept,
        parameters.standardize,
        parameters.treats_columns_alike,
        parameters.basis,
    )
    if key not in samples.memo:
        samples.memo.clear()
        samples.memo[key] = Design(samples, *key)
    return samples.memo[key]


class Design:
    """With an intercept, columns far from zero are centred, as they would otherwise be nearly parallel to it.

    Where nearly all columns are empty, as with hashed features, only the others are `used`.
    """

    def __init__(
        self, samples: Samples, degree: int, intercept: bool, standardize: bool, may_skip: bool, basis: str
    ) -> None:
        self.degree = degree
        self.intercept = intercept
        self.conditions = basis != "given"
        X = monomials(samples.X, degree)
        self.names = FeatureNames(samples.names, samples.X.shape[1], samples.index_base, degree)
        self.used = None
        if may_skip and sp.issparse(X) and X.shape[1] > SPARE_COLUMNS + 2 * X.nnz:
            self.used, indices = np.unique(X.indices, return_inverse=True)
            X = sp.csr_array((X.data, indices.astype(np.int32), X.indptr), shape=(X.shape[0], len(self.used)))
        if sp.issparse(X) and X.nnz > MOSTLY_FULL * X.shape[0] * X.shape[1]:
            X = X.data.reshape(X.shape) if X.nnz == X.shape[0] * X.shape[1] else X.toarray()
        if not X.shape[1] + intercept:
            raise InputError("there is nothing to fit: no feature and no intercept")
        weights = np.ones(X.shape[0]) if samples.weights is None else samples.weights
        self.weights = weights / weights.sum()
        self.X = X
        self.centre = np.zeros(X.shape[1])
        self.scale = np.ones(X.shape[1])  # by which the penalties see each coefficient multiplied
        if intercept or standardize:
            self._normalise(intercept, standardize)
        may_change = self.conditions and self.used is None
        may_be_wide = basis == "auto" and degree == 1 and not intercept
        self.is_ill_conditioned = may_change and is_ill_conditioned(self.X, weights, intercept, may_be_wide)

    @cached_property
    def aliased(self) -> list[str]:
        """The constant among the monomials is no news, and nearly collinear columns get a remark of their own."""
        if self.is_ill_conditioned or self.used is not None:
            return []
        return [self.names[j] for j in aliased(self.X, self.weights, self.intercept) if j or self.degree == 1]

    def lost_to_rounding(self, dependent: Vector, samples: Samples) -> list[int]:
        """Those of these monomials that would be independent, had the features been centred first."""
        if self.degree == 1 or not len(dependent):
            return []
        Z = view(samples.X[sample_of(self.weights, len(self.names))]).dense()
        left = independence(monomials(Z - Z.mean(axis=0), self.degree), False)
        return dependent[left[dependent] > ILL_CONDITIONED].tolist()

    def _normalise(self, intercept: bool, standardize: bool) -> None:
        weights = self.weights
        rows = sample_of(weights, 0)
        reads_all = standardize or len(rows) > COPIED_SHARE * len(weights)
        mean, variance = _moments(self.X, weights) if reads_all else _moments(self.X[rows], weights[rows])
        if len(far := np.flatnonzero(MAYBE_FAR**2 * variance < mean**2)):
            block = self.X[:, far].toarray() if sp.issparse(self.X) else self.X[:, far]
            mean[far] = block[0] + weights @ (block - block[0])  # exact for a constant column
            variance[far] = weights @ (block - mean[far]) ** 2
            is_far = FAR_FROM_ZERO**2 * variance[far] < mean[far] ** 2
            far, block = far[is_far], block[:, is_far]
        if len(far):
            is_constant = self.conditions & (np.ptp(block, axis=0) <= CONSTANT * abs(mean[far]))
            variance[far[is_constant]] = 0
            if intercept:
                self.centre[far] = mean[far]
                ones = np.ones((len(weights), 1))
                shift = self.centre[None]
                self.X = self.X - (sp.csr_array(ones) @ sp.csr_array(shift) if sp.issparse(self.X) else shift)
                self._clear(far[is_constant & (np.ptp(block, axis=0) > 0)])
        if standardize:
            self.scale = np.sqrt(np.where(variance > 0, variance, 1.0))

    def _clear(self, columns: Vector) -> None:
        """Their rounding errors would otherwise be scaled up and fitted."""
        if len(columns):
            kept = np.ones(self.X.shape[1])
            kept[columns] = 0
            self.X = view(self.X).scaled(np.ones(self.X.shape[0]), kept).to_scipy()


def _moments(X: Any, weights: Vector) -> tuple[Vector, Vector]:
    """The mean and the variance of each column."""
    M = ByColumns(X) if isinstance(X, np.ndarray) and X.flags.f_contiguous else view(X)
    shares = weights / weights.sum()
    mean = M.tdot(shares)
    return mean, M.gram_diagonals(shares, np.ones(X.shape[1]))[1] - mean**2
