"""Paths of 100 l1 weights beside glmnet, on the same weights.

glmnet runs at the loosest of its thresholds at which every objective is within 1e-6 of ours, relatively.
"""

import numpy as np

import pmmcli
from benchmarks.specialists import fit_in_r
from benchmarks.timing import best_of

POINTS, AGREEMENT = 100, 1e-6
SHAPES = {"tall": (50_000, 100, 1e-3), "wide": (500, 10_000, 2e-2)}  # with the last weight over the first
FAMILIES = {
    "poisson": ("poisson", lambda fit, rng: rng.poisson(np.exp(fit)), lambda y, fit: np.exp(fit) - y * fit),
    "logistic": (
        "binomial",
        lambda fit, rng: fit > rng.logistic(size=len(fit)),
        lambda y, fit: np.logaddexp(0, fit) - y * fit,
    ),
    "lasso": ("gaussian", lambda fit, rng: fit + rng.normal(size=len(fit)), lambda y, fit: (y - fit) ** 2 / 2),
}


def compare(model, shape, seed=0):
    (family, draw, loss), (samples, features, depth) = FAMILIES[model], SHAPES[shape]
    rng = np.random.default_rng(seed)
    X = 0.9 * rng.normal(size=(samples, features)) + 0.4 * rng.normal(size=(samples, 1))
    y = draw(X[:, :20] @ np.resize([0.25, -0.25], 20) + 0.5, rng).astype(float)
    weights = abs(X.T @ (y - y.mean())).max() / samples * np.geomspace(1, depth, POINTS)
    steps = []
    ours = best_of(2, lambda: steps.append(pmmcli.path((X, y), model, values=weights)))
    assert all(step.solved for step in steps[0])
    optima = np.array([step.result.objective for step in steps[0]])
    for threshold in (1e-7, 1e-8, 1e-9, 1e-10, 1e-12):
        grid = f"c({','.join(map(str, weights))})"
        fit = f"coef(glmnet(X, y, '{family}', lambda = {grid}, standardize = FALSE, thresh = {threshold}))"
        theirs, coef = fit_in_r("glmnet", fit, X, y)
        coef = coef.reshape(-1, features + 1)
        objectives = loss(y[:, None], X @ coef[:, 1:].T + coef[:, 0]).mean(axis=0)
        objectives += weights[: len(coef)] * abs(coef[:, 1:]).sum(axis=1)
        if len(coef) == POINTS and (objectives - optima <= AGREEMENT * abs(optima)).all():
            break
    return f"{model} path, {samples} x {features}", ours, theirs


def compare_all(seed):
    """The name of each path, our seconds and glmnet's."""
    return [compare(model, shape, seed) for model in FAMILIES for shape in SHAPES]
