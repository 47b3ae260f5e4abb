"""Generated problems of every kind, from fixed seeds."""

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter

from pmmcli import Problem, load
from pmmcli.core.data import Image, Returns, Samples


def model(name, data=None, **params):
    return load(data, name, **params)


def tall(rows, columns=20):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, columns))
    X += 0.5 * rng.normal(size=(rows, 1))
    return Samples(X, X @ rng.normal(size=columns) + rng.standard_t(3, rows))


def wide(rows, columns):
    rng = np.random.default_rng(1)
    X = np.cumsum(rng.normal(size=(rows, columns)), axis=1) / np.sqrt(np.arange(1, columns + 1))
    X += rng.normal(size=X.shape)
    return Samples(X, X[:, :: columns // 10].sum(axis=1) + rng.normal(size=rows))


def documents(rows, words, length=40):
    rng = np.random.default_rng(2)
    odds = 1 / np.arange(20, words + 20)
    places = np.repeat(np.arange(rows), length), rng.choice(words, rows * length, p=odds / odds.sum())
    X = sp.csr_array((np.ones(rows * length), np.array(places, np.int32)), (rows, words))
    score = X @ (rng.normal(size=words) * (rng.random(words) < 0.1))
    return Samples(X, np.where(score + rng.normal(size=rows) > np.median(score), 1.0, -1.0))


def volumes(side, scans):
    rng, grid = np.random.default_rng(3), np.indices((side,) * 3) / (side - 1) - 0.5
    mask, y = (grid**2).sum(axis=0) < 0.25, np.resize([1.0, -1.0], scans)
    signal = ((grid + 0.1) ** 2).sum(axis=0)[mask] < 0.03
    return Samples(rng.normal(size=(scans, mask.sum())) + 0.4 * np.outer(y, signal), y, mask=mask)


def market(periods, assets):
    rng = np.random.default_rng(4)
    common = 0.01 * rng.standard_t(4, (periods, 5)) @ rng.normal(0.4, 0.4, (5, assets))
    return Returns(0.002 + common + 0.02 * rng.standard_t(5, (periods, assets)), None)


def photons(side):
    rng = np.random.default_rng(5)
    scene = 20 + 200.0 * (gaussian_filter(rng.normal(size=(side, side)), side / 25) > 0)
    return Image(rng.poisson(gaussian_filter(scene, 1.5, mode="wrap") + 1).astype(float), 0)


def transport(side, curvature=0.0):
    """Flows along the edges of a grid, within capacities."""
    rng, line, eye = (
        np.random.default_rng(6),
        sp.eye_array(side - 1, side, k=1) - sp.eye_array(side - 1, side),
        sp.eye_array(side),
    )
    A = sp.vstack([sp.kron(line, eye), sp.kron(eye, line)]).T
    n = A.shape[1]
    return Problem(c=rng.random(n), Q=curvature * sp.eye_array(n), A=A, b=A @ rng.random(n), lb=0, ub=1.5)


GENERATED = {
    "small LP": lambda: transport(12),
    "large LP": lambda: transport(150),
    "large QP": lambda: transport(200, 0.1),
    "quantile": lambda: model("quantile", tall(50_000), quantile=0.9, l1=1e-3),
    "svm": lambda: model("svm", documents(3000, 3000), l1=1e-3, l2=1e-3),
    "lasso": lambda: model("lasso", wide(200, 4000), l1=0.02, intercept=False),
    "fused lasso": lambda: model("lasso", volumes(16, 100), l1=0.01, tv=0.01),
    "logistic": lambda: model("logistic", documents(5000, 5000), l1=3e-4, intercept=False),
    "tall quantile": lambda: model("quantile", tall(500_000), quantile=0.9, intercept=False),
    "tall lasso": lambda: model("lasso", tall(500_000, 50), l1=0.01, intercept=False),
    "wide lasso": lambda: model("lasso", wide(500, 50_000), l1=0.1, intercept=False),
    "cvar-regression": lambda: model("cvar-regression", tall(400, 6), k=100, l1_scale=1e-5, degree=6),
    "cvar-portfolio": lambda: model("cvar-portfolio", market(5000, 100)),
    "multiperiod-portfolio": lambda: model(
        "multiperiod-portfolio", market(600, 80), window=104, step=26, l1=1e-4, tv=1e-4
    ),
    "poisson-control": lambda: model("poisson-control", level=6),
}
