"""The interior method needs few iterations where many samples stand beside a few limits."""

import numpy as np
import pytest
import scipy.sparse as sp

import pmmcli
from benchmarks.problems import market
from pmmcli.core.terms import HingeTerms
from pmmcli.presolve.detection import structure_of
from pmmcli.presolve.equilibration import Equilibration
from tests.support import peer_optimum

ALONE = {"method": "interior", "shortcuts": False, "sieve": "off", "tol": 1e-7}


def portfolio(model, *size, **params):
    return pmmcli.load(market(*size), model=f"{model}-portfolio", min_return="none", **params)


def fit(samples, features, **params):
    rng = np.random.default_rng(samples)
    X = rng.normal(size=(samples, features)) + rng.normal(size=(samples, 1)) / 2
    y = X @ rng.normal(size=features) + rng.standard_t(3, samples)
    return pmmcli.load((X, y), **params)


def tracking(model, scenarios, assets, **params):
    R = market(scenarios, assets).values
    index = R.mean(axis=1) + 0.002 * np.random.default_rng(0).normal(size=scenarios)
    return portfolio(model, scenarios, assets, benchmark=index, max_tracking_error=0.004, **params)


LIMITED = {
    "turnover": lambda: portfolio("cvar", 5000, 40, current="equal", max_turnover=0.3),
    "leverage": lambda: portfolio("cvar", 8000, 100, min_weight=-0.05, max_leverage=1.6),
    "long only": lambda: portfolio("masd", 1500, 200),
    "bounded fit": lambda: fit(5000, 40, model="quantile", quantile=0.9, coef_lower=0.0),
    "bounded Huber fit": lambda: fit(20000, 30, model="huber", coef_lower=0.0),
    "joint quantiles": lambda: fit(1000, 40, model="quantile", quantiles=[0.1, 0.5, 0.9]),
    "close quantiles": lambda: fit(600, 60, model="quantile", quantiles=[0.2, 0.3]),
    "tracking": lambda: tracking("cvar", 8000, 100),
    "tracking a semi-deviation": lambda: tracking("masd", 20000, 30),
    "tracking with few trades": lambda: tracking("cvar", 10000, 20, current="equal", max_turnover=0.5),
}


@pytest.mark.parametrize("name", LIMITED)
def test_limits_do_not_jam_the_steps(name):
    problem = LIMITED[name]()
    result = pmmcli.solve(problem, **ALONE)
    assert result.status == "optimal"
    assert result.iterations["interior"] <= 28
    assert result.objective == pytest.approx(pmmcli.solve(problem, method="active-set", tol=1e-8).objective, abs=1e-6)


def limited_cvar(scenarios, assets, scale):
    """The return less a cost of holding, where the CVaR is written with a variable for each scenario."""
    R = scale * np.random.default_rng(scenarios).normal(np.linspace(0, 0.2, assets), 1, (scenarios, assets))
    ones = np.ones((1, scenarios))
    rows = [
        [R, ones.T, sp.eye_array(scenarios)],
        [None, [[1]], ones / (0.05 * scenarios)],
        [ones[:, :assets], None, None],
    ]
    return pmmcli.Problem(
        c=np.append(-R.mean(axis=0) / scale, np.zeros(1 + scenarios)),
        D=np.append(np.full(assets, 0.01), np.zeros(1 + scenarios)),
        A=sp.block_array(rows),
        row_lower=np.append(np.zeros(scenarios), [-np.inf, 1]),
        row_upper=np.append(np.full(scenarios, np.inf), [0.8 * scale, 1]),
        lb=np.append(np.full(assets + 1, -np.inf), np.zeros(scenarios)),
    )


@pytest.mark.parametrize(
    ("size", "scale"), [((2000, 20), 1), ((2000, 20), 0.01), ((1000, 50), 0.01), ((3000, 30), 0.01)]
)
def test_a_limit_on_the_cvar_of_small_returns_needs_few_iterations(size, scale):
    result = pmmcli.solve(limited_cvar(*size, scale), tol=1e-7)
    assert [stage["within"] for stage in result.stages] == [["presolve", "lifting"]]
    assert result.iterations["interior"] <= 35
    assert result.objective == pytest.approx(peer_optimum(limited_cvar(*size, 1)), abs=1e-6)


