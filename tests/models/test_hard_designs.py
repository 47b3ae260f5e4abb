"""Ordinary data that is hard in double precision, and fits that have no answer."""

import numpy as np
import pytest
from sklearn.linear_model import QuantileRegressor
from sklearn.preprocessing import PolynomialFeatures

from pmmcli import InputError, load, predict, solve

rng = np.random.default_rng(0)
YEARS = np.arange(1980.0, 2025)
TREND = 50 + 5 * np.sin(YEARS / 7) + rng.normal(size=45)
START = np.round(1.7e12 + 3e10 * rng.random(60))
DURATION = rng.integers(50, 900, 60)
LOAD = 0.01 * DURATION + rng.normal(size=60)


def fitted(X, y, model, **params):
    result = solve(load((X, y), model, **params))
    assert result.status == "optimal", result.message
    return result


@pytest.mark.parametrize("model", ["lasso", "quantile", "huber", "cvar-regression"])
@pytest.mark.parametrize("degree", [3, 4, 5])
def test_a_polynomial_in_the_calendar_year(model, degree):
    raw, centred = (fitted(t[:, None], TREND, model, degree=degree) for t in (YEARS, (YEARS - 2002) / 22))
    assert raw.objective == pytest.approx(centred.objective, rel=1e-5)
    assert predict(raw, YEARS[:, None]) == pytest.approx(predict(centred, (YEARS[:, None] - 2002) / 22), abs=1e-2)


def test_a_polynomial_that_double_precision_cannot_hold():
    with pytest.raises(InputError, match="collinear"):
        load((YEARS[:, None], TREND), "lasso", degree=9)


@pytest.mark.parametrize(
    "params", [{}, {"l1": 0.01}, {"l2": 0.1}, {"coef_upper": 0.005}, {"l1": 1e-3, "standardize": True}], ids=str
)
def test_start_and_end_in_milliseconds(params):
    """The same fit in the start and the duration, where the coefficients are (-b + a tiny one, b)."""
    result = fitted(np.c_[START, START + DURATION], LOAD, "quantile", **params)
    b = 0 if params.get("standardize") else result.model["coef"][1]
    easy = fitted(np.c_[(START - 1.7e12) / 1e10], LOAD - b * DURATION, "quantile")
    penalty = 2 * params.get("l1", 0) * b + params.get("l2", 0) * b * b
    assert result.objective == pytest.approx(easy.objective + penalty, rel=1e-3 if b == 0 else 1e-6)
    assert b == pytest.approx(0 if params.get("standardize") else min(0.01, params.get("coef_upper", 1)), abs=2e-3)


@pytest.mark.parametrize("gap", [1e-6, 1e-8, 1e-10])
def test_the_signal_is_in_the_difference_of_twin_columns(gap):
    a, b, noise = np.random.default_rng(1).normal(size=(3, 50))
    X = np.c_[a, a + gap * b]
    expected = fitted(np.c_[a, (X[:, 1] - a) / gap], b + 0.1 * noise, "lasso").objective
    assert fitted(X, b + 0.1 * noise, "lasso").objective == pytest.approx(expected, rel=1e-7)


def test_a_warm_start_is_carried_between_bases():
    given = fitted(YEARS[:, None], TREND, "lasso", degree=4, l2=1e9, standardize=True)
    problem = load((YEARS[:, None], TREND), "lasso", degree=4, l1=1e-12)
    assert solve(problem, warm_start=given).objective == pytest.approx(solve(problem).objective, rel=1e-6)


def test_a_column_that_is_constant_but_for_rounding():
    shares = rng.dirichlet([1, 1, 1], 60)
    X = np.c_[DURATION, shares.sum(axis=1)]
    assert np.ptp(X[:, 1]) > 0
    result = fitted(X, LOAD, "lasso", l1=0.01, standardize=True)
    assert result.model["coef"][1] == 0
    assert result.objective == pytest.approx(fitted(X[:, :1], LOAD, "lasso", l1=0.01, standardize=True).objective)


@pytest.mark.parametrize("quantile", [1e-8, 1e-7, 1 - 1e-8])
def test_an_objective_far_below_tol_is_right_relatively(quantile):
    X = np.c_[DURATION / 100]
    edge = QuantileRegressor(quantile=1e-3 if quantile < 0.5 else 1 - 1e-3, alpha=0).fit(X, LOAD)
    expected = min(quantile, 1 - quantile) * abs(LOAD - edge.predict(X)).mean()
    assert fitted(X, LOAD, "quantile", quantile=quantile).objective == pytest.approx(expected, rel=1e-4)


def test_a_quantile_fit_has_the_digits_of_a_simplex():
    theirs = QuantileRegressor(quantile=0.23, alpha=0).fit(DURATION[:, None], LOAD)
    ours = fitted(DURATION[:, None], LOAD, "quantile", quantile=0.23).model
    assert [ours["intercept"], *ours["coef"]] == pytest.approx([theirs.intercept_, *theirs.coef_], rel=1e-11)


