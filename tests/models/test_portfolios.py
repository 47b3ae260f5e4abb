import numpy as np
import pytest
from scipy.optimize import linprog

import pmmcli
from tests.support import DATA, peer_optimum

FILE = DATA / "returns.csv"
R = np.loadtxt(FILE, delimiter=",", skiprows=1, usecols=range(1, 9))


@pytest.mark.parametrize("method", ["active-set", "interior"])
def test_cvar_against_the_linear_program_of_rockafellar_and_uryasev(method):
    T, n = R.shape
    rows = np.block([[-R, -np.ones((T, 1)), -np.eye(T)], [-R.mean(axis=0), np.zeros(T + 1)]])
    cost, budget = np.r_[np.zeros(n), 1, np.full(T, 1 / (0.1 * T))], [np.r_[np.ones(n), np.zeros(T + 1)]]
    bounds = [(0, 0.3)] * n + [(None, None)] + [(0, None)] * T
    expected = linprog(cost, rows, np.r_[np.zeros(T), -0.002], budget, [1], bounds)
    problem = pmmcli.load(FILE, "cvar-portfolio", tail=0.1, max_weight=0.3, min_return=0.002)
    result = pmmcli.solve(problem, method=method, tol=1e-9)
    assert result.model["weights"] == pytest.approx(expected.x[:n], abs=1e-5)
    assert [result.objective, result.model["cvar"], result.model["var"]] == pytest.approx(
        [expected.fun] * 2 + [expected.x[n]], abs=1e-6
    )
    assert result.model["assets"][0] == "energy"


def test_masd():
    result = pmmcli.solve(problem := pmmcli.load(FILE, "masd-portfolio"), tol=1e-9)
    losses = -R @ result.model["weights"]
    assert result.objective == pytest.approx(np.maximum(losses - losses.mean(), 0).mean())
    assert result.objective == pytest.approx(peer_optimum(problem))
    assert result.model["mean"] >= R.mean() - 1e-9


def test_an_unreachable_return_says_what_can_be_reached():
    result = pmmcli.solve(pmmcli.load(FILE, "cvar-portfolio", min_return=0.05, max_weight=0.5))
    assert result.status == "infeasible"
    assert f"{np.sort(R.mean(axis=0))[-2:].mean():.6g}" in result.message


@pytest.mark.parametrize("window", [6, 52])
def test_multiperiod(window):
    problem = pmmcli.load(FILE, "multiperiod-portfolio", window=window, step=13, periods=4, l1=1e-4, tv=1e-3)
    result, windows = pmmcli.solve(problem, tol=1e-9), [R[end - window : end] for end in range(312 - 39, 313, 13)]
    w, growth = result.model["weights"], np.array([1 + 13 * rows.mean(axis=0) for rows in windows])
    risk = sum(weights @ np.cov(rows.T) @ weights for weights, rows in zip(w, windows))
    assert result.objective == pytest.approx(risk / 2 + 1e-4 * abs(w).sum() + 1e-3 * abs(np.diff(w, axis=0)).sum())
    assert result.objective == pytest.approx(peer_optimum(problem), abs=1e-8)
    assert np.r_[w.sum(axis=1), growth.mean(axis=1).prod()] == pytest.approx(np.r_[1, (growth * w).sum(axis=1)])
    assert result.model["risk"] == pytest.approx(risk) and result.model["risk_ratio"] > 1
    assert (problem.loss is not None) == (window < 8), "a covariance of low rank stays a factor"


@pytest.mark.parametrize("seed", range(3))
def test_row_screening_ends_where_all_scenarios_tie(seed):
    returns = np.random.default_rng(seed).normal(5e-4, 0.02, size=(30000, 20))
    returns[:, 0] = 1e-4
    result = pmmcli.solve(pmmcli.load(returns, "cvar-portfolio", min_return="none"))
    assert result.status == "optimal" and result.objective == pytest.approx(-1e-4, rel=1e-9)
    assert [(stage["within"], stage["solves"]) for stage in result.stages] == [(["row screening"], 2)]
