"""The Solver, data from memory, and results as plain data."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import pmmcli
from benchmarks import problems as made
from pmmcli import InputError, Problem, Solver, load, solve
from pmmcli.kkt import factors
from pmmcli.presolve import equilibration
from tests.support import DATA, METHODS, MODELS, peer_optimum, planted

RENTS = pd.read_csv(DATA / "rents.csv")
X, Y = RENTS.drop(columns="rent"), RENTS["rent"]


@pytest.mark.parametrize("seed", range(8))
def test_an_update_gives_what_a_new_problem_does(seed):
    problem, rng = planted(seed)[0], np.random.default_rng(seed)
    members = {name: getattr(problem, name) for name in ("c", "Q", "A", "row_lower", "row_upper", "C", "d", "D")}
    members |= {"lb": np.maximum(problem.lb, -9), "ub": np.minimum(problem.ub, 9)}
    solver = Solver(Problem(**members), tol=1e-9)
    for name, change in {"c": 1, "row_upper": 1, "row_lower": -1, "d": 1, "D": 1, "lb": -1, "ub": 1}.items():
        members[name] = members[name] + change * rng.random(len(members[name]))
        solver.update(**{name: members[name]})
        assert solver.solve().objective == pytest.approx(peer_optimum(Problem(**members)), rel=1e-6, abs=1e-6)


def test_a_solver_keeps_its_scaling_and_its_analysis(monkeypatch):
    problem = made.transport(40)
    solver = Solver(problem)
    first = solver.solve()
    monkeypatch.delattr(equilibration, "_ruiz")
    monkeypatch.delattr(factors, "Analysis")
    assert not any(solver.solve().iterations.values())
    solver.update(c=3 * problem.c, c0=1)
    assert solver.solve(warm_start=False).objective == pytest.approx(3 * first.objective + 1, rel=1e-6)
    assert problem.c0 == 0


def test_updates_keep_the_sense_and_the_absolute_values():
    solver = Solver(Problem(c=[1], C=[[1]], L=[[1]], L0=-5, ub=9, maximize=True), tol=1e-9)
    solver.update(c=[1.5], d=-7)
    assert solver.solve().x == pytest.approx([7])


@pytest.mark.parametrize("method", METHODS)
def test_a_general_l1_term(method):
    result = solve(Problem(Q=np.eye(2), c=[0, -4], L=[[1, -1]], L0=0.5), method=method, tol=1e-9)
    assert np.r_[result.x, result.v, result.objective] == pytest.approx([1, 3, -1, -5.5], abs=1e-6)


def test_a_bare_x_is_a_warm_start():
    problem = load((X, Y), "lasso", l1=1)
    assert not any(solve(problem, warm_start=solve(problem, tol=1e-10).x).iterations.values())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Problem(c=[1, 1], b=[2], lb=0), "b is given, but its matrix A"),
        (lambda: Problem(c=[1, 1], L=[[1, 2, 3]]), "c has shape"),
        (lambda: Problem(c=[[1], [1, 2]]), "c must be an array"),
        (lambda: Solver(Problem(c=[1, 1])).update(c=[1, 2, 3]), "c has shape"),
        (lambda: Solver(Problem(c=[1, 1])).update(A=[[1, 2]]), "'A'.*new Problem"),
        (lambda: solve(Problem(c=[1, 1]), warm_start=[1, 2, 3]), "warm_start has shape"),
        (lambda: solve("diet.mps"), "problem must come from"),
        (lambda: load(np.ones((3, 2)), "lasso"), r"a pair \(X, y\)"),
        (lambda: load((np.ones((3, 2)), [1, 2]), "lasso"), "y has shape.*transposed"),
        (lambda: load(([["a"]], [1]), "lasso"), "X must be"),
        (lambda: load((X, Y), "lasso", weights=[1, 2]), "weights has shape"),
        (lambda: load((X, Y), "lasso", coef_lower=[1, 2]), "coef_lower needs 5"),
        (lambda: load((X, Y)), "give --model"),
    ],
)
def test_a_wrong_argument_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_samples_from_arrays_sparse_matrices_and_frames():
    given = [(X, Y), (X.to_numpy(), Y.to_numpy()), (sp.coo_matrix(X.to_numpy()), Y.tolist())]
    results = [solve(load(data, "quantile", l1=0.01), tol=1e-9) for data in given]
    results += [solve(load(data, "quantile", l1=0.01, target="rent"), tol=1e-9) for data in (RENTS, DATA / "rents.csv")]
    assert [result.objective for result in results] == pytest.approx([results[0].objective] * 5, rel=1e-8)
    assert results[0].model["features"] == list(X)
    expected = X.to_numpy() @ results[0].model["coef"] + results[0].model["intercept"]
    for data in (X.iloc[:, ::-1], X.to_numpy(), DATA / "rents.csv"):
        assert pmmcli.predict(results[0], data) == pytest.approx(expected)


def test_returns_and_limits_from_frames_and_dicts():
    frame = pd.read_csv(DATA / "returns.csv", index_col=0, parse_dates=True)
    prices = (1 + pd.concat([0 * frame[:1].shift(-7, "D"), frame])).cumprod()[::-1]
    result = solve(load(prices, "cvar-portfolio", prices=True, max_weight={frame.columns[0]: 0.01}), tol=1e-9)
    listed = solve(load(frame.to_numpy(), "cvar-portfolio", max_weight=[0.01] + [1] * 7), tol=1e-9)
    assert result.objective == pytest.approx(listed.objective)
    assert result.model["assets"] == list(frame)


EXAMPLES = {
    "samples": ((X, Y.ge(Y.median())), {"l1": 0.01, "constraints": "area <= floor"}),
    "returns": (DATA / "returns.csv", {}),
    "image": (np.arange(64.0).reshape(8, 8), {"psf": np.ones((2, 2))}),
    None: (None, {"level": 5}),
}


@pytest.mark.parametrize("name", MODELS)
def test_problems_and_results_pickle_and_save(name, tmp_path):
    data, params = EXAMPLES[MODELS[name].reads]
    problem = pickle.loads(pickle.dumps(load(data, name, **params)))
    result = pickle.loads(pickle.dumps(solve(problem, tol=1e-5)))
    assert result.status == "optimal" and result.model
    pmmcli.save(result, tmp_path / "fit.h5")
    again = pmmcli.read_solution(tmp_path / "fit.h5")
    assert again.summary() == result.summary()
    assert np.array_equal(np.concatenate([*again.point, again.Ax]), np.concatenate([*result.point, result.Ax]))


def test_a_path_from_python():
    steps = pmmcli.path((X, Y), "lasso", values=[30, 3], cv=3, tol=1e-9, standardize=True)
    alone = solve(load((X, Y), "lasso", l1=3, standardize=True), tol=1e-9)
    assert steps[1].result.objective == pytest.approx(alone.objective)
    assert steps[1].cv["loss"] < steps[0].cv["loss"]
