"""Linear models with a smooth loss (Sections 4 and 6 of [IPM])."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pmmcli.core.errors import InputError
from pmmcli.core.options import NON_NEGATIVE, option
from pmmcli.core.problem import Problem, Vector
from pmmcli.formats.samples import Samples
from pmmcli.models.design import ClassifierParameters, Design, LinearParameters, class_weights, signs, targets
from pmmcli.models.model import Model
from pmmcli.models.variation import absolute_values, neighbour_differences


@dataclass(frozen=True)
class LassoParameters(LinearParameters):
    tv: float = option(0.0, NON_NEGATIVE, "Weight of the differences of consecutive features, or of a mask's voxels.")


def lasso(samples: Samples, parameters: LassoParameters) -> Problem:
    y = targets(samples)
    design = Design(samples, parameters, level=y, every_column=parameters.tv > 0)
    variation = {}
    if parameters.tv:
        if samples.mask is not None and parameters.degree > 1:
            raise InputError("a mask describes the columns of X, not its monomials; leave out degree or tv")
        mask = np.ones(design.width, bool) if samples.mask is None else samples.mask
        scales = design.penalty(1.0)
        variation = absolute_values(neighbour_differences(mask, len(scales)) @ sp.diags_array(scales), parameters.tv)
    fit = {"loss": "squared", "F": design.rows(np.ones(len(y))), "F0": design.level - y, "w": design.weights}
    return design.problem(parameters.l1, parameters.l2, None, **fit, **variation)


def logistic(samples: Samples, parameters: ClassifierParameters) -> Problem:
    design = Design(samples, parameters)
    y, classes = signs(samples)
    weights = class_weights(design.weights, y, parameters)
    problem = design.problem(parameters.l1, parameters.l2, classes, loss="logistic", F=design.rows(y), w=weights)

    def separates(x: Vector) -> str:
        if (problem.F @ x)[weights > 0].min() <= 0:
            return ""
        return (
            "the classes are separable, so without a penalty the coefficients grow for ever and no fit is best; "
            "add one, such as -p l2=1e-4"
        )

    unpenalised = not (parameters.l1 or parameters.l2)
    return problem._with(origin=replace(problem.origin, objection=separates)) if unpenalised else problem


MODELS = [
    Model(
        "lasso",
        "Least squares with an elastic net and total variation",
        "mean (y - X coef - intercept)^2 / 2 + l1 ||coef||_1 + l2 ||coef||^2 / 2 + tv ||L coef||_1",
        "samples",
        LassoParameters,
        lasso,
        "pmm solve data/scans.h5 --model lasso -p l1=0.02 -p tv=0.02",
        lambda y, fit, weights, _: weights @ (y - fit) ** 2 / 2,
    ),
    Model(
        "logistic",
        "Logistic regression with an elastic net",
        "mean log(1 + exp(-y (X coef + intercept))) + l1 ||coef||_1 + l2 ||coef||^2 / 2",
        "samples",
        ClassifierParameters,
        logistic,
        "pmm solve data/topics.libsvm --model logistic -p l1=0.005",
        lambda y, fit, weights, _: weights @ np.logaddexp(0, -y * fit),
    ),
]
