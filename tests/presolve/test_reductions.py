"""Each reduction alone, and all together: the same optimum, and multipliers that pass the test on the whole problem."""

import logging

import highspy
import numpy as np
import pytest
import scipy.sparse as sp

import pmmcli
from pmmcli import Problem, solve
from pmmcli.formats.plain_form import plain_form
from pmmcli.optimality.residuals import OptimalityTest, worst
from pmmcli.presolve import stack
from pmmcli.presolve.excesses import Excesses
from pmmcli.presolve.implied_bounds import ImpliedBounds
from pmmcli.presolve.short_terms import ShortTerms
from pmmcli.presolve.statistics import Statistics
from tests.support import DATA, planted

INF = np.inf


@pytest.fixture(autouse=True)
def no_problem_is_small(monkeypatch):
    monkeypatch.setattr(stack, "SMALL", 0)


def shuffled(problem, seed, signs=True):
    """The same problem with its rows and columns in another order, scale and sign."""
    rng = np.random.default_rng(seed)
    rows, columns = rng.permutation(problem.m), rng.permutation(problem.n)
    r = rng.uniform(0.2, 5, problem.m) * rng.choice([-1, 1], problem.m)
    s = rng.uniform(0.2, 5, problem.n) * rng.choice([-1 if signs else 1, 1], problem.n)
    S = sp.diags_array(s)
    lower, upper = np.sort([r * problem.row_lower[rows], r * problem.row_upper[rows]], axis=0)
    lb, ub = np.sort([problem.lb[columns] / s, problem.ub[columns] / s], axis=0)
    return Problem(
        c0=problem.c0,
        c=s * problem.c[columns],
        Q=S @ problem.Q[columns][:, columns] @ S,
        A=sp.diags_array(r) @ sp.csr_array(problem.A)[rows][:, columns] @ S,
        row_lower=lower,
        row_upper=upper,
        lb=lb,
        ub=ub,
    )


def redundant_lp(seed):
    """A feasible sparse LP with short rows, lone and free columns, and parallel rows and columns."""
    rng = np.random.default_rng(seed)
    m, n = rng.integers(4, 14), rng.integers(8, 22)
    A = rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < 0.22)
    A = np.hstack([A, A[:, :3] * rng.choice([-2, -1, 1], 3)])
    A = np.vstack([A, A[:2] * rng.choice([-2, 3], (2, 1))])
    m, n = A.shape
    x = rng.integers(0, 3, n)
    lower, upper = (A @ x + sign * rng.choice([0, 0, 1, INF], m) for sign in (-1, 1))
    lb, ub = rng.choice([0, 0, 0, -INF], n), np.where(rng.random(n) < 0.3, x + 1, INF)
    y = rng.integers(-2, 3, m)
    y = y * np.isfinite(np.where(y > 0, lower, upper))
    return Problem(c=A.T @ y + (lb == 0) * rng.integers(0, 3, n), A=A, row_lower=lower, row_upper=upper, lb=lb, ub=ub)


def highs_verdict(problem):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("presolve", "off")
    A = sp.csr_array(problem.A)
    highs.addVars(problem.n, problem.lb, problem.ub)
    highs.changeColsCost(problem.n, np.arange(problem.n), problem.c)
    highs.addRows(problem.m, problem.row_lower, problem.row_upper, A.nnz, A.indptr, A.indices, A.data)
    highs.run()
    return highs.modelStatusToString(highs.getModelStatus()).lower(), highs.getObjectiveValue()


def assert_round_trip(reductions, optimum):
    whole = stack.Stack(reductions[0].problem, reductions)
    inner = solve(
        whole.reduced._with(Q=sp.csr_array(Statistics(whole.reduced._with(A=whole.reduced.Q)).A.to_scipy())),
        presolve=False,
        tol=1e-9,
    )
    assert inner.objective == pytest.approx(optimum, rel=1e-7, abs=1e-7)
    check = OptimalityTest(whole.problem)
    point = whole.restore(*inner.point[:3])
    assert (
        worst(check.residuals(*check.admissible(inner.point._replace(x=point[0], y=point[1], v=point[2]))).relative())
        < 1e-6
    )
    back = OptimalityTest(whole.reduced)
    again = inner.point._replace(**dict(zip("xyv", whole.reduce(*point))))
    assert worst(back.residuals(*back.admissible(again)).relative()) < 1e-6


@pytest.mark.parametrize(
    "kind",
    [
        kind
        for kind in stack.REPEATED
        if kind.__name__ not in ("ShortTerms", "DeadZones", "Reflection", "RedundantBounds")
        and kind.__module__ not in ("pmmcli.presolve.epigraphs", "pmmcli.presolve.headroom")  # in test_cones.py
    ],
)
def test_each_reduction_alone(kind):
    found = 0
    for seed in range(40):
        problem = shuffled(redundant_lp(seed), seed)
        if reduction := kind.find(Statistics(problem)):
            found += 1
            assert_round_trip([reduction], highs_verdict(problem)[1])
    assert found >= 10


