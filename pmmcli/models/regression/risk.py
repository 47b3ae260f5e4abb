"""Regression on the worst residuals, from [RISK]: CVaR, and with `trim` truncated CVaR and VaR."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Samples
from pmmcli.core.errors import InputError
from pmmcli.core.options import FLAG, NON_NEGATIVE, SHARE, integer, option
from pmmcli.core.origin import Extended
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import Matrix, view
from pmmcli.models.l1_path import l1_axis
from pmmcli.models.model import Axis, Model, Predictor
from pmmcli.models.regression.coefficients import answer
from pmmcli.models.regression.fit import AXES, BOOKKEEPING, EARLY_PARAMS, PLOTS, SHARED_PENALTIES, LinearFit
from pmmcli.models.regression.parameters import DesignParameters
from pmmcli.models.regression.targets import targets
from pmmcli.models.regression.trimming import LargestResiduals

DEFAULT_TAIL = 0.1
BULK = 0.999  # of ||coef||_1, which the coefficients that the paper counts as nnz carry
ROUNDING = 1e-9  # of a share times a count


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

    @property
    def penalties(self) -> tuple[float, float] | None:
        """dual-alm needs its l1 weights on the variables themselves."""
        return None if self.l1 or self.l1_scale else (0.0, 0.0)

    def count(self, samples: int) -> int:
        k = self.k or max(1, math.ceil((self.tail or DEFAULT_TAIL) * samples - ROUNDING))
        if k > samples:
            raise InputError(f"k = {k} is more than the {samples} samples")
        if self.trim >= k:
            raise InputError(f"trim = {self.trim} leaves nothing of the k = {k} largest residuals; it must be below k")
        return k

    def resized(self, samples: int, other: int) -> Self:
        k = self.count(samples)
        share = other / samples
        new_k = max(1, math.ceil(k * share - ROUNDING))
        trim = new_k - 1 if self.trim == k - 1 > 0 else min(round(self.trim * share), new_k - 1)
        growth = (new_k - trim) / (k - self.trim)
        penalties: dict[str, Any] = {
            "l1": self.l1 and self.l1 * growth,
            "tv": self.tv * growth,
            "group_l2": self.group_l2 * growth,
        }
        return replace(self, k=new_k, tail=None, trim=trim, **penalties)


def cvar_regression(samples: Samples, parameters: RiskParameters) -> Problem:
    if samples.weights is not None:
        raise InputError("cvar-regression takes no weights: it counts samples; repeat a row instead", key="weights")
    y = targets(samples)
    k = parameters.count(len(y))
    fit = LinearFit(samples, parameters, y)
    l1 = parameters.l1 or 0.0
    if parameters.l1_scale:
        correlations = (view(fit.design.X).tdot(y) + fit.design.centre * y.sum()) / fit.design.scale
        l1 = (k - parameters.trim) * parameters.l1_scale * abs(correlations).max(initial=0)
    X = fit.builder.sum_largest(fit.values - y, k)
    b = y - fit.values.constant
    problem = fit.problem(Tail(fit.coefficients(), X, b, k, l1), l1)
    problem.concave = LargestResiduals(X, b, parameters.trim, k) if parameters.trim else None
    return problem


@dataclass(frozen=True)
class Tail(Extended):
    X: Matrix
    b: Vector
    k: int
    l1: float

    def outputs(self, x: Vector) -> dict[str, Any]:
        var = np.sort(abs(self.X.dot(x[:-1]) - self.b))[-self.k]
        outputs = super().outputs(x)
        sums = np.append(0, np.sort(abs(outputs["coef"]))[::-1].cumsum())
        nnz = int(np.searchsorted(sums, BULK * sums[-1]))
        return outputs | {"k": self.k, "samples": len(self.b), "l1": self.l1, "var": var, "nnz": nnz}


MODELS = [
    Model(
        "cvar-regression",
        "Sparse regression on the worst residuals: CVaR, truncated CVaR and VaR",
        f"the sum of the k largest |X coef - y|, less the trim largest, + l1 ||coef||_1 + {SHARED_PENALTIES}",
        "samples",
        RiskParameters,
        cvar_regression,
        "pmm solve data/rents.csv --model cvar-regression -p target=rent -p k=300 -p trim=30 -p intercept=true",
        {
            "l1": l1_axis("l1", replaces="l1_scale"),
            "l1_scale": l1_axis("l1_scale", replaces="l1"),
            "tail": Axis((0.5, 0.01), replaces="k", score="mae"),
            "k": Axis(replaces="tail", score="mae"),
            "trim": Axis(score="mae"),
            "tv": AXES["tv"],
            "group_l2": AXES["group_l2"],
        },
        PLOTS,
        answer,
        Predictor(
            lambda y, fit, _, given: np.sort(abs(y - fit))[::-1][given.trim : given.count(len(y))].mean(),
            takes_weights=False,
        ),
        BOOKKEEPING,
        EARLY_PARAMS,
    )
]
