"""Group screening of a fused lasso, beside Clarabel and the solve on all columns."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import pmmcli
from pmmcli.presolve.detection import structure_of
from pmmcli.strategies.differences import Differences

RNG = np.random.default_rng(3)
X = RNG.normal(size=(60, 576))
Y = X[:, 100:106].sum(axis=1) + RNG.normal(size=60)
CHAIN = sp.csr_array(np.diff(np.eye(576), axis=0))
LOSSES = {
    "lasso": (Y, lambda fit: cp.sum_squares(Y - fit) / 2),
    "quantile": (Y, lambda fit: cp.norm1(Y - fit) / 2),
    "svm": (np.sign(Y), lambda fit: cp.sum(cp.pos(1 - cp.multiply(np.sign(Y), fit)))),
    "logistic": (np.sign(Y), lambda fit: cp.sum(cp.logistic(-cp.multiply(np.sign(Y), fit)))),
}


def is_screened(result):
    return result.status == "optimal" and all("group screening" in stage["within"] for stage in result.stages)


@pytest.mark.parametrize("model", LOSSES)
@pytest.mark.parametrize(("l1", "tv", "lower"), [(0.08, 0.05, -np.inf), (0.002, 0.05, -np.inf), (0.03, 0.1, 0.0)])
def test_a_wide_fused_lasso_is_screened(model, l1, tv, lower):
    y, loss = LOSSES[model]
    coef, intercept = cp.Variable(576, nonneg=lower == 0), cp.Variable()
    objective = loss(X @ coef + intercept) / 60 + l1 * cp.norm1(coef) + tv * cp.norm1(cp.diff(coef))
    result = pmmcli.solve(pmmcli.load((X, y), model, l1=l1, tv=tv, coef_lower=lower))
    assert is_screened(result)
    assert result.objective == pytest.approx(cp.Problem(cp.Minimize(objective)).solve(solver=cp.CLARABEL), rel=1e-6)


@pytest.mark.parametrize(
    "params",
    [{"group_l2": 0.1, "feature_groups": np.arange(576) // 4}, {"l1": 0.2, "constraints": "x1 + x400 >= 1"}],
    ids=["groups", "a row that the first columns cannot meet"],
)
def test_further_terms_leave_the_answer_as_it_is_on_all_columns(params):
    problem = pmmcli.load((X, Y), "lasso", tv=0.2, **params)
    screened, whole = (pmmcli.solve(problem, sieve=sieve) for sieve in ("auto", "off"))
    assert screened.status == "optimal" and "group screening" in screened.stages[0]["within"]
    assert screened.objective == pytest.approx(whole.objective, rel=1e-6)


def test_differences_are_found_among_samples_in_a_plain_problem():
    L = sp.vstack([X / 60, 0.1 * CHAIN])
    problem = pmmcli.Problem(L=L, L0=np.append(-Y / 60, np.zeros(575)), D=np.full(576, 0.15))
    result = pmmcli.solve(problem)
    assert is_screened(result)
    assert result.objective == pytest.approx(pmmcli.solve(problem, sieve="off").objective, rel=1e-6)


def test_centred_samples_are_no_differences():
    wide = RNG.normal(size=(40, 30))
    assert not structure_of(pmmcli.Problem(C=wide - wide.mean(axis=1, keepdims=True))).differences


def test_a_denoised_signal_is_not_screened():
    noisy = RNG.normal(size=576)
    result = pmmcli.solve(pmmcli.Problem(Q=sp.eye_array(576), c=-noisy, L=CHAIN, D=np.full(576, 0.5)))
    assert result.status == "optimal" and "group screening" not in result.stages[0]["within"]


def test_levelling_spreads_a_peak_as_far_as_the_slopes_allow():
    differences = Differences(pmmcli.Problem(L=np.diff(np.eye(5), axis=0)), np.ones(5))
    need, v = np.array([0, 0, 5.0, 0, 0]), np.zeros(4)
    differences.level(need, v, np.ones(5, bool))
    assert need == pytest.approx([0.5, 0.5, 3, 0.5, 0.5])
    assert v == pytest.approx([0.5, 1, -1, -0.5])
