"""Linear models with a piecewise-linear loss (Sections 5.3 and 5.4 of [AS])."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pmmcli.core.options import FRACTION, option
from pmmcli.core.problem import Problem
from pmmcli.formats.samples import Samples
from pmmcli.models.design import ClassifierParameters, Design, LinearParameters, class_weights, signs, targets
from pmmcli.models.model import Model


@dataclass(frozen=True)
class QuantileParameters(LinearParameters):
    quantile: float = option(0.5, FRACTION, "The quantile of the target to fit.")


def quantile(samples: Samples, parameters: QuantileParameters) -> Problem:
    """pinball(r) = (q - 1) r + (r)_+ for the residual r = y - fit."""
    y = targets(samples)
    slope = parameters.quantile - 1
    design = Design(samples, parameters, level=y)
    C = design.rows(-design.weights)
    d = design.weights * (y - design.level)
    return design.problem(parameters.l1, parameters.l2, C=C, d=d, c=slope * np.ravel(C.sum(axis=0)), c0=slope * d.sum())


def svm(samples: Samples, parameters: ClassifierParameters) -> Problem:
    design = Design(samples, parameters)
    y, classes = signs(samples)
    weights = class_weights(design.weights, y, parameters)
    return design.problem(parameters.l1, parameters.l2, classes, C=design.rows(-weights * y), d=weights)


MODELS = [
    Model(
        "quantile",
        "Quantile regression with an elastic net",
        "mean pinball(y - X coef - intercept) + l1 ||coef||_1 + l2 ||coef||^2 / 2",
        "samples",
        QuantileParameters,
        quantile,
        "pmm solve data/rents.csv --model quantile -p target=rent -p quantile=0.9 -p l1=0.01",
        lambda y, fit, weights, given: weights @ (np.maximum(y - fit, 0) + (given.quantile - 1) * (y - fit)),
    ),
    Model(
        "svm",
        "Linear support vector machine with an elastic net",
        "mean (1 - y (X coef + intercept))_+ + l1 ||coef||_1 + l2 ||coef||^2 / 2",
        "samples",
        ClassifierParameters,
        svm,
        "pmm solve data/topics.libsvm --model svm -p l1=0.002 -p l2=0.002",
        lambda y, fit, weights, _: weights @ np.maximum(1 - y * fit, 0),
    ),
]