def classes(rare):
    """The third feature marks a few samples, all of one class."""
    X = np.c_[rng.normal(size=(3000, 2)), np.arange(3000) < rare]
    return X, 1.0 * ((X[:, 0] + rng.logistic(size=3000) > 0) | (X[:, 2] > 0))


@pytest.mark.parametrize("params", [{}, {"l2": 0.1, "penalty_factors": "1,1,0"}, {"coef_lower": 0}], ids=str)
@pytest.mark.parametrize("rare", [1, 40])
def test_partly_separable_data_has_no_fit(rare, params):
    with pytest.raises(InputError, match=f"{rare} of the 3000 samples are separable by x3.*l2="):
        solve(load(classes(rare), "logistic", **params))


@pytest.mark.parametrize("params", [{"l1": 1e-5}, {"coef_upper": 30}, {"constraints": "x3 <= 9 x1"}], ids=str)
def test_a_penalty_or_a_limit_gives_it_one(params):
    assert fitted(*classes(40), "logistic", **params).model["coef"][2] > 3


@pytest.mark.parametrize("model", ["logistic", "svm"])
def test_a_class_without_weight(model):
    with pytest.raises(InputError, match="class 0 has no weight"):
        load(([[1], [2], [3]], [0, 1, 1]), model, weights=[0, 1, 1], l2=1)


@pytest.mark.parametrize("fill", ["9.96921e+36", "-3.4028235e38", "1e20"])
@pytest.mark.parametrize("lines", ["x,y|1,2|2,{}|3,5|4,7", "x,y|1,2|{},3|3,5|4,7", "2 1:1|3 1:2|{} 1:3|5 1:4"])
def test_a_fill_value_is_named_by_its_line(pmm, tmp_path, lines, fill):
    (tmp_path / "data").write_text(lines.format(fill).replace("|", "\n"))
    assert pmm("solve", "data", "--model", "quantile").refused("line 3", "is a code")
    assert pmm("solve", "data", "--model", "quantile", "-p", "missing=drop-rows", "--json").json["size"]["hinges"] == 3


@pytest.mark.parametrize("l1", [0, 0.1])
def test_a_precise_fit_on_a_column_in_huge_units(l1):
    y = (START - 1.7e12) / 1e5 + LOAD
    easy = fitted((START[:, None] - 1.7e12) / 1e10, y, "lasso", l1=l1 / 1e10)
    assert fitted(START[:, None], y, "lasso", l1=l1).objective == pytest.approx(easy.objective, rel=1e-7)


