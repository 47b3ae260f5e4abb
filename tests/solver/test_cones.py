"""Norms and second-order cones: closed forms, planted answers, certificates and files."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
import scipy.sparse as sp

import pmmcli
from pmmcli import Problem
from pmmcli.core.monitor import Monitor
from pmmcli.core.settings import Settings
from pmmcli.formats import problem_file
from pmmcli.linalg.matrix import Dense
from pmmcli.linalg.operators import Stacked
from pmmcli.presolve.reformulation import Reformulation
from tests.planted_cones import planted
from tests.support import peer_optimum

METHODS = ("auto", "interior", "active-set", "admm")


def halves(R):
    return [Dense(half) for half in np.split(R.dense(), 2)]


@pytest.mark.parametrize("method", METHODS)
def test_a_norm_shrinks_each_block(method):
    """The least of |x - a|^2 / 2 + the norms is a (1 - 1/|a|)_+ in each block, and the multiplier is a - x."""
    a = np.array([3, 4, 0.3, 0.4, -2])
    result = pmmcli.solve(Problem(Q=np.eye(5), c=-a, N=np.eye(5), norms=[2, 2, 1]), method=method, tol=1e-9)
    assert result.x == pytest.approx([2.4, 3.2, 0, 0, -1], abs=1e-9)
    assert result.v == pytest.approx(a - result.x, abs=1e-8)
    assert not result.x[2:4].any()
    assert result.polished


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("a", "nearest"), [([1, 3, 4], [3, 1.8, 2.4]), ([6, 3, 4], [6, 3, 4]), ([-6, 3, 4], [0, 0, 0])]
)
def test_projection_on_a_cone(method, a, nearest):
    result = pmmcli.solve(Problem(Q=np.eye(3), c=np.negative(a), K=np.eye(3)), method=method, tol=1e-9)
    assert result.x == pytest.approx(nearest, abs=1e-8)
    assert result.v == pytest.approx(np.subtract(a, nearest), abs=1e-8)


@pytest.mark.parametrize("status", ["optimal", "infeasible", "unbounded"])
@pytest.mark.parametrize(
    ("settings", "spread"),
    [({}, 6), ({"presolve": False}, 2), ({"method": "active-set"}, 0), ({"linear_solver": "krylov"}, 0)],
)
def test_planted_answers(status, settings, spread):
    for seed in range(6 if "linear_solver" in settings else 20):
        problem, optimum = planted(seed, status, spread, size=1 + seed % 2)
        result = pmmcli.solve(problem, tol=1e-7, **settings)
        assert result.status == status, seed
        assert status != "optimal" or result.objective == pytest.approx(optimum, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    ("stored", "has_column"),
    [
        (lambda R: Dense(R.dense()), [False, False, False, False]),
        (lambda R: R.sparse(), [True, False, True, False]),
        (lambda R: Stacked([half.sparse() for half in halves(R)]), [True, False, True, False]),
        (lambda R: Stacked([halves(R)[0], halves(R)[1].sparse()]), [False, False, True, False]),
    ],
)
def test_the_turned_system_is_that_of_the_blocks(stored, has_column):
    """Sparse, the two long groups get columns of their own, and the short ones fill in."""
    random = np.random.default_rng(0)
    n = 30
    short = random.normal(size=(3, n)) * (np.arange(n) < 4)
    long = np.diag(random.uniform(1, 2, n))
    M = np.vstack([long, short])
    problem = Problem(c=np.ones(n), N=M, norms=[n, 3], K=M, cones=[n, 3])
    form = Reformulation(problem, Settings(scaling=False)).form
    form = replace(form, R=stored(form.R))
    kkt = form.grouped_solver(Monitor(Settings()))
    groups = form.groups
    assert kkt.turned.has_column.tolist() == has_column
    for _ in range(2):
        delta = groups.spread(random.uniform(0.5, 2, 4))
        delta[groups.first[groups.is_cone]] = 0.1
        kkt.bends.share[:] = random.uniform(0, 1, 4)
        kkt.bends.tilt[:] = -random.uniform(0, 1, 4) * groups.is_cone
        weights = np.zeros((form.m, form.m))
        for g, (first, tail, end) in enumerate(zip(groups.first, groups.tail, groups.end)):
            u = random.normal(size=end - tail)
            u = kkt.bends.direction[tail:end] = u / np.linalg.norm(u)
            weights[tail:end, tail:end] = (np.eye(len(u)) - (1 - kkt.bends.share[g]) * np.outer(u, u)) / delta[tail]
            if first < tail:
                row = np.append(1, kkt.bends.tilt[g] * u)
                weights[first:end, first:end] += np.outer(row, row) / delta[first]
        kkt.update(np.ones(n), delta)
        rhs = random.normal(size=n + form.m)
        system = np.block([[np.eye(n), form.R.dense().T], [form.R.dense(), -np.linalg.inv(weights)]])
        assert system @ kkt.solve_stacked(rhs, None) == pytest.approx(rhs)


def test_a_large_cone_stays_sparse():
    """The point of least sum in a ball."""
    n = 20000
    K = sp.eye_array(n + 1, n, k=-1)
    result = pmmcli.solve(Problem(c=np.ones(n), K=K, K0=np.eye(1, n + 1)[0]), memory_limit=50, linear_solver="direct")
    assert result.objective == pytest.approx(-np.sqrt(n), rel=1e-6)


@pytest.mark.parametrize(
    ("given", "optimum", "finding"),
    [
        ({"c": [0, 2], "K": [[0, 3], [1, 0], [0, 0]], "K0": [6, -1, 3]}, -2, "1 cones are norms"),
        (
            {"c": [1, 0], "Q": [[0, 0], [0, 2]], "K": [[0, 1], [1, 0], [0, 0]], "K0": [0, -1, 3]},
            9.75,
            "norms or squares",
        ),
        ({"c": [1, 4], "K": [[0, 1], [0, -1], [2, 0]], "K0": [1, 1, -2]}, 1 - 1 / 16, "1 rotated cones"),
        ({"c": [1, 0], "ub": [np.inf, 5], "K": [[0, 1], [1, 0], [0, 0]], "K0": [0, 0, 3]}, -4, "1 limits on the first"),
        ({"N": [[1, 0], [0, 1]], "A": [[3, 4]], "b": 10, "c0": 1}, 3, "one norm"),
        ({"N": [[1, 1], [2, 2]], "N0": [-1, -2]}, 0, "one norm"),
    ],
)
def test_presolve_removes_the_cones_that_are_none(given, optimum, finding, caplog):
    caplog.set_level("INFO")
    assert pmmcli.solve(Problem(**given), tol=1e-9).objective == pytest.approx(optimum, abs=1e-8)
    assert finding in caplog.text
    assert "without presolve" not in caplog.text


@pytest.mark.parametrize("status", ["optimal", "infeasible", "unbounded"])
def test_check_confirms_and_refutes(pmm, tmp_path, status):
    problem, _ = planted(3, status)
    (tmp_path / "p.h5").write_bytes(problem_file.encode(problem))
    summary = pmm("solve", "p.h5", "-o", "s.h5", "--json").json
    assert (summary["status"], summary["size"]) == (status, problem.size)
    assert pmmcli.read_solution("s.h5").size["cones"] > 0
    assert status != "infeasible" or "cone0" in summary["message"]
    assert pmm("check", "p.h5", "s.h5").code == 0
    with h5py.File("s.h5", "r+") as file:
        vector = file[{"optimal": "v", "infeasible": "certificate/cones", "unbounded": "certificate/ray"}[status]]
        vector[...] = -vector[...]
    assert pmm("check", "p.h5", "s.h5").code != 0


def test_a_point_outside_its_cone_is_no_answer():
    problem = Problem(c=[1.0, 0], K=np.eye(2), lb=[-np.inf, 1])
    result = pmmcli.solve(problem, warm_start=[0.0, 1])
    assert result.x == pytest.approx([1, 1])


def test_updates_keep_the_cones():
    solver = pmmcli.Solver(Problem(c=[3.0, 4], K=np.eye(3, 2, -1), K0=[1, 0, 0]), tol=1e-9)
    assert solver.solve().objective == pytest.approx(-5)
    solver.update(c=[5.0, 12])
    assert solver.solve().objective == pytest.approx(-13)
    solver.update(lb=[0, -np.inf])
    assert solver.solve().objective == pytest.approx(-12)


@pytest.mark.parametrize("method", ["prox-ssn", "dual-alm", "pivoting", "newton"])
def test_a_method_without_cones_says_so(method):
    with pytest.raises(pmmcli.InputError, match="takes no norms or cones"):
        pmmcli.solve(Problem(c=[0.1, 0], N=np.eye(2)), method=method)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"N": np.eye(3), "norms": 2}, "norms have 2 rows in all, but their matrix has 3"),
        ({"K": np.eye(3), "cones": [3, 0]}, "whole number from 1"),
        ({"K": np.eye(3), "cones": [1.5, 1.5]}, "whole number from 1"),
        ({"K": np.eye(3), "K0": [1, 2]}, "K0"),
        ({"c": [1, 2], "cones": [2]}, "its matrix K is not"),
    ],
)
def test_bad_blocks_are_named(given, cause):
    with pytest.raises(pmmcli.InputError, match=cause):
        Problem(**given)


@pytest.mark.parametrize("method", ["interior", "active-set"])
@pytest.mark.parametrize(("assets", "factors"), [(150, 2), (300, 3), (350, 8)])
def test_a_few_dense_rows_of_a_cone_on_many_variables(assets, factors, method):
    rng = np.random.default_rng(assets)
    K = np.vstack([np.zeros(assets), np.triu(rng.normal(size=(factors, assets)))])
    K0 = np.eye(factors + 1)[0] / 10
    problem = Problem(c=rng.normal(size=assets), A=np.ones((1, assets)), b=[1], lb=0, K=K, K0=K0)
    result = pmmcli.solve(problem, method=method, tol=1e-8)
    assert (result.status, len(result.stages)) == ("optimal", 1)
    assert result.objective == pytest.approx(peer_optimum(problem), rel=1e-6)