@pytest.mark.parametrize("seed", range(4))
def test_bounds_along_a_chain_of_stocks_go_but_none_in_a_circle(seed):
    """Each stock is the last less a sale. In the circle they are equal, and one bound must stay."""
    n = 12
    steps = np.eye(n - 1, n) - np.eye(n - 1, n, 1)
    prices = np.append(np.zeros(n), -np.random.default_rng(seed).random(n - 1))
    ub = np.append(np.full(n, 5.0), np.full(n - 1, INF))
    chain = Problem(c=prices, A=np.hstack([steps, -np.eye(n - 1)]), b=0, lb=0, ub=ub)
    reduction = ImpliedBounds.find(Statistics(chain))
    assert np.flatnonzero(reduction.reduced.ub < INF).tolist() == [0]
    assert_round_trip(stack.presolve(chain).reductions, 5 * prices.min())
    circle = Problem(c=-np.ones(n), A=np.eye(n) - np.roll(np.eye(n), 1, axis=1), b=0, lb=0, ub=5)
    assert ImpliedBounds.find(Statistics(circle)) is None


@pytest.mark.parametrize("seed", range(6))
def test_excesses_under_one_limit_are_hinges(seed):
    R = np.random.default_rng(seed).normal(0.01, 0.05, (200, 6))
    limited = pmmcli.load(R, "cvar-portfolio", unit="fraction", max_risk=0.05)
    written = shuffled(plain_form(limited), seed, signs=False)
    reduction = Excesses.find(Statistics(written))
    assert reduction.reduced.hinges == 200
    assert_round_trip([reduction], highs_verdict(written)[1])


@pytest.mark.parametrize("seed", range(30))
def test_all_reductions_together(seed):
    problem = shuffled(redundant_lp(seed), seed)
    assert_round_trip(stack.presolve(problem).reductions, highs_verdict(problem)[1])
    hinged, optimum = planted(seed)
    assert_round_trip(stack.presolve(shuffled(plain_form(hinged), seed)).reductions, optimum)


def test_certificates_are_restored(caplog):
    caplog.set_level(logging.INFO)
    statuses = []
    for seed in range(60):
        problem, rng = redundant_lp(seed), np.random.default_rng(seed)
        shift = (seed % 2) * rng.integers(-2, 3, problem.m)
        problem.row_lower, problem.row_upper = problem.row_lower + shift, problem.row_upper + shift
        problem.c = problem.c + (1 - seed % 2) * rng.integers(-2, 2, problem.n)
        statuses.append(solve(problem).status)
        assert statuses[-1] == highs_verdict(problem)[0]
    assert min(map(statuses.count, ("infeasible", "unbounded"))) > 10 > caplog.text.count("without presolve")


MODELS = {
    "quantile": ("rents.csv", {"quantile": 0.8, "l1": 0.1}),
    "lasso": ("rents.csv", {"l1": 5}),
    "huber": ("rents.csv", {"delta": 50, "l2": 0.1}),
    "svr": ("rents.csv", {"epsilon": 20, "l1": 0.1}),
    "svm": ("topics.libsvm", {"squared": True, "l1": 0.001, "l2": 0.01}),
    "cvar-portfolio": ("returns.csv", {}),
    "masd-portfolio": ("returns.csv", {}),
}


@pytest.mark.parametrize("model", MODELS)
def test_a_model_written_as_a_plain_qp_is_found_again(model):
    native = pmmcli.load(DATA / MODELS[model][0], model, **MODELS[model][1])
    written = shuffled(plain_form(native), 0)
    reduced = stack.presolve(written).reduced
    assert (reduced.m, reduced.n <= native.n, reduced.hinges <= native.hinges) == (native.m, True, True)
    ours, theirs = solve(written), solve(native)
    assert (ours.method, ours.objective) == (theirs.method, pytest.approx(theirs.objective, rel=1e-6))
    assert len(solve(written, warm_start=ours).log) <= 3


def test_an_absolute_value_with_bounds_that_cannot_bind():
    """2 |x - y| + |x + 2| over 0 <= x <= 1 and 2.5 <= y <= 3, as a modelling tool bounds it."""
    A = [[-1, 1, 1, 0], [1, -1, 1, 0], [-1, 0, 0, 1], [1, 0, 0, 1]]
    problem = Problem(c=[0, 0, 2, 1], A=A, row_lower=[0, 0, 2, -2], lb=[0, 2.5, 0, 2], ub=[1, 3, 3, 3])
    found = stack.presolve(problem)
    assert found.reduced.m == 0
    assert_round_trip(found.reductions, 6)


def test_a_conflict_that_is_left_without_any_variable():
    A = [[1, 0, 0], [0, 1, 1], [0, 1, 1]]
    problem = Problem(c=[1, 0, 0], A=A, row_lower=[1e10, -INF, 1.01], row_upper=[1e10, 1, INF], lb=0)
    assert solve(problem).status == "infeasible"


def test_an_l1_weight_within_rounding_of_zero_is_restored_with_the_slope_that_balances_it():
    problem = pmmcli.Problem(c=[0.25, 0], L=[[1, 0]], lb=[-1, 1], ub=[1, 2])
    reduction = ShortTerms.find(Statistics(problem))
    assert reduction.restore(np.array([1e-17, 1.0]), np.zeros(0), np.zeros(0))[2] == pytest.approx([-0.25])
