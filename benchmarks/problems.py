"""Generated problems of every kind, from a seed."""

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter

from pmmcli import Problem, load
from pmmcli.core.data import Image, Returns, Samples
from pmmcli.core.origin import ModelHooks
from pmmcli.models.builder import Builder
from pmmcli.models.variation import pixel_gradients

SEEDS_A_RUN = 10


def model(name, data=None, **params):
    return load(data, name, **params)


def tall(rows, columns=20, seed=0):
    rng = np.random.default_rng(0 + SEEDS_A_RUN * seed)
    X = rng.normal(size=(rows, columns))
    X += 0.5 * rng.normal(size=(rows, 1))
    return Samples(X, X @ rng.normal(size=columns) + rng.standard_t(3, rows))


def wide(rows, columns, seed=0):
    rng = np.random.default_rng(1 + SEEDS_A_RUN * seed)
    X = np.cumsum(rng.normal(size=(rows, columns)), axis=1) / np.sqrt(np.arange(1, columns + 1))
    X += rng.normal(size=X.shape)
    return Samples(X, X[:, :: columns // 10].sum(axis=1) + rng.normal(size=rows))


def documents(rows, words, length=40, seed=0):
    rng = np.random.default_rng(2 + SEEDS_A_RUN * seed)
    odds = 1 / np.arange(20, words + 20)
    places = np.repeat(np.arange(rows), length), rng.choice(words, rows * length, p=odds / odds.sum())
    X = sp.csr_array((np.ones(rows * length), np.array(places, np.int32)), (rows, words))
    score = X @ (rng.normal(size=words) * (rng.random(words) < 0.1))
    return Samples(X, np.where(score + rng.normal(size=rows) > np.median(score), 1.0, -1.0))


def volumes(side, scans, seed=0):
    rng, grid = np.random.default_rng(3 + SEEDS_A_RUN * seed), np.indices((side,) * 3) / (side - 1) - 0.5
    mask, y = (grid**2).sum(axis=0) < 0.25, np.resize([1.0, -1.0], scans)
    signal = ((grid + 0.1) ** 2).sum(axis=0)[mask] < 0.03
    return Samples(rng.normal(size=(scans, mask.sum())) + 0.4 * np.outer(y, signal), y, mask=mask)


def market(periods, assets, seed=0):
    rng = np.random.default_rng(4 + SEEDS_A_RUN * seed)
    common = 0.01 * rng.standard_t(4, (periods, 5)) @ rng.normal(0.4, 0.4, (5, assets))
    return Returns(0.002 + common + 0.02 * rng.standard_t(5, (periods, assets)), None)


def photons(side, seed=0):
    rng = np.random.default_rng(5 + SEEDS_A_RUN * seed)
    scene = 20 + 200.0 * (gaussian_filter(rng.normal(size=(side, side)), side / 25) > 0)
    return Image(rng.poisson(gaussian_filter(scene, 1.5, mode="wrap") + 1).astype(float), 0)


def transport(side, curvature=0.0, seed=0):
    """Flows along the edges of a grid, within capacities."""
    rng, line, eye = (
        np.random.default_rng(6 + SEEDS_A_RUN * seed),
        sp.eye_array(side - 1, side, k=1) - sp.eye_array(side - 1, side),
        sp.eye_array(side),
    )
    A = sp.vstack([sp.kron(line, eye), sp.kron(eye, line)]).T
    n = A.shape[1]
    return Problem(c=rng.random(n), Q=curvature * sp.eye_array(n), A=A, b=A @ rng.random(n), lb=0, ub=1.5)


def power_system(hours, regions, seed=0):
    """Capacities of gas, wind, sun, batteries and a ring of lines that meet every hour's demand under a cap on gas."""
    rng, hour = np.random.default_rng(7 + SEEDS_A_RUN * seed), np.arange(hours)
    daylight = np.maximum(np.sin(2 * np.pi * (hour - 6) / 24), 0)
    builder, inflows, burnt = Builder(), [], []

    def plant(price, running_cost, availability):
        capacity, output = builder.variables(["capacity"], lower=0), builder.variables(["output"] * hours, lower=0)
        builder.cost(price * hours * rng.uniform(0.8, 1.2) * capacity.each() + running_cost * output.sum())
        builder.constrain(["limit"] * hours, output.each() - availability * capacity.sum(hours), upper=0)
        return output

    for _ in range(regions):
        weather = 3 * gaussian_filter(rng.normal(size=hours), 6)
        gas, wind, sun = plant(6, 60, 1), plant(14, 0, np.clip(0.35 + weather / 3, 0, 1)), plant(7, 0, daylight)
        stored, charge, discharge = plant(1, 0, 1), plant(1, 0, 1), plant(1, 0.1, 1)
        change = sp.eye_array(hours) - sp.eye_array(hours, k=-1) - sp.eye_array(hours, k=hours - 1)
        builder.constrain(["storage"] * hours, stored.times(change) - 0.9 * charge.each() + discharge.each(), 0, 0)
        inflows.append(gas.each() + wind.each() + sun.each() + discharge.each() - charge.each())
        burnt.append(gas.sum())
    for region in range(regions):
        for sender, receiver in (region, region - 1), (region - 1, region):
            flow = plant(2, 0.1, 1).each()
            inflows[sender], inflows[receiver] = inflows[sender] - flow, inflows[receiver] + 0.97 * flow
    for inflow in inflows:
        demand = rng.uniform(5, 15) * (1 + 0.3 * daylight + 0.05 * rng.normal(size=hours))
        builder.constrain(["demand"] * hours, inflow, demand, demand)
    builder.constrain(["gas"], sum(burnt[1:], burnt[0]), upper=1.5 * hours * regions)
    built = builder.problem(ModelHooks())
    return Problem(**{name: getattr(built, name) for name in ("c", "A", "row_lower", "row_upper", "lb")})


def denoising(side, seed=0):
    """Isotropic total variation."""
    image = photons(side, seed).values.ravel() / 200
    differences, sizes = pixel_gradients((side, side))
    return Problem(Q=sp.eye_array(side**2), c=-image, c0=image @ image / 2, N=0.1 * differences, norms=sizes)


def robust_plan(rows, products, seed=0):
    """Each resource suffices for all rates of use within an ellipsoid."""
    rng, cones = np.random.default_rng(8 + SEEDS_A_RUN * seed), []
    for first in rng.integers(0, products - 60, rows):
        used = sp.eye_array(products, format="csr")[first + rng.choice(60, 10, replace=False)]
        cones.append(sp.csr_array(np.vstack([-rng.uniform(0.2, 2, 10), rng.normal(0, 0.2, (4, 10))])) @ used)
    supplies = np.kron(rng.uniform(5, 15, rows), [1, 0, 0, 0, 0])
    return Problem(c=-rng.uniform(1, 3, products), K=sp.vstack(cones), K0=supplies, cones=5, lb=0, ub=5)


def families(seed):
    """The problems of each family, by name. Each is built when it is called."""

    def tracking():
        returns = market(1500, 200, seed)
        return model("cvar-portfolio", returns, benchmark=returns.values.mean(axis=1), max_tracking_error=0.004)

    return {
        "Fits": {
            "quantile": lambda: model("quantile", tall(50_000, seed=seed), quantile=0.9, l1=1e-3),
            "svm": lambda: model("svm", documents(3000, 3000, seed=seed), l1=1e-3, l2=1e-3),
            "lasso": lambda: model("lasso", wide(200, 4000, seed), l1=0.02, intercept=False),
            "fused lasso": lambda: model("lasso", volumes(16, 100, seed), l1=0.01, tv=0.01),
            "logistic": lambda: model("logistic", documents(5000, 5000, seed=seed), l1=3e-4, intercept=False),
            "tall quantile": lambda: model("quantile", tall(200_000, seed=seed), quantile=0.9, intercept=False),
            "tall lasso": lambda: model("lasso", tall(500_000, 50, seed), l1=0.01, intercept=False),
            "wide lasso": lambda: model("lasso", wide(500, 50_000, seed), l1=0.1, intercept=False),
            "cvar-regression": lambda: model("cvar-regression", tall(400, 6, seed), k=100, l1_scale=1e-5, degree=6),
        },
        "Portfolios": {
            "cvar": lambda: model("cvar-portfolio", market(5000, 100, seed)),
            "limit on cvar": lambda: model("cvar-portfolio", market(2000, 100, seed), max_risk=0.05, max_weight=0.05),
            "variance": lambda: model("variance-portfolio", market(1000, 400, seed), current="equal", max_turnover=1),
            "several periods": lambda: model(
                "multiperiod-portfolio", market(600, 80, seed), window=104, step=26, l1=1e-4, tv=1e-4
            ),
        },
        "Cones": {
            "group lasso": lambda: model(
                "lasso", wide(200, 2000, seed), group_l2=0.2, feature_groups=np.arange(2000) // 5
            ),
            "tracking error": tracking,
            "denoising": lambda: denoising(150, seed),
            "robust plan": lambda: robust_plan(5000, 3000, seed),
        },
        "Planning LPs": {
            "small network": lambda: transport(12, seed=seed),
            "large network": lambda: transport(150, seed=seed),
            "a week of power": lambda: power_system(168, 5, seed),
            "a month of power": lambda: power_system(720, 4, seed),
        },
    }