@pytest.mark.parametrize("assets", [20, 50, 80])
def test_a_dense_block_beside_slacks_stays_sparse_while_most_entries_are_zero(assets):
    problem = limited_cvar(100, assets, 1)
    assert Equilibration(problem, structure_of(problem), enabled=True).R.is_sparse


@pytest.mark.parametrize(("samples", "features", "levels"), [(500, 5, 29), (2000, 8, 9)])
def test_thousands_of_constraints_do_not_outweigh_the_samples(samples, features, levels):
    problem = fit(samples, features, model="quantile", quantiles=np.linspace(0.05, 0.95, levels).tolist())
    result = pmmcli.solve(problem, **ALONE)
    assert result.iterations["interior"] <= 30
    assert result.objective == pytest.approx(peer_optimum(problem), rel=1e-6)


@pytest.mark.parametrize("seed", [0, 3])
def test_a_step_that_rounding_has_spoilt_is_not_taken(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(200, 1000)) + 2 * rng.normal(size=(200, 1))
    y = X[:, :30] @ rng.normal(size=30) / 5 + 0.4 * rng.standard_t(4, 200)
    result = pmmcli.solve(pmmcli.load((X, y), "cvar-regression", tv=0.003), **ALONE | {"tol": 1e-8})
    assert (result.status, len(result.stages)) == ("optimal", 1)
    assert result.iterations["interior"] <= 30


@pytest.mark.parametrize("start", [None, np.ones(30)])
@pytest.mark.parametrize(("lo", "hi"), [(-0.5, np.inf), (-np.inf, 0.25)])
def test_the_half_line_of_a_soft_term_need_not_end_at_zero(lo, hi, start):
    """x + v = 0 and v = clip(x + d, lo, hi) give x = -clip(d / 2, lo, hi)."""
    d = np.linspace(-3, 3, 30)
    problem = pmmcli.Problem(Q=np.eye(30), C=np.eye(30), d=d)._with(terms=HingeTerms.of(30, lo, hi, 1.0))
    result = pmmcli.solve(problem, warm_start=start, polish=False, **ALONE | {"tol": 1e-10})
    assert (result.status, len(result.stages)) == ("optimal", 1)
    assert result.x == pytest.approx(-np.clip(d / 2, lo, hi), abs=1e-5)


@pytest.mark.parametrize("seed", range(2))
def test_the_slacks_get_room_where_x_has_far_to_go(seed):
    """A light maximum beside a heavy l1 fit: the start follows the maximum, and the answer follows the fit."""
    rng = np.random.default_rng(seed)
    light, heavy = rng.normal(size=(2, 450, 150))
    a, b = rng.normal(size=(2, 450))
    ones = np.ones((450, 1))
    problem = pmmcli.Problem(
        c=np.append(np.zeros(150), 0.01),
        A=np.block([[light, ones], [-light, ones]]),
        row_lower=np.append(a, -a),
        L=np.hstack([heavy, 0 * ones]),
        L0=b + heavy @ rng.normal(size=150),
    )
    result = pmmcli.solve(problem, **ALONE)
    assert result.iterations["interior"] <= 30
    assert result.objective == pytest.approx(peer_optimum(problem), rel=1e-6)


@pytest.mark.parametrize("size", [0.03, 0.3])
def test_blocked_multipliers_do_not_hold_back_x_under_least_squares(size):
    n = 150
    rng = np.random.default_rng(1)
    x = rng.random(n)
    C = rng.normal(size=(2 * n, n)) * np.repeat([size, -size], n)[:, None] * rng.random((2 * n, 1))
    d = size * rng.normal(size=2 * n) - C @ x
    bends = np.diff(np.eye(n), 2, axis=0)
    problem = pmmcli.Problem(C=C, d=d, F=bends, loss="squared", w=10, A=np.ones((1, n)), b=x.sum())
    result = pmmcli.solve(problem, **ALONE)
    assert len(result.stages) == 1
    assert result.objective == pytest.approx(peer_optimum(problem), rel=1e-6)
