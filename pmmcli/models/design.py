"""What the linear models share: the design with its intercept, the elastic net, sample weights and class labels."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli.core.errors import InputError, listing, quoted
from pmmcli.core.options import FLAG, NON_NEGATIVE, choice, integer, option
from pmmcli.core.problem import Names, Origin, Problem, Vector
from pmmcli.formats.samples import SampleOptions, Samples
from pmmcli.linalg.machine import free_bytes
from pmmcli.linalg.matrix import view

MAX_DEGREE = 30
FAR_FROM_ZERO = 30  # standard deviations


@dataclass(frozen=True)
class DesignParameters(SampleOptions):
    intercept: bool = option(True, FLAG, "Fit an intercept, which is never penalised.")
    degree: int = option(1, integer(1, MAX_DEGREE), "Above 1, X becomes all its monomials up to this degree.")
    standardize: bool = option(False, FLAG, "Penalise the coefficients of columns scaled to unit variance.")

    def resized(self, samples: int, other: int) -> DesignParameters:
        """The same model for another number of samples. Means need no change."""
        return self


@dataclass(frozen=True)
class LinearParameters(DesignParameters):
    l1: float = option(0.0, NON_NEGATIVE, "Weight of ||coef||_1.")
    l2: float = option(0.0, NON_NEGATIVE, "Weight of ||coef||^2 / 2.")


@dataclass(frozen=True)
class ClassifierParameters(LinearParameters):
    class_weight: str = option("none", choice("none", "balanced"), "Balanced gives both classes the same total weight.")


class Design:
    """The variables are the coefficients of the columns in use, and then the intercept.

    With an intercept, columns far from zero are centred, as they would otherwise be nearly parallel to it; `outputs`
    undoes that. Where nearly all columns are empty, as with hashed features, those are not variables.
    """

    def __init__(
        self, samples: Samples, parameters: DesignParameters, level: Vector | None = None, every_column: bool = False
    ) -> None:
        """If the targets `level` are far from zero, `self.level` is their mean, for the model to subtract."""
        self.samples = samples
        self.parameters = parameters
        far = parameters.intercept and level is not None and abs(level.mean()) > FAR_FROM_ZERO * level.std()
        self.level = float(np.mean(level)) if far and level is not None else 0.0
        if parameters.degree not in samples.expanded:
            samples.expanded.clear()
            samples.expanded[parameters.degree] = monomials(samples.X, parameters.degree)
        X = samples.expanded[parameters.degree]
        self.width = X.shape[1]
        self.used = None
        if sp.issparse(X) and X.shape[1] > 10**5 + 2 * X.nnz and not every_column:
            self.used, indices = np.unique(X.indices, return_inverse=True)
            X = sp.csr_array((X.data, indices.astype(np.int32), X.indptr), shape=(X.shape[0], len(self.used)))
        if not X.shape[1] + parameters.intercept:
            raise InputError("there is nothing to fit: no feature and no intercept")
        self.weights = np.ones(X.shape[0]) if samples.weights is None else samples.weights
        self.weights = self.weights / self.weights.sum()
        self.X = X
        self.centre = np.zeros(X.shape[1])
        self.scale = np.ones(X.shape[1])
        if parameters.intercept or parameters.standardize:
            self._normalise()

    def _normalise(self) -> None:
        X = view(self.X)
        weights = self.weights
        ones = self.scale
        mean = X.tdot(weights)
        variance = X.gram_diagonals(weights, ones)[1] - mean**2
        if len(far := np.flatnonzero(FAR_FROM_ZERO**2 * variance < mean**2)):
            block = X.take_columns(far).dense()
            mean[far] = block[0] + weights @ (block - block[0])  # exact for a constant column
            variance[far] = weights @ (block - mean[far]) ** 2
            if self.parameters.intercept:
                self.centre[far] = mean[far]
                rows = np.ones((len(weights), 1))
                shift = self.centre[None]
                self.X = self.X - (sp.csr_array(rows) @ sp.csr_array(shift) if sp.issparse(self.X) else shift)
        if self.parameters.standardize:
            self.scale = np.sqrt(np.where(variance > 0, variance, 1.0))

    def rows(self, factors: Vector) -> Any:
        """diag(factors) [X 1]."""
        X = self.X
        N, d = self.X.shape
        if sp.issparse(X):
            X = sp.hstack([X, np.ones((N, 1))], format="csr") if self.parameters.intercept else X
            return view(X).scaled(factors, np.ones(X.shape[1])).to_scipy()
        rows = np.empty((N, d + self.parameters.intercept))
        np.multiply(X, factors[:, None], out=rows[:, :d])
        rows[:, d:] = factors[:, None]
        return rows

    def penalty(self, weight: float, power: int = 1) -> Vector:
        """The weight of each variable."""
        return np.append(weight * self.scale**power, np.zeros(int(self.parameters.intercept)))

    def problem(self, l1: float, l2: float = 0.0, classes: Vector | None = None, **members: Any) -> Problem:
        """The given terms plus the elastic net."""
        problem = Problem(Q=sp.diags_array(self.penalty(l2, 2)), D=self.penalty(l1), **members)
        return problem._with(origin=self.origin(classes))

    def origin(self, classes: Vector | None = None, more_variables: Sequence[str] = ()) -> Origin:
        samples = self.samples
        intercept = self.parameters.intercept
        centre = self.centre
        width = self.width
        used = self.used
        level = self.level
        d = len(centre)
        known = {"features": samples.names, "feature_count": samples.X.shape[1], "target": samples.target,
                 "index_base": samples.index_base, "classes": None if classes is None else classes.tolist(),
                 "mask": None if samples.mask is None else samples.mask.astype("u1")}  # fmt: skip

        names = partial(_names, samples.names, samples.index_base, samples.X.shape[1], self.parameters.degree, used)

        constant = "centred_intercept" if level or centre.any() else "intercept"

        def outputs(x: Vector) -> dict[str, Any]:
            coef = np.zeros(width)
            coef[slice(None) if used is None else used] = x[:d]
            fit = {"coef": coef, "intercept": float(x[d] + level - centre @ x[:d]) if intercept else 0.0}
            return fit | {"nonzeros": np.count_nonzero(x[:d])} | {k: v for k, v in known.items() if v is not None}

        return Origin(variables=Names(lambda: [*names(), *[constant] * intercept, *more_variables]), outputs=outputs)


def _names(features: list[str] | None, base: int | None, count: int, degree: int, used: Vector | None) -> list[str]:
    columns = range(count) if used is None or degree > 1 else used.tolist()
    names = [features[j] if features else f"x{j + (1 if base is None else base)}" for j in columns]
    if degree == 1:
        return names
    terms = (itertools.combinations_with_replacement(names, order) for order in range(1, degree + 1))
    names = ["1", *map("*".join, itertools.chain.from_iterable(terms))]
    return names if used is None else [names[j] for j in used]


def monomials(X: Any, degree: int) -> Any:
    """In the order of scikit-learn's PolynomialFeatures, the constant included. Degree 1 is X as given."""
    if degree == 1:
        return X
    N, d = X.shape
    count = math.comb(d + degree, degree)
    if 8 * (N + 20) * count > free_bytes() / 2.2:
        raise InputError(
            f"degree {degree} turns {d} features into {float(min(count, 10**300)):.3g} columns, past the limit "
            f"that the free memory sets ({free_bytes() / 2.2e9:.1f} GB for the design); lower the degree"
        )
    X = X.toarray() if sp.issparse(X) else X
    out = np.empty((N, count))
    out[:, 0] = 1
    out[:, 1 : d + 1] = X
    starts = list(range(1, d + 1))
    end = d + 1  # in the last degree, the monomials whose first factor is j start at starts[j]
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(degree - 1):
            cursor = end
            for j, start in enumerate(starts):
                np.multiply(out[:, start:end], X[:, j, None], out=out[:, cursor : cursor + end - start])
                starts[j] = cursor
                cursor = cursor + end - start
            end = cursor
    return out


def targets(samples: Samples) -> Vector:
    assert samples.y is not None
    if samples.y.dtype.kind == "U":
        raise InputError(
            f"the target must be numbers, but holds {quoted(samples.y[0])}; choose it with -p target=COLUMN"
        )
    return samples.y


def signs(samples: Samples) -> tuple[Vector, Vector]:
    """+1 for the larger of two labels and -1 for the other, and the two labels."""
    assert samples.y is not None
    classes = np.unique(samples.y)
    if len(classes) != 2:
        labels = listing(f"{label:g}" if isinstance(label, float) else quoted(label) for label in classes.tolist())
        raise InputError(f"the model needs exactly two classes, but the target has {len(classes)}: {labels}")
    return np.where(samples.y == classes[1], 1.0, -1.0), classes


def class_weights(weights: Vector, y: Vector, parameters: ClassifierParameters) -> Vector:
    if parameters.class_weight == "none":
        return weights
    totals = np.array([weights[y < 0].sum(), weights[y > 0].sum()])
    if not totals.all():
        raise InputError("one class has no weight, so the classes cannot be balanced")
    return weights / (2 * totals[(y > 0).astype(int)])
