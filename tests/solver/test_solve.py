"""The Python interface, and the statuses."""

import numpy as np
import pytest
import scipy.sparse as sp

import pmmcli
from pmmcli import InputError, Problem, solve
from tests.support import DATA, METHODS, planted


def test_the_public_names():
    assert pmmcli.__all__ == [
        "InputError",
        "Problem",
        "Result",
        "Solver",
        "linprog",
        "load",
        "path",
        "predict",
        "read_solution",
        "save",
        "solve",
    ]
    assert all(getattr(pmmcli, name).__doc__ for name in pmmcli.__all__)
    assert isinstance(solve(Problem(c=[1], lb=0)), pmmcli.Result)


@pytest.mark.parametrize("method", METHODS)
def test_multipliers_have_the_promised_signs(method):
    """x = (1, 2, 0): the row presses from below, the bound from above, and the hinge is on."""
    problem = Problem(c=[0, -5, 1], Q=np.eye(3), A=[[1, 0, 0]], row_lower=1, C=[[1, 0, 0]], d=3, D=[0, 1, 2], ub=2)
    result = solve(problem, method=method, tol=1e-9)
    assert (result.status, result.method, result.x[2]) == ("optimal", method, 0)
    assert np.concatenate(result.point) == pytest.approx([1, 2, 0, 2, 1, 0, 2, 0], abs=1e-6)
    assert result.objective == pytest.approx(-1.5)


def test_presolve_restores_the_multipliers_of_rows_that_it_removed():
    result = solve(Problem(c=[1, 2, 3], A=[[2, 0, 0], [0, 1, 1]], row_lower=[4, 2], ub=[9, 1, 1]), tol=1e-9)
    assert result.x == pytest.approx([2, 1, 1])
    assert result.y[0] == 0.5
    assert [1, 2, 3] - np.array([[2, 0, 0], [0, 1, 1]]).T @ result.y + result.z == pytest.approx([0, 0, 0])


def test_arguments_are_not_modified():
    A, c = sp.csr_array(([1.0, 1.0, 0.0], [1, 1, 0], [0, 3]), (1, 2)), np.array([1.0, -1.0])
    result = solve(Problem(c=c, A=A, b=[2], lb=0, ub=3, maximize=True), tol=1e-9)
    assert result.objective == pytest.approx(2)
    assert (A.data.tolist(), c.tolist()) == ([1, 1, 0], [1, -1])


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_convexity_does_not_depend_on_scale(scale):
    units = np.diag([1, scale, 1])
    with pytest.raises(InputError, match=r"not convex.*x[01], x[01];"):
        solve(Problem(Q=units @ [[1, 1.01, 0], [1.01, 1, 0], [0, 0, 1]] @ units, lb=0))
    assert solve(Problem(Q=units @ [[1, 1 + 1e-9, 0], [1 + 1e-9, 1, 0], [0, 0, 1]] @ units, lb=0)).status == "optimal"


@pytest.mark.parametrize("seed", [50, 55, 76, 78])
def test_a_point_far_out_along_a_ray_is_not_optimal(seed):
    assert solve(planted(seed, "unbounded")[0], tol=1e-7).status == "unbounded"


def test_a_ray_without_a_feasible_point_is_infeasible():
    problem = Problem(c=[-1, 0, 0], A=[[0, 1, 1], [0, 1, 1]], row_lower=[2, -np.inf], row_upper=[np.inf, 1])
    result = solve(problem)
    assert (result.status, result.objective) == ("infeasible", None)
    assert "r0" in result.message and "r1" in result.message


def test_crossed_bounds_are_named():
    assert solve(Problem(lb=[0, 2], ub=[1, 1])).certificate == {"crossed": "variable x1"}


def test_tiny_units_do_not_pass_a_bad_point():
    assert solve(Problem(c=[-1e-9, -2e-9], A=[[1, 1]], row_upper=1, lb=0)).x == pytest.approx([0, 1], abs=1e-5)


@pytest.mark.parametrize(
    ("settings", "status"),
    [({"max_iter": 2}, "iteration_limit"), ({"time_limit": 1e-9}, "time_limit"), ({"tol": 1e-30}, "stalled")],
)
def test_limits_return_the_best_point_with_its_residuals(settings, status):
    result = solve(pmmcli.load(DATA / "topics.libsvm", "logistic", l1=1e-3), **settings)
    assert result.status == status or (status == "stalled" and max(result.residuals.values()) <= 1e-30)
    assert np.isfinite(result.x).all() and result.objective <= np.log(2) + 1e-12


def test_warm_starts():
    first, second = (pmmcli.load(DATA / "topics.libsvm", "svm", l1=l1, l2=1e-3) for l1 in (2e-3, 2.02e-3))
    solved, cold = solve(first), solve(second)
    assert not any(solve(first, warm_start=solved).iterations.values())
    warm = solve(second, warm_start=solved)
    assert warm.objective == pytest.approx(cold.objective, abs=3e-6)
    assert 2 * warm.iterations["ssn"] <= cold.iterations["ssn"]


def test_the_interior_method_goes_on_from_an_unfinished_point():
    problem = pmmcli.load(DATA / "rents.csv", "quantile", target="rent", quantile=0.9)
    cold = solve(problem, method="interior", tol=1e-9)
    warm = solve(problem, method="interior", tol=1e-9, warm_start=solve(problem, method="interior", tol=1e-4))
    assert warm.objective == pytest.approx(cold.objective, rel=1e-8)
    assert warm.iterations["interior"] < cold.iterations["interior"]


@pytest.mark.parametrize("curve", [np.sqrt, lambda t: np.sin(np.pi * t)], ids=["root", "sine"])
def test_the_interior_method_waits_while_multipliers_grow(curve):
    """The convex fit to concave data is their least-squares line. Its multipliers grow as the square of n."""
    n = 10_000
    t = np.linspace(0, 1, n)
    y = curve(t)
    bends = sp.diags([1.0, -2.0, 1.0], [0, 1, 2], shape=(n - 2, n))
    result = solve(Problem(c=-y, c0=y @ y / 2, Q=sp.identity(n), A=bends, row_lower=0), tol=1e-7)
    line = np.polyval(np.polyfit(t, y, 1), t)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(((line - y) ** 2).sum() / 2, rel=1e-6)


def test_dual_alm_says_when_it_does_not_fit():
    with pytest.raises(InputError, match="cvar-regression"):
        solve(Problem(c=[1], lb=0), method="dual-alm")
