"""The models on samples, against scikit-learn, closed forms and other solvers."""

import h5py
import numpy as np
import pytest
from sklearn.linear_model import ElasticNet, LogisticRegression, QuantileRegressor
from sklearn.preprocessing import PolynomialFeatures
from sklearn.svm import SVC

import pmmcli
from pmmcli.models.regression.monomials import monomials
from tests.support import DATA, peer_optimum, write_samples

rng = np.random.default_rng(0)
X = rng.normal(size=(120, 6))
TRUE = np.array([2.0, -1.0, 0, 0, 0.5, 0])
Y = X @ TRUE + 1 + 0.5 * rng.normal(size=120)
LABELS = np.where(Y + rng.normal(size=120) > 1, 7, 3)


@pytest.fixture
def fit(tmp_path):
    def fitted(model, X=X, y=Y, settings=(), **params):
        problem = pmmcli.load(write_samples(tmp_path / "samples.csv", X, y), model, **params)
        result = pmmcli.solve(problem, **{"tol": 1e-9} | dict(settings))
        assert result.status == ("stationary" if params.get("trim") else "optimal")
        return result

    return fitted


def same_fit(result, estimator, tolerance=1e-4):
    ours = np.append(result.model["coef"], result.model["intercept"])
    return ours == pytest.approx(np.append(estimator.coef_, estimator.intercept_), abs=tolerance)


@pytest.mark.parametrize("method", ["active-set", "interior", "prox-ssn"])
@pytest.mark.parametrize("solver", ["direct", "krylov"])
def test_four_models_against_scikit_learn(fit, method, solver):
    how = {"method": method, "linear_solver": solver}
    quantile = fit("quantile", settings=how, quantile=0.73, l1=0.05)
    assert same_fit(quantile, QuantileRegressor(quantile=0.73, alpha=0.05).fit(X, Y))
    assert quantile.model["coef"][2] == 0
    assert bool(quantile.iterations["krylov"]) == (solver == "krylov")
    lasso = fit("lasso", settings=how, l1=0.06, l2=0.04)
    assert same_fit(lasso, ElasticNet(0.1, l1_ratio=0.6, tol=1e-12).fit(X, Y))
    svm = fit("svm", y=LABELS, settings=how, l2=0.05)
    assert same_fit(svm, SVC(C=1 / (120 * 0.05), kernel="linear", tol=1e-9).fit(X, LABELS))
    logistic = fit("logistic", y=LABELS, settings=how, l2=0.05, class_weight="balanced")
    assert same_fit(logistic, LogisticRegression(C=1 / 6, class_weight="balanced", tol=1e-12).fit(X, LABELS))


@pytest.mark.parametrize("model", ["quantile", "lasso", "svm", "logistic"])
def test_weights_count_like_repeated_rows(fit, tmp_path, model):
    counts, y = np.arange(120) % 3, Y if model in ("quantile", "lasso") else LABELS
    np.save(tmp_path / "weights.npy", counts)
    weighted = fit(model, y=y, weights=tmp_path / "weights.npy", l1=0.01, standardize=True)
    repeated = fit(model, X.repeat(counts, axis=0), y.repeat(counts), l1=0.01, standardize=True)
    assert weighted.objective == pytest.approx(repeated.objective, rel=1e-7)


@pytest.mark.parametrize("model", ["quantile", "lasso", "svm", "logistic", "cvar-regression"])
def test_awkward_columns_solve_like_clean_ones(fit, model):
    y = LABELS if model in ("svm", "logistic") else Y
    awkward = np.column_stack([X * [1e-8, 1e8, 1, 1, 1, 1] + [0, 0, 1e7, 0, 0, 0], X[:, 3], np.full(120, 5.0), 0 * Y])
    clean, result = (fit(model, design, y, intercept=True, settings={"tol": 1e-7}) for design in (X, awkward))
    assert result.objective == pytest.approx(clean.objective, rel=2e-6)


def test_monomials_are_in_the_order_of_scikit_learn():
    assert monomials(X[:5, :3], 4) == pytest.approx(PolynomialFeatures(4).fit_transform(X[:5, :3]))


def test_separable_classes_get_the_remedy(fit):
    with pytest.raises(pmmcli.InputError, match=r"separable.*l2"):
        fit("logistic", y=np.sign(X[:, 0]))
    assert fit("logistic", y=np.sign(X[:, 0]), l2=1e-4).model["coef"][0] > 5


@pytest.mark.parametrize("settings", [{}, {"method": "active-set"}, {"linear_solver": "krylov"}], ids=str)
def test_total_variation_over_a_mask(settings):
    problem = pmmcli.load(DATA / "scans.h5", "lasso", l1=0.02, tv=0.03)
    result = pmmcli.solve(problem, tol=1e-8, **settings)
    with h5py.File(DATA / "scans.h5") as file:
        volume, residuals = np.full(file["mask"].shape, np.nan), file["X"][:] @ result.model["coef"] - file["y"][:]
        volume[file["mask"][:] == 1] = result.model["coef"]
    variation = sum(np.nansum(abs(np.diff(volume, axis=axis))) for axis in range(3))
    stated = (
        np.mean((residuals + result.model["intercept"]) ** 2) / 2 + 0.02 * np.nansum(abs(volume)) + 0.03 * variation
    )
    assert result.objective == pytest.approx(stated) == pytest.approx(peer_optimum(problem))


@pytest.mark.parametrize("k", [1, 30, 120])
@pytest.mark.parametrize(
    "settings",
    [{"method": method} for method in ("dual-alm", "active-set", "interior")]
    + [{"method": "dual-alm"} | more for more in ({"sieve": "on"}, {"preset": "paper"}, {"linear_solver": "krylov"})],
    ids=str,
)
def test_cvar_regression(fit, tmp_path, k, settings):
    result, design = fit("cvar-regression", settings=settings, k=k, l1_scale=1e-3, degree=2), monomials(X, 2)
    coef, l1 = result.model["coef"], k * 1e-3 * abs(design.T @ Y).max()
    assert result.objective == pytest.approx(np.sort(abs(design @ coef - Y))[-k:].sum() + l1 * abs(coef).sum())
    problem = pmmcli.load(tmp_path / "samples.csv", "cvar-regression", k=k, l1=l1, degree=2)
    assert result.objective == pytest.approx(peer_optimum(problem))


def test_trimming_recovers_a_planted_model_where_the_convex_fit_does_not(fit):
    y = X @ TRUE + 0.01 * np.sin(np.arange(120))
    y[X[:, 0] > 0.6] += 100
    convex, trimmed = (
        fit("cvar-regression", y=y, k=60),
        fit("cvar-regression", y=y, k=80, trim=40, settings={"tol": 1e-7}),
    )
    assert abs(convex.model["coef"] - TRUE).max() > 1
    assert trimmed.model["coef"] == pytest.approx(TRUE, abs=0.02)
    assert trimmed.objective == pytest.approx(np.sort(abs(X @ trimmed.model["coef"] - y))[-80:-40].sum())
    assert (np.diff([row["objective"] for row in trimmed.log]) <= 0).all()
