"""Constraints that look slack are left out, and the answer is still that of the whole problem."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

import pmmcli
from pmmcli.strategies.row_screening import constraints
from tests.support import crammer_singer, peer_optimum


def screened_solves(result):
    stage = result.stages[-1]
    return stage["solves"] if stage["within"] == ["constraint screening"] else 0


def ordered(y, reach):
    """The isotonic fit of y, with a row for every pair that is at most `reach` apart."""
    n = len(y)
    rows = [sp.eye_array(n - k, n) - sp.eye_array(n - k, n, k=k) for k in range(1, reach + 1)]
    return pmmcli.Problem(c=-y, Q=sp.eye_array(n), A=sp.vstack(rows), row_upper=0)


def test_an_isotonic_fit_with_redundant_rows():
    y = np.linspace(0, 100, 1500) + 0.1 * np.random.default_rng(0).normal(size=1500)
    result = pmmcli.solve(ordered(y, 20), tol=1e-8)
    assert (result.status, screened_solves(result) > 0) == ("optimal", True)
    assert result.x == pytest.approx(scipy.optimize.isotonic_regression(y).x, abs=1e-5)


@pytest.mark.parametrize("l2", [0.3, 0.01, 1e-6])
def test_a_maximum_over_classes_whatever_the_ridge(l2):
    problem = crammer_singer(1500, 20, 5, l2)
    result = pmmcli.solve(problem)
    assert (result.status, result.stages[0]["within"]) == ("optimal", ["constraint screening"])
    assert result.objective == pytest.approx(pmmcli.solve(problem, method="interior").objective, rel=1e-5)


def test_violated_rows_come_back(monkeypatch):
    monkeypatch.setattr(constraints, "MARGIN", 0.01)
    problem = crammer_singer(1500, 20, 5)
    start = pmmcli.solve(crammer_singer(1500, 20, 5, l2=0.02))
    result = pmmcli.solve(problem, warm_start=start)
    assert (result.status, screened_solves(result) > 1) == ("optimal", True)
    assert result.objective == pytest.approx(pmmcli.solve(problem, method="interior").objective, rel=1e-5)


def test_a_conflict_among_the_rows_is_proved_on_the_whole():
    whole = ordered(np.linspace(0, 100, 1500), 20)
    limits = np.where(np.arange(whole.m) < 2, 0.0, -np.inf)  # x0 = x1 = x2,
    upper = np.where(np.arange(whole.m) == 1499, -1e-2, 0.0)  # and x0 < x2
    result = pmmcli.solve(pmmcli.Problem(c=whole.c, Q=whole.Q, A=whole.A, row_lower=limits, row_upper=upper))
    assert result.status == "infeasible"


def test_sweeps_alone_take_ranges_equalities_and_bounds():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(30, 50))
    width = np.where(np.arange(30) < 5, 0, rng.random(30))
    terms = {"C": rng.normal(size=(20, 50)), "D": 0.1, "lb": -0.5, "ub": 0.7}
    problem = pmmcli.Problem(
        c=3 * rng.normal(size=50), Q=sp.eye_array(50), A=A, row_lower=-width, row_upper=width, **terms
    )
    result = pmmcli.solve(problem, method="coordinate-ascent")
    assert (result.status, result.method) == ("optimal", "coordinate-ascent")
    assert result.objective == pytest.approx(pmmcli.solve(problem, method="interior").objective, rel=1e-6)


def test_sweeps_take_rows_that_are_all_bounds():
    problem = pmmcli.Problem(c=[-3, 1], Q=np.eye(2), A=np.eye(2), row_upper=[1, 1])
    assert pmmcli.solve(problem, method="coordinate-ascent").x == pytest.approx([1, -1])


def sampled_solves(result):
    assert result.status == "optimal"
    assert all("row screening" in stage["within"] for stage in result.stages)
    return sum(stage["solves"] for stage in result.stages)


def samples(rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.normal(size=(rows, columns - 1)), np.ones(rows)])
    return X, X @ rng.normal(size=columns) + rng.standard_t(4, rows)


def minimax(X, y):
    level = -np.ones((len(y), 1))
    return pmmcli.Problem(c=np.eye(X.shape[1] + 1)[-1], A=np.block([[X, level], [-X, level]]), row_upper=np.r_[y, -y])


def test_the_best_polynomial_below_a_power_misses_it_as_chebyshev_says():
    grid = np.cos(np.linspace(0, np.pi, 6 * 8000 + 1))
    result = pmmcli.solve(minimax(np.vander(grid, 6), grid**6), tol=1e-9)
    assert sampled_solves(result) <= 6
    assert result.objective == pytest.approx(2**-5, rel=1e-7)


def with_a_budget():
    """Only the first row keeps the worst return finite."""
    R = np.random.default_rng(0).random((30000, 12))
    A = np.block([[-np.ones(12), 0], [R, -np.ones((30000, 1))]])
    return pmmcli.Problem(c=-np.eye(13)[-1], A=A, row_lower=np.append(-1, np.zeros(30000)), lb=0)


def with_rare_columns():
    rng = np.random.default_rng(0)
    A = sp.hstack([sp.random_array((40000, 20), density=0.3, random_state=rng), sp.eye_array(40000, 10)])
    return pmmcli.Problem(c=-np.ones(30), A=A, row_upper=1 + rng.random(40000), lb=0)


def with_every_kind_of_row():
    X, y = samples(30000, 12)
    kinds = np.arange(30000) % 4
    lower = np.where(kinds % 2, y - 30, -np.inf)
    upper = np.where(kinds < 2, y + 30, np.inf)
    lower[:2] = upper[:2] = y[:2]
    return pmmcli.Problem(c=np.arange(12), A=X, row_lower=lower, row_upper=upper)


def with_a_cone():
    X, y = samples(30000, 12)
    return pmmcli.Problem(c=X.mean(axis=0), A=X, row_lower=y, K=np.eye(12)[::-1], K0=-8 * np.eye(12)[0])


TALL = {
    "a budget": with_a_budget,
    "rare columns": with_rare_columns,
    "every kind of row": with_every_kind_of_row,
    "a cone": with_a_cone,
    "joint quantiles": lambda: pmmcli.load(samples(12000, 4), "quantile", quantiles=[0.1, 0.101, 0.9], intercept=False),
}


@pytest.mark.parametrize("name", TALL)
def test_a_sample_of_the_constraints_leads_to_the_optimum_of_all(name):
    problem = TALL[name]()
    result = pmmcli.solve(problem, tol=1e-8)
    assert sampled_solves(result) <= 8
    assert result.objective == pytest.approx(peer_optimum(problem), rel=1e-6)


def test_rows_that_all_bind_at_once_need_few_rounds():
    A = np.cos(np.outer(np.linspace(0, 3, 60000), np.arange(5)))
    x = np.arange(1.0, 6) / 7
    result = pmmcli.solve(pmmcli.Problem(c=-A.mean(axis=0), A=A, row_upper=A @ x))
    assert sampled_solves(result) <= 4
    assert result.x == pytest.approx(x)


@pytest.mark.parametrize(("lower", "status"), [(2.0, "infeasible"), (-np.inf, "unbounded")])
def test_verdicts_among_many_rows(lower, status):
    A = np.random.default_rng(0).random((30000, 8))
    A[-1] = A[0]
    limits = {"row_lower": np.append(np.full(29999, -np.inf), lower), "row_upper": np.append(np.ones(29999), np.inf)}
    assert pmmcli.solve(pmmcli.Problem(c=np.ones(8), A=A, **limits)).status == status
