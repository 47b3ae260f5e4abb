"""Samples that each touch a few neighbouring variables, as those of a spline or of fixed effects do."""

from unittest.mock import Mock

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.interpolate import BSpline
from scipy.sparse.linalg import spsolve

import pmmcli
from benchmarks import peers
from pmmcli.core.monitor import Monitor
from pmmcli.core.settings import Settings
from pmmcli.kkt.solver import KKTSolver
from tests.support import laplacian, sparse

N = 1200


def one_hot(levels):
    return sp.csr_array((np.ones(len(levels)), (np.arange(len(levels)), levels)))


def design(kind):
    rng = np.random.default_rng(0)
    if kind == "spline":
        return sp.csr_array(BSpline.design_matrix(rng.random(6 * N), np.arange(-3, N + 1) / (N - 3), 3))
    if kind == "shuffled spline":
        return design("spline")[:, rng.permutation(N)]
    if kind == "filter":
        return sp.diags_array(list(0.8 ** np.arange(20)), offsets=range(0, -20, -1), shape=(N, N)).tocsr()
    if kind == "filter and total":
        return sp.vstack([design("filter"), np.ones((1, N))]).tocsr()
    return sp.hstack([rng.normal(size=(4 * N, 15)), one_hot(np.arange(4 * N) % N)]).tocsr()


FRONTS = {"spline": 8, "shuffled spline": 16, "filter": 40, "filter and total": 41, "fixed effects": 16}


@pytest.mark.parametrize("kind", FRONTS)
def test_the_front_of_local_samples_is_narrow(kind):
    X = design(kind)
    assert np.median(np.diff(X.indptr)) <= sparse(X).front <= FRONTS[kind]


@pytest.mark.parametrize("length", [5, 30])
def test_the_front_of_scattered_samples_holds_most_columns(length):
    assert sparse(sp.random_array((4 * N, N), density=length / N, random_state=0).tocsr()).front > N / 2


@pytest.mark.parametrize("kind", FRONTS)
def test_a_quantile_fit_of_local_samples_takes_one_interior_solve(kind):
    X = design(kind)
    rng = np.random.default_rng(1)
    y = X @ rng.normal(size=X.shape[1]) + rng.normal(size=X.shape[0])
    problem = pmmcli.load((X, y), "quantile", l1=0.1 / len(y))
    result = pmmcli.solve(problem)
    assert [(stage["within"], stage["method"]) for stage in result.stages] == [([], "interior")]
    assert result.objective == pytest.approx(peers.clarabel(problem).objective, rel=1e-5)


@pytest.mark.parametrize("form", ["Q", "F"])
def test_cg_gives_way_to_the_sparse_factor_of_a_stiff_smoother(form):
    """Without a factor, CG takes thousands of iterations."""
    n = 20000
    y = np.cumsum(np.random.default_rng(0).normal(size=n)) / 100
    stencil = np.convolve([1.0, -2, 1], np.ones(1 if form == "Q" else 12))
    D = 100 * sp.diags_array(list(stencil), offsets=range(len(stencil)), shape=(n - len(stencil) + 1, n)).tocsr()
    H = D.T @ D + sp.eye_array(n)
    smoothness = {"Q": H} if form == "Q" else {"Q": sp.eye_array(n), "F": D, "loss": "squared"}
    result = pmmcli.solve(pmmcli.Problem(c=-y, **smoothness))
    assert result.status == "optimal" and result.iterations["krylov"] < 500
    assert result.x == pytest.approx(spsolve(H.tocsc(), y), abs=1e-5)


@pytest.mark.parametrize("moments", [2, 5])
def test_a_few_sums_over_a_mesh_leave_its_factor_sparse(moments):
    """An obstacle problem with fixed moments. A dense factor would not fit in this memory."""
    n = 60**2
    sums = np.random.default_rng(0).random((moments, n))
    problem = pmmcli.Problem(Q=laplacian(60), c=np.sin(np.arange(n) / 99), A=sums, b=sums.sum(axis=1), lb=0)
    result = pmmcli.solve(problem, method="interior", linear_solver="direct", memory_limit=4)
    assert result.objective == pytest.approx(peers.clarabel(problem).objective, rel=1e-5)


@pytest.mark.parametrize("shift", [0, 1])
def test_screening_admits_different_columns_with_one_score_together(shift):
    """The median of each of many groups. All columns have the same gradient at zero."""
    y = 1 + np.random.default_rng(0).random((3, N))
    problem = pmmcli.Problem(L=one_hot(np.tile(np.arange(N), 3)), L0=-y.ravel(), D=0.5 * shift, lb=0)
    result = pmmcli.solve(problem, sieve="on", max_iter=300)
    assert result.status == "optimal" and result.x == pytest.approx(np.median(y, axis=0), abs=1e-5)


def scattered(samples, features, length):
    """Two classes of short rows, in which some features are far more common than others."""
    rng = np.random.default_rng(0)
    rows = np.repeat(np.arange(samples), length)
    columns = (features * rng.random(len(rows)) ** 3).astype(int)
    X = sp.csr_array((rng.random(len(rows)), (rows, columns)), shape=(samples, features))
    return X, np.sign(X @ rng.normal(size=features) + rng.normal(size=samples))


def scattered_ridge_fit(samples, features, length):
    X, y = scattered(samples, features, length)
    result = pmmcli.solve(pmmcli.load((X, y), "logistic", l2=1e-6, intercept=False), tol=1e-9)
    coef = result.model["coef"]
    assert 1e-6 * coef == pytest.approx(X.T @ (y / (1 + np.exp(y * (X @ coef)))) / samples, abs=1e-9)
    return result


def test_short_scattered_rows_are_not_ordered_while_cg_is_the_cheaper(monkeypatch):
    monkeypatch.setattr("pmmcli.kkt.factors.Analysis", Mock(side_effect=AssertionError))
    assert scattered_ridge_fit(30000, 8000, 6).iterations["krylov"]


def test_a_face_whose_dense_factor_is_cheap_is_not_ordered(monkeypatch):
    monkeypatch.setattr("pmmcli.kkt.factors.Analysis", Mock(side_effect=AssertionError))
    face = sparse(scattered(5000, 500, 10)[0])
    kkt = KKTSolver(np.ones(500), None, face, Settings(), Monitor(Settings()))
    assert kkt.update_within(1e12, np.ones(500), np.ones(5000), None)


def test_cg_does_not_slow_down_where_the_features_begin_to_outnumber_the_samples():
    tall, wide = (scattered_ridge_fit(samples, 6000, 15).iterations["krylov"] for samples in (6200, 5800))
    assert 0 < wide < 1.5 * tall


def test_a_few_constraints_leave_a_large_smooth_fit_to_cg():
    problem = pmmcli.load(scattered(6000, 4000, 6), "logistic", l2=1e-4, constraints="x1 + x2 + x3 = 1; x2 <= x4")
    result = pmmcli.solve(problem, polish=False)
    assert result.status == "optimal" and not result.iterations["factorizations"]
    assert result.model["coef"][:3].sum() == pytest.approx(1, abs=1e-5)
