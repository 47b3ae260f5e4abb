"""Fits under weak penalties, where hundreds of rows are active. Their work is counted, and never timed."""

import numpy as np
import pytest
import scipy.sparse as sp

import pmmcli
from pmmcli.methods.profile import Profile


def correlated(rows, columns, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, columns)) + 0.5 * rng.normal(size=(rows, 1))
    signal = X[:, :30] @ rng.normal(size=30)
    return X, signal / signal.std() + 0.4 * rng.standard_t(4, rows)


def words(rows, columns, seed):
    rng = np.random.default_rng(seed)
    chances = 1 / np.arange(10, columns + 10)
    places = np.repeat(np.arange(rows), 30), rng.choice(columns, 30 * rows, p=chances / chances.sum())
    X = sp.csr_array((rng.random(30 * rows) + 0.5, places), shape=(rows, columns))
    signal = X[:, :30] @ rng.normal(size=30)
    return X, (signal - signal.mean()) / signal.std() + 0.4 * rng.standard_t(4, rows)


def fit(data, model, **params):
    X, y = data
    return pmmcli.load((X, np.sign(y) if model in ("svm", "logistic") else y), model, **params)


def solved(problem, **settings):
    result = pmmcli.solve(problem, **settings)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(pmmcli.solve(problem, method="interior").objective, rel=1e-6)
    return result.iterations


@pytest.mark.parametrize(
    ("model", "make", "shape", "params"),
    [
        ("svm", correlated, (600, 1500), {"l1": 0.01}),
        ("quantile", words, (2000, 900), {"l1": 5e-4}),
        ("quantile", correlated, (1200, 400), {"l2": 1e-4}),
    ],
)
def test_most_newton_steps_update_the_factor_before(model, make, shape, params):
    counts = solved(fit(make(*shape, 0), model, **params), method="active-set", coordinate_start=False)
    assert 2 * counts["factorizations"] < counts["ssn"] < 250


@pytest.mark.parametrize("model", ["quantile", "svr"])
def test_momentum_carries_the_sweeps_under_a_weak_ridge(model):
    counts = solved(fit(words(1200, 1000, 1), model, l2=4e-4))
    assert counts["sweeps"] < 1000 and not (counts["ssn"] or counts["interior"])


@pytest.mark.parametrize("model", ["lasso", "huber"])
def test_momentum_carries_the_sweeps_of_a_fit_that_nearly_interpolates(model):
    counts = solved(fit(words(700, 3000, 1), model, l1=1e-4), method="coordinate-descent")
    assert counts["sweeps"] < 2000


@pytest.mark.parametrize(("make", "shape", "l2"), [(words, (20000, 300), 0.1), (correlated, (30000, 30), 1.0)])
@pytest.mark.parametrize("quantile", [0.5, 0.8])
def test_an_intercept_does_not_run_away_from_the_rows_that_the_sweeps_leave_out(make, shape, l2, quantile):
    problem = fit(make(*shape, 2), "quantile", l2=l2, quantile=quantile)
    assert solved(problem, method="coordinate-ascent", shortcuts=False)["sweeps"] < 300


@pytest.mark.parametrize("model", ["logistic", "huber"])
def test_newton_renews_its_hessian_where_a_factor_costs_about_as_much(model):
    assert solved(fit(correlated(1200, 500, 3), model, l2=1e-3), method="newton")["ssn"] < 20


@pytest.mark.parametrize("l2", [1e-4, 1.0])
def test_the_condition_of_an_svm_is_the_squared_length_of_a_sample_over_the_total_ridge(l2):
    X = np.random.default_rng(4).choice([-1.0, 1.0], (400, 50))
    problem = pmmcli.load((X, X[:, 0]), "svm", l2=l2, intercept=False)
    assert Profile.of(problem, None).condition == pytest.approx(50 / (400 * l2))
