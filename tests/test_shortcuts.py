"""Each shortcut gives the answer of the methods, and says that it ran."""

import numpy as np
import pytest
import scipy.sparse as sp

import pmmcli
from pmmcli.models import affine
from pmmcli.solver.shortcuts import faces, near_rows

RNG = np.random.default_rng(0)
X = RNG.normal(size=(6000, 8)) * 10.0 ** RNG.integers(-2, 3, 8)
Y = X @ (1 / X.std(axis=0)) + RNG.standard_t(3, len(X))
WIDE = RNG.normal(size=(40, 900))


@pytest.fixture(autouse=True)
def small_is_large(monkeypatch, caplog):
    caplog.set_level("INFO")
    monkeypatch.setattr(faces, "LARGE", 0)
    monkeypatch.setattr(faces, "LEAST_SAMPLES", 500)
    monkeypatch.setattr(near_rows, "LEAST_HINGES", 0)
    monkeypatch.setattr(affine, "SHARED_FROM", 0)


@pytest.mark.parametrize(
    ("data", "model", "params", "note"),
    [
        ((X, Y), "lasso", {"l1": 0.1, "coef_upper": 0.5, "constraints": "x1 + x2 = 0.1; x3 <= x4"}, "Hessian"),
        ((X, Y > 0), "logistic", {"l1": 0.001, "weights": RNG.random(len(X))}, "Hessian"),
        ((WIDE, Y[:40]), "lasso", {"l1": 0.01}, "Hessian"),
        ((WIDE, Y[:40] > 0), "logistic", {"l1": 0.01, "coef_lower": 0}, "Hessian"),
        ((X, Y), "quantile", {"quantile": 0.1, "l1": 0.001}, "near their kinks"),
        ((X, Y > 0), "svm", {"l2": 0.01, "intercept": False}, "near their kinks"),
        (0.01 * X / X.std(axis=0) + np.arange(8) / 5000, "cvar-portfolio", {}, "near their kinks"),
        (None, "poisson-control", {"level": 6, "source": 0.3, "boundary": 0.1, "origin": -0.5}, "sine transform"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_same_optimum(caplog, data, model, params, note):
    problem = pmmcli.load(data, model, **params)
    short = pmmcli.solve(problem, tol=1e-8)
    assert note in caplog.text and (problem.hinges or "after presolve" not in caplog.text)
    assert short.objective == pytest.approx(pmmcli.solve(problem, tol=1e-9, shortcuts=False).objective, rel=2e-8)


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
        assert (len(result.log), result.polished) == (1, True)
        assert result.x == pytest.approx(pmmcli.solve(solver.problem, tol=1e-9).x, abs=1e-7)


def test_shared_data_converts_and_serves_every_method(pmm):
    np.savez("a.npz", X=X[:300], y=Y[:300])
    pmm("convert", "a.npz", "--model", "quantile", "-o", "p.h5")
    optimum = pmm("solve", "p.h5", "--json").json["objective"]
    for method in ("active-set", "interior", "prox-ssn"):
        assert pmm("solve", "a.npz", "--model", "quantile", "--method", method, "--json").json[
            "objective"
        ] == pytest.approx(optimum)
