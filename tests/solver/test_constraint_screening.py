"""Constraints that look slack are left out, and the answer is still that of the whole problem."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

import pmmcli
from pmmcli.strategies.row_screening import constraints
from tests.support import crammer_singer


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
