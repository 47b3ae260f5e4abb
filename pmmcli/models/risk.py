"""Regression on the worst residuals, from [RISK]: CVaR, and with `trim` truncated CVaR and VaR."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmmcli.core.errors import InputError
from pmmcli.core.options import FLAG, NON_NEGATIVE, SHARE, integer, option
from pmmcli.core.problem import Problem, Vector, as_matrix
from pmmcli.formats.samples import Samples
from pmmcli.linalg.matrix import Matrix, view
from pmmcli.linalg.operators import Mirrored
from pmmcli.models.design import Design, DesignParameters, targets
from pmmcli.models.model import Model


@dataclass(frozen=True)
class RiskParameters(DesignParameters):
    k: int | None = option(None, integer(1), "How many of the largest residuals are summed.")
    tail: float | None = option(None, SHARE, "Sets k = ceil(tail N). Default: 0.1.")
    trim: int = option(0, integer(0), "How many of the very largest are left out again. k - 1 gives VaR.")
    l1: float | None = option(None, NON_NEGATIVE, "Weight of ||coef||_1. Default: 0.")
    l1_scale: float | None = option(None, NON_NEGATIVE, "Sets l1 = (k - trim) l1_scale ||X'y||_inf.")
    intercept: bool = option(False, FLAG, "Fit an intercept, which is never penalised.")

    def __post_init__(self) -> None:
        for first, second in (("k", "tail"), ("l1", "l1_scale")):
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise InputError(f"give either {first} or {second}, not both", key=second)
        if self.weights:
            raise InputError("cvar-regression takes no weights: it counts samples; repeat a row instead", key="weights")

    def count(self, samples: int) -> int:
        k = self.k or max(1, math.ceil((self.tail or 0.1) * samples - 1e-9))
        if k > samples:
            raise InputError(f"k = {k} is more than the {samples} samples")
        if self.trim >= k:
            raise InputError(f"trim = {self.trim} leaves nothing of the k = {k} largest residuals; it must be below k")
        return k

    def resized(self, samples: int, other: int) -> RiskParameters:
        """The same model for another number of samples."""
        k = self.count(samples)
        share = other / samples
        new_k = max(1, math.ceil(k * share - 1e-9))
        trim = new_k - 1 if self.trim == k - 1 > 0 else min(round(self.trim * share), new_k - 1)
        return replace(self, k=new_k, tail=None, trim=trim, l1=self.l1 and self.l1 * (new_k - trim) / (k - self.trim))


def cvar_regression(samples: Samples, parameters: RiskParameters) -> Problem:
    """The sum of the k largest |r| is the least k t + sum (r - t)_+ + (-r - t)_+ over t >= 0, the last variable."""
    y = targets(samples)
    k = parameters.count(samples.X.shape[0])
    design = Design(samples, parameters, level=y)
    X = view(as_matrix("the design", design.rows(np.ones(len(y))) if parameters.intercept else design.X))
    l1 = parameters.l1 or 0.0
    b = y - design.level
    if parameters.l1_scale:
        correlations = (view(design.X).tdot(y) + design.centre * y.sum()) / design.scale
        l1 = (k - parameters.trim) * parameters.l1_scale * abs(correlations).max(initial=0)
    problem = Problem(
        c=np.append(np.zeros(X.shape[1]), k),
        C=Mirrored(X),
        d=np.concatenate([-b, b]),
        D=np.append(design.penalty(l1), 0),
        lb=np.append(np.full(X.shape[1], -np.inf), 0),
    )
    origin = design.origin(more_variables=["level"])

    def outputs(x: Vector) -> dict[str, Any]:
        assert origin.outputs
        level = np.sort(abs(X.dot(x[:-1]) - b))[-k]
        return origin.outputs(x) | {"k": k, "samples": len(b), "l1": l1, "var": level}

    trimmed = Trimmed(X, b, parameters.trim) if parameters.trim else None
    return problem._with(origin=replace(origin, outputs=outputs), concave=trimmed)


@dataclass(frozen=True)
class Trimmed:
    """Minus the sum of the `count` largest |Xw - b|. A tangent has the signs of those residuals as its slopes."""

    X: Matrix
    b: Vector
    count: int

    def value(self, x: Vector) -> float:
        return -float(np.sort(abs(self.X.dot(x[:-1]) - self.b))[::-1][: self.count].sum())

    def slopes(self, x: Vector, v: Vector | None = None) -> Vector:
        residuals = self.X.dot(x[:-1]) - self.b
        slopes = np.zeros(len(self.b))
        force = 0 * residuals if v is None else np.subtract(*np.split(v, 2))
        nudged = residuals + 1e-7 * abs(residuals).mean() * force
        largest = np.argsort(-abs(nudged), kind="stable")[: self.count]
        slopes[largest] = np.sign(nudged[largest])
        return slopes

    def tangent(self, slopes: Vector) -> tuple[Vector, float]:
        return np.append(-self.X.tdot(slopes), 0), float(slopes @ self.b)

    def admits(self, slopes: Vector) -> bool:
        return slopes.shape == self.b.shape and abs(slopes).max() <= 1 and abs(slopes).sum() <= self.count


MODELS = [
    Model(
        "cvar-regression",
        "Sparse regression on the worst residuals: CVaR, truncated CVaR and VaR",
        "the sum of the k largest |X coef - y|, less the trim largest, + l1 ||coef||_1",
        "samples",
        RiskParameters,
        cvar_regression,
        "pmm solve data/rents.csv --model cvar-regression -p target=rent -p k=300 -p trim=30 -p intercept=true",
        lambda y, fit, _, given: np.sort(abs(y - fit))[::-1][given.trim : given.count(len(y))].mean(),
    )
]
