"""Degenerate portfolios get a verdict, and nothing of an earlier solve or an earlier file is left over."""

import h5py
import numpy as np
import pytest

import pmmcli


def portfolio(R, **params):
    return pmmcli.solve(pmmcli.load(R, "cvar-portfolio", **params))


@pytest.mark.parametrize("seed", range(12))
def test_under_a_slack_limit_on_risk_the_best_asset_wins(seed):
    R = np.random.default_rng(seed).integers(-5, 8, (8, 3)) / 100
    result = portfolio(R, max_risk=0.5, tail=0.5)
    assert (result.status, result.objective) == ("optimal", pytest.approx(R.mean(axis=0).max(), abs=1e-6))


@pytest.mark.parametrize("limits", [{"max_turnover": 0}, {"min_weight": 0.25, "max_weight": 0.25}], ids=str)
@pytest.mark.parametrize("seed", range(6))
def test_weights_that_are_pinned_to_one_point(seed, limits):
    R = np.random.default_rng(seed).integers(-5, 8, (8, 4)) / 100
    result = portfolio(R, current="equal", tail=0.25, min_return="none", **limits)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(-np.sort(R.mean(axis=1))[:2].mean(), abs=1e-6),
    )


def test_an_unbounded_portfolio_under_a_limit_on_risk():
    R = np.array([[0.03, 0.01], [0.02, 0.0], [0.01, -0.01]])
    assert portfolio(R, max_risk=0.1, tail=0.5, min_weight=-np.inf, max_weight=np.inf).status == "unbounded"


def test_separation_is_judged_on_the_present_penalty():
    X = np.arange(-3.0, 3)[:, None] + 0.5
    solver = pmmcli.Solver(pmmcli.load((X, X[:, 0] > 0), "logistic", l1=0.05))
    assert solver.solve().status == "optimal"
    solver.update(D=0)
    with pytest.raises(pmmcli.InputError, match="separable"):
        solver.solve()
    solver.update(D=[0.05, 0])
    assert solver.solve().status == "optimal"


@pytest.mark.parametrize("method", ["auto", "interior", "active-set"])
def test_a_matrix_that_is_overwritten_in_place_is_read_again(method):
    rng = np.random.default_rng(5)
    L, L0 = rng.normal(size=(60, 3)), rng.normal(size=60)
    solver = pmmcli.Solver(pmmcli.Problem(L=L, L0=L0), method=method)
    solver.solve()
    solver.problem.C[:] = rng.normal(size=L.shape)
    fresh = pmmcli.solve(pmmcli.Problem(L=np.array(solver.problem.C), L0=L0))
    assert solver.solve().objective == pytest.approx(fresh.objective)


def test_a_batch_notices_a_change_in_a_linked_file(pmm):
    with h5py.File("p.h5", "w") as file:
        file["c"] = h5py.ExternalLink("costs.h5", "c")
        file["lb"] = 1.0
    for costs in ([1.0, 2.0], [5.0, 2.0]):
        with h5py.File("costs.h5", "w") as file:
            file["c"] = costs
        assert pmm("batch", "p.h5", "--follow-links", "-o", "out", "--json").json["objective"] == sum(costs)


def test_a_small_file_cannot_ask_for_much(pmm, tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save("far.xlsx")
    assert pmm("solve", "far.xlsx", "--model", "lasso").refused("limit")


def test_a_floor_that_the_held_weights_meet_but_for_rounding_is_no_conflict():
    for R in np.random.default_rng(0).normal(0.002, 0.04, (20, 30, 2)):
        limits = {"budget": 1e6, "max_weight": 1e6, "current": [5e5, 5e5], "max_turnover": 0}
        assert pmmcli.solve(pmmcli.load(R, "variance-portfolio", **limits)).status == "optimal"


@pytest.mark.parametrize("method", ["auto", "interior", "active-set"])
def test_a_column_of_dust_among_the_hinges(method):
    """The deviations of cash from its mean, as rounding leaves them. Half must be in the other asset."""
    deviations = np.random.default_rng(0).normal(0, 1e-3, 80)
    C = np.column_stack([deviations, np.full(80, 1e-22)])
    problem = pmmcli.Problem(C=C, A=[[1, 1], [1, 0]], row_lower=[1, 0.5], row_upper=[1, 1], lb=0)
    result = pmmcli.solve(problem, method=method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(np.maximum(deviations, 0).sum() / 2))
