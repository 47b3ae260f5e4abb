"""Group lassos, isotropic variation, and portfolios with given moments or limits on a deviation, beside Clarabel."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import pmmcli
from pmmcli.estimators import Lasso
from tests.support import ROOT

RNG = np.random.default_rng(1)
X = RNG.normal(size=(80, 9))
Y = X[:, [0, 4, 8]] @ [2, -1, 1] + RNG.normal(size=80)
LABELS = list("abcdabcda")
R = RNG.normal(0.002, 0.02, (60, 5)) + RNG.normal(0, 0.02, (60, 1))
INDEX = R.mean(axis=1) + RNG.normal(0, 0.002, 60)
FRAME = pd.DataFrame(R, columns=list("vwxyz"))
pytestmark = pytest.mark.filterwarnings("ignore:(invalid value|overflow) encountered in reduce")


def solved(data, model, **params):
    result = pmmcli.solve(pmmcli.load(data, model, **params), tol=1e-9)
    assert result.status == "optimal"
    return result


def least(objective, rows=()):
    return cp.Problem(cp.Minimize(objective), list(rows)).solve(solver=cp.CLARABEL)


def penalty(coef, labels):
    return sum(
        np.sqrt(len(group)) * cp.norm(coef[group]) for group in pd.Series(labels).groupby(labels).indices.values()
    )


@pytest.mark.parametrize(
    ("model", "params", "y", "loss"),
    [
        ("lasso", {}, Y, lambda fit: cp.sum_squares(Y - fit) / 160),
        ("quantile", {}, Y, lambda fit: cp.mean(cp.abs(Y - fit)) / 2),
        ("huber", {"delta": 1}, Y, lambda fit: cp.mean(cp.huber(Y - fit)) / 2),
        ("svm", {}, np.sign(Y), lambda fit: cp.mean(cp.pos(1 - cp.multiply(np.sign(Y), fit)))),
        ("logistic", {}, np.sign(Y), lambda fit: cp.mean(cp.logistic(-cp.multiply(np.sign(Y), fit)))),
        ("poisson", {}, abs(Y).round(), lambda fit: cp.mean(cp.exp(fit) - cp.multiply(abs(Y).round(), fit))),
        ("cvar-regression", {"k": 4, "intercept": True}, Y, lambda fit: cp.sum_largest(cp.abs(Y - fit), 4)),
    ],
)
def test_every_regression_takes_groups(model, params, y, loss):
    coef, intercept = cp.Variable(9), cp.Variable()
    expected = least(loss(X @ coef + intercept) + 0.1 * penalty(coef, LABELS) + 0.01 * cp.norm1(coef))
    result = solved((X, y), model, group_l2=0.1, l1=0.01, feature_groups=LABELS, **params)
    assert result.objective == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "active-set"])
def test_a_wide_fit_is_screened_and_its_zeros_are_exact(method):
    wide = np.random.default_rng(0).normal(size=(40, 600))
    y = wide[:, :6].sum(axis=1)
    problem = pmmcli.load((wide, y), "lasso", group_l2=0.3, coef_upper=0.5, feature_groups=np.arange(600) // 3)
    screened, whole = (pmmcli.solve(problem, tol=1e-9, sieve=sieve, method=method) for sieve in ("auto", "off"))
    assert screened.objective == pytest.approx(whole.objective, rel=1e-8)
    assert all("group screening" in stage["within"] for stage in screened.stages)
    assert 0 < screened.model["nonzeros"] == whole.model["nonzeros"] < 100


def test_a_tall_sparse_group_lasso_is_planned_on_few_columns():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2500, 450))
    y = X[:, :10].sum(axis=1) + rng.normal(size=2500)
    problem = pmmcli.load((X, y), "quantile", l1=0.02, group_l2=0.02, feature_groups=np.arange(450) // 5)
    result = pmmcli.solve(problem)
    assert result.status == "optimal" and result.stages[0]["within"] == ["group screening"]
    assert np.flatnonzero(result.model["coef"]).tolist() == list(range(10))


def test_a_path_starts_where_the_first_group_enters():
    labels = [*LABELS[:-1], "alone"]
    steps = pmmcli.path((X, Y), "lasso", over="group_l2", feature_groups=labels, l1=0.1, points=5, cv=3)
    assert all(step.solved for step in steps)
    assert steps[0].result.model["nonzeros"] == 0
    below = solved((X, Y), "lasso", group_l2=0.99 * steps[0].value, l1=0.1, feature_groups=labels)
    assert below.model["nonzeros"] > 0
    assert steps[-1].cv["loss"] < steps[0].cv["loss"]


def test_groups_go_by_name_and_default_to_categories(tmp_path):
    frame = pd.DataFrame({"a": X[:, 0], "kind": RNG.choice(list("pqrs"), 80), "b": X[:, 4], "y": Y})
    (tmp_path / "groups.csv").write_text("feature,group\nb,numbers\nkind,words\na,numbers\n")

    def value(**params):
        return solved(frame, "lasso", group_l2=0.05, **params).objective

    assert value() == pytest.approx(value(feature_groups="1,2,2,2,3"))
    assert value() == pytest.approx(value(formula="y ~ a + C(kind) + b"))
    assert value() != pytest.approx(joined := value(feature_groups=[1, 2, 2, 2, 1]))
    for given in {"b": 0, "a": 0}, pd.Series({"kind": "k", "b": "n", "a": "n"}), tmp_path / "groups.csv":
        assert value(feature_groups=given) == pytest.approx(joined)
    with pytest.raises(pmmcli.InputError, match="needs 5 labels"):
        value(feature_groups="1,2,3")


def test_groups_with_classes_trimming_intervals_and_estimators(pmm):
    classes = solved((X, np.digitize(Y, [-1, 1])), "logistic", group_l2=0.08, feature_groups=LABELS)
    assert classes.model["coef"][2, 0] > 0 == classes.model["coef"][2, 1]
    problem = pmmcli.load((X, Y), "cvar-regression", k=40, trim=4, group_l2=5, feature_groups=LABELS)
    assert pmmcli.solve(problem).status == "stationary"
    assert np.flatnonzero(Lasso(l1=0, group_l2=0.4, feature_groups=LABELS).fit(X, Y).coef_).tolist() == [0, 4, 8]
    fit = [ROOT / "data/rents.csv", "--model", "quantile", "-p", "group_l2=0.1", "-p", "feature_groups=a,a,b,c,c"]
    assert pmm("solve", *fit, "--bootstrap", 3, "-o", "fit.h5").code == 0
    assert pmm("check", ROOT / "data/rents.csv", "fit.h5").code == 0


def test_isotropic_variation():
    counts = RNG.poisson(20 + 30 * (np.arange(6) > 2), (5, 6)).astype(float)
    U = cp.Variable((5, 6))
    down, right = cp.vstack([cp.diff(U, axis=0), np.zeros((1, 6))]), cp.hstack([cp.diff(U, axis=1), np.zeros((5, 1))])
    lengths = cp.norm(cp.vstack([cp.vec(down, "C"), cp.vec(right, "C")]), axis=0)
    expected = least(cp.sum(cp.kl_div(counts, U)) + 0.2 * cp.sum(lengths), [cp.sum(U) == counts.sum()])
    result = solved(counts, "poisson-deblur", psf=np.ones((1, 1)), tv=0.2, isotropic=True)
    assert result.objective == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("history", [None, FRAME])
def test_given_moments_have_a_closed_form(history, tmp_path):
    """Without bounds, the frontier is mean = b/a + sqrt((c - b^2/a) (variance - 1/a))."""
    S, mean = 2 * FRAME.cov(), FRAME.mean() + 0.001
    (a, b), (_, c) = (both := np.array([np.ones(5), mean])) @ np.linalg.solve(S, both.T)
    S.iloc[::-1].to_csv(tmp_path / "covariance.csv")
    free = {"min_weight": -np.inf, "max_weight": np.inf, "min_return": "none", "expected_returns": mean[::-1]}
    for covariance in S.iloc[::-1], tmp_path / "covariance.csv":
        result = solved(history, "variance-portfolio", covariance=covariance, max_risk=2 / a, **free)
        assert result.objective == pytest.approx(b / a + np.sqrt((c - b * b / a) / a))
        assert (result.model["variance"], result.model["assets"]) == (pytest.approx(2 / a), list("vwxyz"))
    assert solved(history, "variance-portfolio", covariance=S, **free).objective == pytest.approx(1 / a)
    low = pmmcli.solve(pmmcli.load(history, "variance-portfolio", covariance=S, max_risk=0.9 / a, **free))
    assert low.status == "infeasible"
    assert "max_risk" in low.message


@pytest.mark.parametrize("limit", [None, 0.06])
def test_tracking_error_with_probabilities(limit):
    p = np.random.default_rng(0).dirichlet(np.ones(60))
    w, level = cp.Variable(5), cp.Variable()
    risk = level + p @ cp.pos(-R @ w - level) / 0.1
    rows = [cp.sum(w) == 1, w >= 0, cp.std(R @ w - INDEX, ddof=1) <= 0.004]
    expected = -least(-p @ R @ w, [*rows, risk <= limit]) if limit else least(risk, rows)
    given = {"tail": 0.1, "min_return": "none", "benchmark": INDEX, "max_tracking_error": 0.004, "max_risk": limit}
    result = solved(R, "cvar-portfolio", probabilities=p, **given)
    assert result.objective == pytest.approx(expected, abs=1e-8)
    assert result.model["mean" if limit else "cvar"] == pytest.approx(result.objective)
    assert result.model["tracking_error"] == pytest.approx(0.004)


@pytest.mark.parametrize("model", ["cvar-portfolio", "masd-portfolio"])
def test_probabilities_are_repeated_rows_and_go_by_date(model):
    counts = 1 + np.arange(60) % 3
    dated = FRAME.set_index(pd.date_range("2020-01-01", periods=60))
    weighted = solved(dated, model, probabilities=pd.Series(counts / counts.sum(), dated.index)[::-1])
    repeated = solved(np.repeat(R, counts, axis=0), model)
    for name in "mean", "cvar", "masd", "var":
        assert weighted.model[name] == pytest.approx(repeated.model[name])


@pytest.mark.parametrize("over", ["max_risk", "min_return"])
def test_a_frontier_under_a_tracking_limit(over):
    given = {"benchmark": INDEX, "max_tracking_error": 0.005} | ({"min_return": "none"} if over == "max_risk" else {})
    steps = pmmcli.path(R, "variance-portfolio", over=over, points=4, **given)
    assert all(step.solved for step in steps)
    assert np.all(np.diff([[step.result.model[name] for step in steps] for name in ("mean", "variance")]) > 0)


@pytest.mark.parametrize(
    ("data", "model", "params", "cause"),
    [
        (FRAME, "cvar", {"max_tracking_error": 0.1}, "needs a benchmark"),
        (FRAME, "cvar", {"probabilities": np.ones(60)}, "sum to 1"),
        (FRAME, "cvar", {"probabilities": np.ones(4) / 4}, "needs 60 numbers"),
        (FRAME, "cdar", {"probabilities": np.ones(60) / 60}, "unknown parameter"),
        (FRAME, "cvar", {"expected_returns": {"v": 0.1}}, "lacks 'w'"),
        (FRAME, "variance", {"covariance": FRAME.cov().iloc[1:, 1:]}, "lacks 'v'"),
        (FRAME, "variance", {"covariance": np.tril(FRAME.cov())}, "not symmetric"),
        (FRAME, "variance", {"covariance": 2 - np.eye(5)}, "positive semidefinite"),
        (None, "variance", {"covariance": FRAME.cov()}, "a file of returns, or covariance and expected_returns"),
    ],
)
def test_bad_moments_are_refused(data, model, params, cause):
    with pytest.raises(pmmcli.InputError, match=cause):
        pmmcli.load(data, f"{model}-portfolio", **params)
