"""Linear models with a mean loss (Sections 5.3 and 5.4 of [AS], and 4 and 6 of [IPM])."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Samples
from pmmcli.core.errors import InputError
from pmmcli.core.options import FLAG, FRACTION, FRACTIONS, NON_NEGATIVE, POSITIVE, integer, option
from pmmcli.core.problem import Problem
from pmmcli.models.model import Axis, Model, Predictor
from pmmcli.models.regression.classes import classifier, in_order, side_by_side
from pmmcli.models.regression.coefficients import answer
from pmmcli.models.regression.fit import AXES, BOOKKEEPING, EARLY_PARAMS, PLOTS, SHARED_PENALTIES, LinearFit
from pmmcli.models.regression.parameters import ClassifierParameters, LinearParameters
from pmmcli.models.regression.separation import Separation
from pmmcli.models.regression.targets import class_weights, targets
from pmmcli.models.regression.trimming import LargestSquares


@dataclass(frozen=True)
class QuantileParameters(LinearParameters):
    quantile: float = option(0.5, FRACTION, "The quantile of the target to fit.")
    quantiles: str | None = option(None, FRACTIONS, "Several, fitted together so that they do not cross at any sample.")

    def __post_init__(self) -> None:
        if self.quantiles and self.quantile != QuantileParameters.quantile:
            raise InputError("give either quantile or quantiles, not both", key="quantiles")

    @property
    def levels(self) -> Vector:
        return np.array(self.quantiles.split(",") if self.quantiles else [self.quantile], float)


@dataclass(frozen=True)
class LassoParameters(LinearParameters):
    trim: int = option(0, integer(0), "How many of the largest squared residuals the mean leaves out.")

    def resized(self, samples: int, other: int) -> Self:
        return replace(self, trim=min(round(self.trim * other / samples), other - 1)) if self.trim else self


@dataclass(frozen=True)
class HuberParameters(LinearParameters):
    delta: float = option(1.0, POSITIVE, "The residual, in the target's units, beyond which the loss is linear.")


@dataclass(frozen=True)
class SVRParameters(LinearParameters):
    epsilon: float = option(0.1, NON_NEGATIVE, "The residual, in the target's units, up to which there is no loss.")


@dataclass(frozen=True)
class SVMParameters(ClassifierParameters):
    squared: bool = option(False, FLAG, "Square the hinge.")


def quantile(samples: Samples, parameters: QuantileParameters) -> Problem:
    """pinball(r) = (r)_+ + (q - 1) r for the residual r = y - fit."""
    y = targets(samples)
    parts = []
    for level in parameters.levels:
        fit = LinearFit(samples, parameters, y)
        fit.builder.hinge(fit.weights * (y - fit.values), tilt=level - 1)
        coefficients = fit.coefficients()
        if parameters.quantiles:
            coefficients = replace(coefficients, known=coefficients.known | {"quantiles": parameters.levels})
        parts.append(fit.problem(coefficients, parameters.l1, parameters.l2))
    if not parameters.quantiles:
        return parts[0]
    return in_order(side_by_side(parts, parameters.levels), fit.values.matrix(parts[0].n), parameters.levels)


def _pinball_loss(y: Vector, fit: np.ndarray, weights: Vector, parameters: QuantileParameters) -> float:
    residuals = y[:, None] - fit.reshape(len(y), -1)
    return (weights @ (np.maximum(residuals, 0) + (parameters.levels - 1) * residuals)).sum()


def lasso(samples: Samples, parameters: LassoParameters) -> Problem:
    y = targets(samples)
    if (trim := parameters.trim) >= len(y):
        raise InputError(f"trim = {trim} leaves nothing of the {len(y)} samples", key="trim")
    fit = LinearFit(samples, parameters, y)
    fit.builder.loss("squared", fit.values - y, len(y) / (len(y) - trim) * fit.weights if trim else fit.weights)
    coefficients = fit.coefficients()
    if trim:  # other data is scored with the same share trimmed
        coefficients = replace(coefficients, known=coefficients.known | {"samples": len(y)})
    problem = fit.problem(coefficients, parameters.l1, parameters.l2)
    problem.concave = LargestSquares.of(problem, trim) if trim else None
    return problem


def _squared_loss(y: Vector, fit: Vector, weights: Vector, parameters: LassoParameters) -> float:
    squares = weights * (y - fit) ** 2 / 2
    kept = max(len(y) - parameters.trim, 1)
    return np.sort(squares)[:kept].sum() * len(y) / kept if parameters.trim else squares.sum()


def huber(samples: Samples, parameters: HuberParameters) -> Problem:
    y = targets(samples)
    fit = LinearFit(samples, parameters, y)
    fit.builder.soft(y - fit.values, -parameters.delta, parameters.delta, 1.0, fit.weights)
    return fit.problem(fit.coefficients(), parameters.l1, parameters.l2)


def _huber_loss(y: Vector, fit: Vector, weights: Vector, parameters: HuberParameters) -> float:
    inner = np.minimum(abs(y - fit), parameters.delta)
    return weights @ (inner * (abs(y - fit) - inner / 2))


def svr(samples: Samples, parameters: SVRParameters) -> Problem:
    y = targets(samples)
    fit = LinearFit(samples, parameters, y)
    for residual in (y - fit.values, fit.values - y):
        fit.builder.hinge(fit.weights * (residual - parameters.epsilon))
    return fit.problem(fit.coefficients(), parameters.l1, parameters.l2)


def svm(samples: Samples, parameters: SVMParameters, y: Vector, classes: Vector) -> Problem:
    fit = LinearFit(samples, parameters)
    weights = class_weights(fit.weights, y, samples, parameters.class_weight == "balanced")
    if parameters.squared:
        fit.builder.soft(1 - y * fit.values, 0.0, np.inf, 0.5, weights)
    else:
        fit.builder.hinge(weights * (1 - y * fit.values))
    return fit.problem(fit.coefficients(classes), parameters.l1, parameters.l2)


def logistic(samples: Samples, parameters: ClassifierParameters, y: Vector, classes: Vector) -> Problem:
    fit = LinearFit(samples, parameters)
    weights = class_weights(fit.weights, y, samples, parameters.class_weight == "balanced")
    fit.builder.loss("logistic", y * fit.values, weights)
    problem = fit.problem(fit.coefficients(classes), parameters.l1, parameters.l2)
    problem.hooks = Separation(problem.hooks, fit.parameters.intercept)
    return problem


def poisson(samples: Samples, parameters: LinearParameters) -> Problem:
    y = targets(samples)
    if y.min() < 0:
        raise InputError(f"counts cannot be negative, but sample {y.argmin() + 1} has {y.min():g}; use another model")
    weights = np.ones(len(y)) if samples.weights is None else samples.weights
    if not weights @ y:
        raise InputError("every count is zero, so the fitted mean falls for ever and no fit is best")
    offset = np.zeros(len(y)) if samples.offset is None else samples.offset
    level = np.log(weights @ y / (weights @ np.exp(offset - offset.max()))) - offset.max()  # the fit without features
    fit = LinearFit(samples, parameters, level=float(level))
    fit.builder.loss("exponential", -fit.values, fit.weights)
    fit.builder.cost(-(fit.weights * y) * fit.values)
    problem = fit.problem(fit.coefficients(), parameters.l1, parameters.l2)
    problem.hooks = Separation(problem.hooks, fit.parameters.intercept, problem.c, y > 0)
    return problem


def _model(
    name: str,
    title: str,
    loss: str,
    parameters: type,
    build: Callable[..., Problem],
    example: str,
    predictor: Predictor,
    **axes: Axis,
) -> Model:
    formula = f"mean {loss} + l1 ||coef||_1 + l2 ||coef||^2 / 2 + {SHARED_PENALTIES}, for fit = X coef + intercept"
    data, options = example.split(maxsplit=1)
    command = f"pmm solve data/{data} --model {name} {options}"
    return Model(
        name,
        title,
        formula,
        "samples",
        parameters,
        build,
        command,
        AXES | axes,
        PLOTS,
        answer,
        predictor,
        BOOKKEEPING,
        EARLY_PARAMS,
    )


MODELS = [
    _model(
        "quantile",
        "Quantile regression",
        "pinball(y - fit)",
        QuantileParameters,
        quantile,
        "rents.csv -p target=rent -p quantile=0.9 -p l1=0.01",
        Predictor(_pinball_loss),
        quantile=Axis((0.05, 0.95), even=True, plot="bands", score=None),
    ),
    _model(
        "svm",
        "Linear support vector machine",
        "(1 - y fit)_+",
        SVMParameters,
        partial(classifier, svm),
        "topics.libsvm -p l1=0.002 -p l2=0.002",
        Predictor(
            lambda y, fit, weights, given: weights @ np.maximum(1 - y * fit, 0) ** (1 + given.squared), classifies=True
        ),
        squared=Axis(score=None),
    ),
    _model(
        "lasso",
        "Least squares: the lasso, ridge regression, the fused lasso and trimmed squares",
        "(y - fit)^2 / 2",
        LassoParameters,
        lasso,
        "scans.h5 -p l1=0.02 -p tv=0.02",
        Predictor(_squared_loss),
        trim=Axis(score="mae"),
    ),
    _model(
        "huber",
        "Robust regression with Huber's loss",
        "huber(y - fit)",
        HuberParameters,
        huber,
        "rents.csv -p target=rent -p delta=100",
        Predictor(_huber_loss),
        delta=Axis(score="mae"),
    ),
    _model(
        "svr",
        "Linear support vector regression",
        "(|y - fit| - epsilon)_+",
        SVRParameters,
        svr,
        "rents.csv -p target=rent -p epsilon=50 -p l2=0.001",
        Predictor(lambda y, fit, weights, given: weights @ np.maximum(abs(y - fit) - given.epsilon, 0)),
        epsilon=Axis(score="mae"),
    ),
    _model(
        "poisson",
        "Poisson regression, for counts",
        "(exp(fit) - y fit)",
        LinearParameters,
        poisson,
        "rents.csv -p target=rooms -p columns=area,age",
        Predictor(lambda y, fit, weights, _: weights @ (np.exp(fit) - y * fit), mean=np.exp),
    ),
    _model(
        "logistic",
        "Logistic regression",
        "log(1 + exp(-y fit))",
        ClassifierParameters,
        partial(classifier, logistic),
        "topics.libsvm -p l1=0.005",
        Predictor(
            lambda y, fit, weights, _: weights @ np.logaddexp(0, -y * fit),
            probability=lambda fit: np.exp(-np.logaddexp(0, -fit)),
            classifies=True,
        ),
    ),
]
