"""A verdict depends neither on units nor on dust."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

import pmmcli
from pmmcli.cvxpy import PMM
from pmmcli.optimality.close_fit import reaches
from pmmcli.optimality.residuals import OptimalityTest

VERDICTS = {0: "optimal", 2: "infeasible", 3: "unbounded"}


def drawn(seed):
    """An LP in whole numbers, its verdict and optimum by HiGHS, and units for its rows and variables."""
    rng = np.random.default_rng(seed)
    m, n = rng.integers(2, 9, 2)
    A = rng.integers(-3, 4, (m, n)).astype(float)
    b = A @ rng.integers(-2, 3, n) + rng.integers(-2, 4, m)
    c = rng.integers(-3, 4, n).astype(float)
    lb, ub = -rng.choice([0, 2, np.inf], n), rng.choice([1, 3, np.inf], n)
    truth = linprog(c, A, b, bounds=np.c_[lb, ub], options={"presolve": False})
    rows, columns = (10.0 ** (rng.integers(-8, 9, size) * (rng.random(size) < 0.3)) for size in (m, n))
    scaled = c * columns, rows[:, None] * A * columns, rows * b, lb / columns, ub / columns
    return scaled, VERDICTS[truth.status], truth.fun


@pytest.mark.parametrize("shortcuts", [True, False])
@pytest.mark.parametrize("seed", range(100))
def test_an_lp_in_any_units(seed, shortcuts):
    (c, A, b, lb, ub), status, optimum = drawn(seed)
    result = pmmcli.solve(pmmcli.Problem(c=c, A=A, row_upper=b, lb=lb, ub=ub), shortcuts=shortcuts)
    assert (result.status, result.objective) == (
        status,
        pytest.approx(optimum, abs=1e-5) if status == "optimal" else None,
    )


@pytest.mark.parametrize("seed", range(100, 130))
def test_the_same_through_cvxpy(seed):
    (c, A, b, lb, ub), status, optimum = drawn(seed)
    x = cp.Variable(len(c))
    bounds = [x[j] >= lb[j] for j in np.flatnonzero(lb > -np.inf)] + [
        x[j] <= ub[j] for j in np.flatnonzero(ub < np.inf)
    ]
    problem = cp.Problem(cp.Minimize(c @ x), [A @ x <= b, *bounds])
    problem.solve(solver=PMM())
    assert problem.status == status
    assert status != "optimal" or problem.value == pytest.approx(optimum, abs=1e-5)


@pytest.mark.parametrize("shortcuts", [True, False])
@pytest.mark.parametrize("unit", [1e-8, 1e-6, 1e8])
def test_a_fit_in_any_units(unit, shortcuts):
    fit = pmmcli.Problem(Q=np.diag([0, 1]), F=[[unit, 0]], F0=[-1], loss="squared")
    hinge = pmmcli.Problem(Q=[[unit**2, -unit], [-unit, 2]], L=[[-unit, 0]], L0=[1])
    results = [pmmcli.solve(problem, shortcuts=shortcuts) for problem in (fit, hinge)]
    assert [(r.status, r.objective) for r in results] == [("optimal", pytest.approx(v, abs=1e-6)) for v in (0, 0.25)]


def test_a_small_conflict_is_confirmed(pmm):
    with open("a.lp", "w") as file:
        file.write("min\n obj: x\nst\n a: 1e-8 x + 1e-8 y >= 3e-8\n b: 1e-8 x + 1e-8 y <= 2e-8\nend\n")
    assert pmm("solve", "a.lp", "-o", "s.h5").code == 3
    assert pmm("check", "a.lp", "s.h5").code == 0


def test_limits_that_cross_by_rounding_meet():
    assert pmmcli.solve(pmmcli.Problem(c=[1], lb=0.1 + 0.2, ub=0.3)).x == [0.3]
    z = cp.Variable()
    assert cp.Problem(cp.Minimize(z), [0.7 * z >= 2.1, z <= 3]).solve(solver=PMM()) == pytest.approx(3)
    rows = [z >= 1, z <= 0]
    assert cp.Problem(cp.Minimize(z), rows).solve(solver=PMM()) == np.inf
    assert rows[0].dual_value == pytest.approx(rows[1].dual_value) and rows[0].dual_value > 0


def test_dust_in_q_is_zero_and_a_small_unit_is_not():
    Q = [[2, 1e-9, 0], [1e-9, 0, 1e-9], [0, 1e-9, 4]]
    assert pmmcli.solve(pmmcli.Problem(Q=Q, c=[-2, -1, -4], lb=0, ub=[5, 1, 5])).objective == pytest.approx(-4)
    simplex = {"b": 1, "lb": 0}
    assert pmmcli.solve(pmmcli.Problem(Q=np.diag([1, -9e-23]), A=[[1, 1]], **simplex)).objective == pytest.approx(0)
    with pytest.raises(pmmcli.InputError, match="not convex"):
        pmmcli.solve(pmmcli.Problem(Q=np.diag([1, -1e-16]), A=[[1, 1e-8]], **simplex))


def test_dust_in_the_limits_of_rows():
    R = np.random.default_rng(0).normal(0.001, 0.02, (60, 6))
    Q = np.kron(np.diag([1, 0]), 10 * np.cov(R.T))
    A = np.block([[np.zeros(6), np.ones(6)], [np.eye(6), -np.eye(6)]])
    shared = {"Q": Q, "c": np.r_[-R.mean(axis=0), np.zeros(6)], "A": A, "lb": np.repeat([0, -np.inf], 6)}
    dusty, clean = (pmmcli.solve(pmmcli.Problem(**shared, b=[0, 0.5, 0.5, *[dust] * 4])) for dust in (1e-33, 0))
    assert (dusty.status, dusty.objective) == ("optimal", pytest.approx(clean.objective, rel=1e-5))


def test_an_exact_fit_in_millions():
    X = np.random.default_rng(0).integers(10**5, 10**7, (8, 12)).astype(float)
    result = pmmcli.solve(pmmcli.load((X, X.sum(axis=1)), "lasso", constraints="x1 + x2 = 1"))
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-10))


@pytest.mark.parametrize("method", ["auto", "interior", "active-set"])
@pytest.mark.parametrize("loss", ["absolute", "squared"])
@pytest.mark.parametrize("seed", range(2))
def test_a_close_fit_moves_its_intercept_as_far_as_the_targets(seed, loss, method):
    """At the start, the intercept is 0 and its gradient 1e-8. Over a distance of 3e5, that is most of the objective."""
    rng = np.random.default_rng(seed)
    X = np.c_[1e4 * rng.normal(size=(4, 10)), np.ones(4)]
    y = 3e5 * (1 + 0.1 * rng.normal(size=4))
    D = np.r_[np.full(10, 1e-4), 0]
    data = {"L": X, "L0": -y} if loss == "absolute" else {"loss": "squared", "F": X, "F0": -y}
    room = np.where(D > 0, np.inf, 0)
    held = pmmcli.solve(pmmcli.Problem(**data, D=D, lb=-room, ub=room), tol=1e-9)
    result = pmmcli.solve(pmmcli.Problem(**data, D=D), warm_start=held, method=method)
    interpolation = linprog(1e4 * np.r_[D, D], A_eq=np.c_[X, -X], b_eq=y).fun / 1e4
    if (loss, method, result.status) == ("squared", "active-set", "stalled"):
        assert "the gradient is small, but" in result.message
    else:
        assert (result.status, result.objective) == ("optimal", pytest.approx(interpolation, rel=1e-3))


def test_a_remote_hinge_does_not_widen_the_reach_of_a_close_fit():
    problem = pmmcli.Problem(L=[[2.0, 0.0]], L0=[-1e3], C=[[1.0, 0.0]], d=[-1e13])
    assert reaches(problem).tolist() == [500, 1000]


def test_a_variable_in_small_units_has_the_multiplier_of_its_row():
    """Its whole gradient comes from its terms, and lies far below tol."""
    L = 1e-7 * np.array([[-5.0], [-1], [-2]])
    problem = pmmcli.Problem(A=[[1e-7], [-2e-7]], row_lower=[0, -np.inf], row_upper=[np.inf, 2], L=L, L0=[-7, 0, -3])
    check = OptimalityTest(problem)
    assert not check.is_optimal(check.residuals(np.zeros(1), np.zeros(2), np.array([-1.0, 1, -1])), 1e-6)
    result = pmmcli.solve(problem, vertex=True)
    assert (result.status, result.y[0]) == ("optimal", pytest.approx(1e7 * (result.v @ L).item()))


@pytest.mark.parametrize("seed", range(4))
def test_a_condition_on_the_intercept_holds_where_the_features_are_far_from_zero(seed):
    rng = np.random.default_rng(seed)
    X = np.eye(6)[rng.integers(6, size=120)] if seed % 2 else rng.normal(size=(120, 6))
    data = X + 1e6, 1e5 * (X @ np.arange(6) + rng.normal(size=120))
    fit = pmmcli.solve(pmmcli.load(data, "lasso", constraints="x1 + intercept = 2; x2 = x3")).model
    assert fit["coef"][0] + fit["intercept"] == pytest.approx(2, abs=1e-15 * 1e6 * abs(fit["coef"]).sum() + 1e-6)


def homogeneous(seed):
    """Most costs and limits are zero, so few variables have a price and the terms of many rows vanish."""
    rng = np.random.default_rng([5, seed])
    n, m = rng.integers(2, 7), rng.integers(2, 8)
    A = rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < 0.45)
    b = rng.integers(0, 3, m) * (rng.random(m) < 0.4)
    c = rng.integers(-2, 3, n) * (rng.random(n) < 0.3)
    c[0] = -1
    lb, ub = rng.choice([-np.inf, 0, -1], n), rng.choice([np.inf, 2, 2], n)
    rows, units = 10.0 ** rng.integers(-7, 8, m), 10.0 ** rng.choice([-7, -6, 0, 3, 6], n)
    problem = pmmcli.Problem(c=c * units, A=rows[:, None] * A * units, row_upper=b * rows, lb=lb / units, ub=ub / units)
    return problem, linprog(c, A, b, bounds=np.c_[lb, ub]).fun


@pytest.mark.parametrize("shortcuts", [True, False])
@pytest.mark.parametrize("seed", [583, 753, 929, 1322, 1435, 1471, 1757, 1803, 3857, 4445, 4777, 4837, 4847])
def test_a_row_without_terms_hides_no_gradient(seed, shortcuts):
    problem, optimum = homogeneous(seed)
    result = pmmcli.solve(problem, shortcuts=shortcuts)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, abs=1e-5))


@pytest.mark.parametrize("unit", [1e-6, 1e-7, 1e-9])
@pytest.mark.parametrize("shortcuts", [True, False])
def test_a_row_in_small_units_conflicts_with_a_variable_that_presolve_fixes(unit, shortcuts):
    rng = np.random.default_rng(0)
    A = np.vstack([np.eye(30)[0], unit * np.eye(30)[0], np.eye(30)[1:20], rng.random((5, 30))])
    lower = np.concatenate([[2, -np.inf], np.zeros(19), np.full(5, 5)])
    upper = np.concatenate([[2, unit], np.zeros(19), np.full(5, 50)])
    problem = pmmcli.Problem(c=np.ones(30), A=A, row_lower=lower, row_upper=upper, lb=0)
    assert pmmcli.solve(problem, shortcuts=shortcuts).status == "infeasible"


@pytest.mark.parametrize(("limit", "status"), [(1e-6, "infeasible"), (1e-7, "infeasible"), (1e-15, "optimal")])
@pytest.mark.parametrize("shortcuts", [True, False])
def test_a_row_without_entries_may_be_missed_by_rounding_alone(limit, status, shortcuts):
    problem = pmmcli.Problem(c=[1, 2], A=[[1, 1], [0, 0]], row_lower=[1, limit], lb=0)
    assert pmmcli.solve(problem, shortcuts=shortcuts).status == status
    test = OptimalityTest(problem)
    best = test.residuals(np.array([1.0, 0]), np.array([1.0, 0]), np.zeros(0))
    assert test.is_optimal(best, 1e-6) == (status == "optimal")
