"""Each special method gives the answer of the general ones, and says that it ran."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

import pmmcli
from pmmcli.models import affine

RNG = np.random.default_rng(0)
X = RNG.normal(size=(6000, 8)) * 10.0 ** RNG.integers(-2, 3, 8)
Y = X @ (1 / X.std(axis=0)) + RNG.standard_t(3, len(X))
WIDE = RNG.normal(size=(40, 900))


@pytest.fixture(autouse=True)
def small_is_large(monkeypatch, caplog):
    caplog.set_level("INFO")
    monkeypatch.setattr(affine, "SHARED_FROM", 0)


@pytest.mark.parametrize(
    ("data", "model", "params", "method"),
    [
        ((X, Y), "lasso", {"l1": 0.1, "coef_upper": 0.5, "constraints": "x1 + x2 = 0.1; x3 <= x4"}, "newton"),
        ((X, Y > 0), "logistic", {"l1": 0.001, "weights": RNG.random(len(X))}, "newton"),
        ((WIDE, Y[:40]), "lasso", {"l1": 0.01}, "newton"),
        ((WIDE, Y[:40] > 0), "logistic", {"l1": 0.01, "coef_lower": 0}, "newton"),
        ((WIDE, Y[:40]), "lasso", {"l1": 0.3}, "coordinate-descent"),
        ((WIDE, Y[:40] > 0), "svm", {"l2": 0.1}, "coordinate-ascent"),
        ((X, Y), "quantile", {"quantile": 0.1, "l1": 0.001}, "pivoting"),
        ((X, Y), "cvar-regression", {"k": 600, "l1": 0.1}, "pivoting"),
        (0.01 * X / X.std(axis=0) + np.arange(8) / 5000, "cvar-portfolio", {}, "pivoting"),
        (None, "poisson-control", {"level": 6, "source": 0.3, "boundary": 0.1, "origin": -0.5}, "prox-gradient"),
        (None, "poisson-control", {"level": 6, "desired": 0.02, "l1": 1e-6, "l2": 1e-6}, "multigrid"),
        (None, "convection-control", {"level": 6, "source": 0.3, "boundary": 0.1, "origin": -0.5}, "multigrid"),
        (None, "convection-control", {"level": 6, "l2": 1e-4, "lower": 0.1, "upper": np.inf}, "multigrid"),
        (None, "convection-control", {"level": 6, "l1": 0, "diffusion": 0.002}, "multigrid"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_finds_the_optimum_keeps_the_log_and_heeds_the_limits(data, model, params, method):
    problem = pmmcli.load(data, model, **params)
    result = pmmcli.solve(problem, tol=1e-8, method=method)
    assert (result.status, {row["method"] for row in result.log}) == ("optimal", {method})
    assert result.objective == pytest.approx(pmmcli.solve(problem, tol=1e-9, method="interior").objective, rel=2e-8)
    assert not result.iterations["pmm"] + result.iterations["interior"]
    most = len(result.log) // 2 - 1
    limited = pmmcli.solve(problem, tol=1e-8, method=method, max_iter=most)
    assert (limited.status, len(limited.log)) == ("iteration_limit", most + 1)
    solver = pmmcli.Solver(problem, method=method)
    assert solver.solve(callback=lambda row: solver.interrupt()).status == "interrupted"


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("model", ["lasso", "logistic"])
def test_a_path_keeps_its_hessian(model, sparse):
    data = sp.csr_array(WIDE * (abs(WIDE) > 1.3)) if sparse else WIDE, Y[:40] > 0
    ours, theirs = (pmmcli.path(data, model, points=12, shortcuts=on, tol=1e-8) for on in (True, False))
    assert [step.result.objective for step in ours] == pytest.approx(
        [step.result.objective for step in theirs], abs=1e-7
    )
    assert [step.result.iterations["pmm"] + step.result.iterations["interior"] for step in ours[1:]] == [0] * 11


def test_a_re_solve_starts_with_the_last_active_set():
    Q = np.cov(WIDE[:25, :60])
    rows = {"A": np.vstack([np.ones(25), np.arange(25)]), "row_lower": [1, 9], "row_upper": [1, 13]}
    solver = pmmcli.Solver(pmmcli.Problem(Q=Q, **rows, lb=0, ub=0.2))
    solver.solve()
    for weight in np.linspace(0, 3, 15):
        solver.update(c=weight * WIDE[:25, 70])
        result = solver.solve()
        assert (result.method, result.iterations["ssn"], result.polished) == ("newton", 1, True)
        assert result.x == pytest.approx(pmmcli.solve(solver.problem, tol=1e-9).x, abs=1e-7)


def test_shared_data_converts_and_serves_every_method(pmm):
    np.savez("a.npz", X=X[:300], y=Y[:300])
    pmm("convert", "a.npz", "--model", "quantile", "-o", "p.h5")
    optimum = pmm("solve", "p.h5", "--json").json["objective"]
    for method in ("active-set", "interior", "prox-ssn"):
        assert pmm("solve", "a.npz", "--model", "quantile", "--method", method, "--json").json[
            "objective"
        ] == pytest.approx(optimum)


def test_a_path_of_controls_starts_its_cycles_from_the_last():
    steps = pmmcli.path(None, "convection-control", level=6, values=[1e-3, 9e-4], tol=1e-8)
    cold, warm = (step.result for step in steps)
    assert (cold.method, warm.method) == ("multigrid", "multigrid")
    assert warm.iterations["ssn"] < cold.iterations["ssn"]


@pytest.mark.parametrize("kind", ["plain", "whole numbers", "units", "twins", "all kinks at zero"])
@pytest.mark.parametrize("seed", range(8))
def test_pivoting_finds_the_optimum_of_highs(kind, seed):
    rng = np.random.default_rng(seed)
    L = rng.normal(size=(90, 7)) * (10.0 ** rng.integers(-2, 3, 7) if kind == "units" else 1)
    L0 = rng.normal(size=90) * (kind != "all kinks at zero")
    if kind == "whole numbers":
        L, L0 = L.round(), L0.round()
    if kind == "twins":
        L[:, 0] = L[:, 1]
        L[:40], L0[:40] = L[0], L0[0]
    A = rng.normal(size=(2, 7))
    lb, ub = -rng.choice([0, 1, np.inf], 7), rng.choice([1, np.inf], 7)
    solver = pmmcli.Solver(pmmcli.Problem(L=L, L0=L0, A=A, b=A.sum(axis=1), lb=lb, ub=ub), presolve=False, tol=1e-9)
    for scale in (1, 0.9):
        solver.update(b=scale * A.sum(axis=1))
        result = solver.solve()
        theirs = scipy.optimize.linprog(
            np.r_[np.zeros(7), np.ones(180)],
            A_eq=np.block([[L, -np.eye(90), np.eye(90)], [A, np.zeros((2, 180))]]),
            b_eq=np.r_[-L0, scale * A.sum(axis=1)],
            bounds=[*zip(lb, ub), *[(0, None)] * 180],
        )
        assert (result.method, result.polished) == ("pivoting", True)
        assert result.objective == pytest.approx(theirs.fun, rel=1e-9)


@pytest.mark.parametrize("params", [{"l2": 0.05}, {"l1": 0.02, "l2": 1e-4}, {"l1": 0.02, "constraints": "x1 <= x2"}])
@pytest.mark.parametrize("model", ["svm", "quantile"])
def test_pivoting_with_penalties_has_the_exact_zeros_of_the_methods(model, params):
    problem = pmmcli.load((WIDE.T[:300, :12], WIDE.T[:300, :3].sum(axis=1) > Y[:300] / 3), model, **params)
    ours, theirs = (pmmcli.solve(problem, tol=1e-9, shortcuts=on) for on in (True, False))
    assert ours.method == "pivoting"
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-9)
    assert np.count_nonzero(ours.model["coef"]) <= np.count_nonzero(theirs.model["coef"])


def test_a_frontier_takes_a_few_pivots_a_point():
    returns = 0.02 * WIDE.T[:400] + np.arange(40) / 10000
    cold, *warm = (step.result for step in pmmcli.path(returns, "cvar-portfolio", points=60))
    assert {result.method for result in warm} == {"pivoting"}
    assert np.mean([result.iterations["pivots"] for result in warm]) < cold.iterations["pivots"] / 4