@pytest.mark.parametrize("method", ["auto", "newton", "interior"])
@pytest.mark.parametrize("l2", [1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize("seed", range(3))
def test_a_close_fit_hides_no_slope_that_the_samples_cannot_see(seed, l2, method):
    """With more columns than samples, the penalty alone settles the fit, and its slope is below the rounding."""
    rng = np.random.default_rng(seed)
    X = rng.integers(0, 4, (8, 12)) + np.repeat([0, 50, 2e3, 1e6], 3)
    y = 4e5 * rng.normal(size=8)
    U, sigma, _ = np.linalg.svd(X, full_matrices=False)
    least = l2 / 2 * np.sum((U.T @ y) ** 2 / (sigma**2 + 8 * l2))
    result = solve(load((X, y), "lasso", l1=0, l2=l2, intercept=False), method=method)
    assert result.status == "stalled" or result.objective == pytest.approx(least, rel=1e-4)


def bounded_near_a_million(seed):
    rng = np.random.default_rng(seed)
    X = (rng.random((120, 3)) < 0.2) + np.array([1e6, 0, 1e6])
    return X, np.where(rng.random(120) < 0.4 + 0.2 * X[:, 1], 1, -1)


BOUNDED_SVM = {"intercept": False, "l1": 0.01, "l2": 1e-4, "squared": True, "coef_lower": 0}


@pytest.mark.parametrize("seed", range(8))
def test_bounded_coefficients_of_huge_columns_give_the_reported_objective(seed):
    X, y = bounded_near_a_million(seed)
    result = solve(load((X, y), "svm", **BOUNDED_SVM), method="interior")
    coef = result.model["coef"]
    value = np.mean(np.maximum(1 - y * (X @ coef), 0) ** 2) + 0.01 * abs(coef).sum() + 1e-4 / 2 * coef @ coef
    assert (result.status, result.objective) == ("optimal", pytest.approx(value, rel=1e-5))


@pytest.mark.parametrize("seed", [8, 43, 64])
def test_the_intercept_makes_up_for_the_rounding_of_the_coefficients(seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(0, 4, (30, 3)) + np.array([1e6, 2000, 50])
    y = rng.normal(size=30) + 3 * (X[:, 0] - 1e6)
    result = solve(load((X, y), "quantile", degree=2, coef_upper=[1, 1, 1, np.inf, 1, 1, 1, 1, 2, np.inf]))
    fit = PolynomialFeatures(2).fit_transform(X).astype(np.longdouble) @ result.model["coef"]
    assert result.objective == pytest.approx(float(abs(y - fit - result.model["intercept"]).mean() / 2), rel=1e-5)


@pytest.mark.parametrize(("shift", "code"), [(1e-6, 0), (10.0, 1)])
def test_a_stored_intercept_may_differ_by_the_rounding_of_its_terms(pmm, tmp_path, shift, code):
    import h5py

    np.savez(tmp_path / "d.npz", X=np.c_[START, START + DURATION], y=DURATION / 100)
    assert pmm("solve", "d.npz", "--model", "quantile", "-o", "s.h5").code == 0
    with h5py.File(tmp_path / "s.h5", "a") as file:
        file["model/intercept"][()] += shift
    assert pmm("check", "s.h5").code == code


def test_a_solution_with_unscaled_bounds_is_still_confirmed(pmm, tmp_path):
    import h5py

    X, y = bounded_near_a_million(0)
    np.savez(tmp_path / "d.npz", X=X, y=y)
    params = [f"-p{name}={value}" for name, value in BOUNDED_SVM.items()]
    assert pmm("solve", "d.npz", "--model", "svm", *params, "-pbasis=unscaled", "-o", "s.h5").code == 0
    with h5py.File(tmp_path / "s.h5", "a") as file:
        file.attrs["summary"] = file.attrs["summary"].replace('"unscaled"', '"auto"')
    assert pmm("check", "s.h5").code == 1
    with h5py.File(tmp_path / "s.h5", "a") as file:
        file.attrs["rules"] = 2
    assert pmm("check", "s.h5").code == 0


@pytest.mark.parametrize("seed", range(4))
def test_bounded_coefficients_of_a_tiny_target_give_the_reported_objective(seed):
    rng = np.random.default_rng(seed)
    X = np.eye(3)[rng.integers(3, size=30)] * [1e5, 1e-4, 0.1]
    y = 1e-5 * rng.integers(0, 4, 30) * np.where(X[:, 0], 0.5, 1)
    result = solve(load((X, y), "huber", degree=2, l2=0.1, delta=10, coef_lower=0), method="interior")
    coef = result.model["coef"]
    fit = PolynomialFeatures(2).fit_transform(X) @ coef + result.model["intercept"]
    value = np.mean((y - fit) ** 2) / 2 + 0.1 / 2 * coef @ coef
    assert (result.status, result.objective) == ("optimal", pytest.approx(value, rel=1e-4, abs=0))


@pytest.mark.parametrize("method", ["auto", "interior"])
@pytest.mark.parametrize("seed", range(10))
def test_the_worst_residuals_of_a_wide_fit_vanish(seed, method):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(30, 40)), 8 * rng.normal(size=30)
    result = solve(load((X, y), "cvar-regression", k=8, intercept=True), method=method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-5))


@pytest.mark.parametrize("seed", range(5))
def test_a_wide_fit_without_an_intercept_copes_with_columns_near_a_million(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(12, 20)) + 1e6 * (rng.random(20) < 0.5)
    y = rng.normal(size=12)
    U, sigma, _ = np.linalg.svd(X, full_matrices=False)
    least = 1e-3 / 2 * np.sum((U.T @ y) ** 2 / (sigma**2 + 12 * 1e-3))
    assert fitted(X, y, "lasso", l1=0, l2=1e-3, intercept=False).objective == pytest.approx(least, rel=1e-5)
    assert fitted(X, y, "lasso", l1=1e-2, l2=1e-3, intercept=False).objective > least


@pytest.mark.parametrize("model", ["lasso", "quantile"])
@pytest.mark.parametrize("offset", [1e6, 1e9])
@pytest.mark.parametrize("seed", range(4))
def test_constraints_on_the_intercept_hold_beside_columns_far_from_zero(seed, offset, model):
    """At the larger offset the rows are nearly lost to rounding, and a stall is honest."""
    rng = np.random.default_rng(seed)
    X = offset * (1e-6 * rng.normal(size=(40, 2)) + [1, 2])
    y = X @ [500.0, -250.0] + 1e3 * rng.normal(size=40)
    result = solve(load((X, y), model, l1=0, constraints=["intercept + x1 = 501", "intercept + x2 >= -249"]))
    assert result.status == "optimal" or (result.status, offset) == ("stalled", 1e9)
    if result.status == "stalled":
        return
    coef, intercept = result.model["coef"], result.model["intercept"]
    assert intercept + coef[0] == pytest.approx(501, abs=1e-4)
    assert intercept + coef[1] >= -249 - 1e-4
    misfit = y - X @ coef - intercept
    assert result.objective == pytest.approx(np.mean(misfit**2 if model == "lasso" else abs(misfit)) / 2, rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_a_slack_constraint_on_the_intercept_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(0, 4, (30, 12)) + np.repeat([0, 50, 1e6], 4)
    y = np.where(X[:, 0] - X[:, 9] + 1e6 + 0.3 * rng.normal(size=30) > 0, 1, -1)
    free = fitted(X, y, "svm", l1=1e-4, squared=True)
    limit = "intercept >= -1" if free.model["intercept"] > 0 else "intercept <= 1"
    held = fitted(X, y, "svm", l1=1e-4, squared=True, constraints=limit)
    assert held.objective == pytest.approx(free.objective, rel=1e-5)
