"""Group screening of fused lassos, of portfolios under a cone and of wide LPs, beside peers and the whole solve."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment

import pmmcli
from benchmarks.problems import market
from pmmcli.optimality.certificates import Certificates
from pmmcli.optimality.residuals import OptimalityTest
from pmmcli.presolve.detection import structure_of
from pmmcli.presolve.differences import Differences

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


RETURNS = 0.01 * (RNG.normal(size=(120, 1)) + RNG.normal(size=(120, 450))) + RNG.uniform(0, 1e-3, 450)
EVEN_RISK = RETURNS.mean(axis=1).var(ddof=1)


@pytest.mark.parametrize(
    "limits",
    [{}, {"min_weight": -0.1, "max_leverage": 1.6}, {"current": "equal", "max_turnover": 0.3}, {"max_weight": 0.008}],
    ids=["plain", "leverage", "turnover", "caps that the first columns cannot fill"],
)
def test_a_portfolio_under_a_cone_is_solved_on_few_assets(limits):
    problem = pmmcli.load(RETURNS, "variance-portfolio", max_risk=0.95 * EVEN_RISK, **limits)
    w = cp.Variable(450, bounds=[limits.get("min_weight", 0), limits.get("max_weight", 1)])
    rows = [cp.sum(w) == 1, cp.norm((RETURNS - RETURNS.mean(axis=0)) @ w) <= np.sqrt(119 * 0.95 * EVEN_RISK)]
    rows += [cp.norm1(w) <= limits.get("max_leverage", 9), cp.norm1(w - 1 / 450) <= limits.get("max_turnover", 9)]
    expected = cp.Problem(cp.Maximize(1e3 * RETURNS.mean(axis=0) @ w), rows).solve(solver=cp.CLARABEL) / 1e3
    result = pmmcli.solve(problem, tol=1e-8, sieve="on")
    assert is_screened(result) and result.objective == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("limits", [{"max_risk": EVEN_RISK / 100}, {"max_risk": EVEN_RISK, "max_weight": 0.002}])
def test_a_conflict_among_few_assets_is_proved_for_all(limits):
    result = pmmcli.solve(problem := pmmcli.load(RETURNS, "variance-portfolio", **limits), sieve="on")
    assert result.status == pmmcli.solve(problem, sieve="off").status == "infeasible"
    assert Certificates(OptimalityTest(problem), 1e-6).proves_infeasible(result.certificate)
    assert all("group screening" in stage["within"] for stage in result.stages)


def test_bounds_at_zero_screen_a_total_variation_without_l1():
    problem = pmmcli.load((X - X.mean(axis=1, keepdims=True), Y), "lasso", tv=0.5, coef_lower=0)
    screened, whole = (pmmcli.solve(problem, sieve=sieve) for sieve in ("auto", "off"))
    assert is_screened(screened) and screened.objective == pytest.approx(whole.objective, rel=1e-6)


@pytest.mark.parametrize(("periods", "assets", "pays"), [(40, 450, False), (400, 1000, True)])
def test_a_cone_is_screened_where_small_solves_cost_less_than_the_whole(periods, assets, pays):
    rng = np.random.default_rng(0)
    returns = 0.01 * rng.normal(size=(periods, assets)) + rng.uniform(0, 1e-3, assets)
    assert is_screened(pmmcli.solve(pmmcli.load(returns, "variance-portfolio", max_risk=2e-5))) == pays


def transport(sources, sinks, costs):
    rows = [sp.kron(sp.eye_array(sources), np.ones((1, sinks))), sp.kron(np.ones((1, sources)), sp.eye_array(sinks))]
    b = np.append(np.full(sources, sinks), np.full(sinks, sources))
    return pmmcli.Problem(c=costs.ravel(), A=sp.vstack(rows), b=b, lb=0)


@pytest.mark.parametrize(
    "costs",
    [RNG.random((500, 500)), RNG.integers(9, size=(500, 500)), RNG.random((500, 500)) + np.arange(500)],
    ids=["uniform", "tied", "the cheapest columns miss most rows"],
)
def test_a_wide_lp_is_solved_on_a_few_of_its_columns(costs):
    result = pmmcli.solve(transport(500, 500, costs), tol=1e-8)
    assert is_screened(result) and sum(stage["solves"] for stage in result.stages) <= 6
    assert result.objective == pytest.approx(500 * costs[linear_sum_assignment(costs)].sum(), rel=1e-7, abs=1e-6)


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_verdicts_on_a_wide_lp(status):
    A = np.random.default_rng(0).random((10, 30000))
    b = np.ones(10)
    c = np.ones(30000)
    if status == "infeasible":
        A[1], b[1] = A[2] + A[3], 3
    else:
        A[:, -1], c[-1] = -A[:, 0], -2
    result = pmmcli.solve(pmmcli.Problem(c=c, A=A, b=b, lb=0))
    assert (result.status, result.stages[0]["within"]) == (status, ["group screening"])


def test_a_plan_over_several_periods_is_solved_whole():
    result = pmmcli.solve(pmmcli.load(market(600, 80), "multiperiod-portfolio", window=104, step=26, l1=1e-3, tv=1e-3))
    assert (result.status, result.stages[0]["within"]) == ("optimal", [])
