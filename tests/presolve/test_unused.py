"""Variables that occur in no row, as most of those of hashed features do."""

import numpy as np
import pytest
import scipy.sparse as sp

import pmmcli

HASHES = 20000
USED = np.arange(40) * 499


def hashed(X):
    X = sp.csr_array(X)
    return sp.csr_array((X.data, USED[X.indices], X.indptr), shape=(X.shape[0], HASHES))


@pytest.fixture
def samples():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, len(USED))) * (rng.random((300, len(USED))) < 0.2)
    return X, np.sign(X.sum(axis=1) + rng.normal(size=300))


@pytest.mark.parametrize("model", ["logistic", "svm", "lasso", "quantile"])
@pytest.mark.parametrize("penalties", [{"l1": 0, "l2": 0.01}, {"l1": 0.003}, {"l1": 0.003, "l2": 0.01}], ids=str)
def test_a_fit_on_hashed_features_is_that_on_the_used_ones(samples, model, penalties):
    X, y = samples
    expected = pmmcli.solve(pmmcli.load((X, y), model, **penalties), tol=1e-9)
    found = pmmcli.solve(pmmcli.load((hashed(X), y), model, **penalties), tol=1e-9)
    assert found.objective == pytest.approx(expected.objective, rel=1e-7)
    assert len(found.x) == HASHES + 1 and not np.delete(found.model["coef"], USED).any()
    assert all(stage["within"][0] == "presolve" for stage in found.stages)


def test_a_cost_a_bound_or_a_coupling_keeps_a_variable_that_is_in_no_row(samples):
    X, y = samples
    c, lb, ub = np.zeros(HASHES), np.full(HASHES, -np.inf), np.full(HASHES, np.inf)
    c[1], lb[2], ub[3] = 5, 7, -9
    ridge = np.isin(np.arange(HASHES), [*USED, 1, 2, 3, 4]).astype(float)
    Q = sp.diags_array(ridge) + sp.csr_array(([0.5, 0.5], ([2, 4], [4, 2])), shape=(HASHES, HASHES))
    result = pmmcli.solve(pmmcli.Problem(c=c, Q=Q, F=hashed(X), F0=-y, loss="squared", lb=lb, ub=ub), tol=1e-9)
    assert result.stages[0]["within"][0] == "presolve"
    assert result.x[1:6] == pytest.approx([-5, 7, -9, -3.5, 0])
    assert result.x[USED] == pytest.approx(np.linalg.solve(X.T @ X + np.eye(len(USED)), X.T @ y))


def test_a_path_on_hashed_features(samples):
    X, y = samples
    values = [0.03, 0.01, 0.003]
    expected, found = (pmmcli.path((M, y), "svm", over="l1", values=values) for M in (X, hashed(X)))
    assert [step.result.objective for step in found] == pytest.approx([s.result.objective for s in expected], rel=1e-5)
