"""Counts, offsets, joint quantiles, folds in time, resamples and tables for a reader."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from sklearn import linear_model
from sklearn.model_selection import PredefinedSplit, TimeSeriesSplit, cross_val_score

import pmmcli
from pmmcli import estimators
from pmmcli.models.regression.reweighting import SampleTerms
from tests.support import DATA, METHODS, ROOT


def counts(size=300, level=0.0):
    rng = np.random.default_rng(4)
    X = rng.normal(size=(size, 3))
    return X, rng.poisson(np.exp(X @ [0.5, -0.3, 0] + level)).astype(float)


@pytest.mark.parametrize("level", [-2, 1, 12])
@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_poisson_regression_is_that_of_scikit_learn(method, level):
    X, y = counts(level=level)
    theirs = linear_model.PoissonRegressor(alpha=0.01, solver="newton-cholesky", tol=1e-12).fit(X, y)
    ours = estimators.PoissonRegressor(l2=0.01, method=method, tol=1e-8).fit(X, y)
    assert ours.result_.status == "optimal"
    assert ours.predict(X) == pytest.approx(theirs.predict(X), rel=1e-4)


def test_a_poisson_lasso_with_limits():
    X, y = counts()
    coef, intercept = cp.Variable(3), cp.Variable()
    fit = X @ coef + intercept
    objective = cp.sum(cp.exp(fit) - cp.multiply(y, fit)) / len(y) + 0.05 * cp.norm1(coef)
    least = cp.Problem(cp.Minimize(objective), [coef[0] + coef[1] <= 0]).solve(solver="CLARABEL")
    ours = pmmcli.solve(pmmcli.load((X, y), "poisson", l1=0.05, constraints="x1 + x2 <= 0"))
    assert ours.objective == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize(
    ("y", "cause"),
    [([1, 2, -1, 3], "negative"), ([0, 0, 0, 0], "every count is zero"), ([1, 2, 0, 0], "count of zero")],
)
def test_counts_without_a_best_fit_are_refused(y, cause):
    with pytest.raises(pmmcli.InputError, match=cause):
        pmmcli.solve(pmmcli.load((np.array([[0.0], [0], [1], [1]]), np.array(y, float)), "poisson"))


@pytest.mark.parametrize("model", ["quantile", "lasso", "huber", "svr", "cvar-regression"])
def test_an_offset_is_a_shift_of_the_target(model):
    X, y = counts(60)
    frame = pd.DataFrame(X, columns=["a", "b", "shift"]).assign(y=y)
    fit = pmmcli.solve(pmmcli.load(frame, model, offset="shift", l1=0.01), tol=1e-9)
    shifted = pmmcli.solve(pmmcli.load((X[:, :2], y - X[:, 2]), model, l1=0.01), tol=1e-9)
    assert fit.objective == pytest.approx(shifted.objective)
    assert pmmcli.predict(fit, frame) == pytest.approx(X[:, :2] @ fit.model["coef"] + fit.model["intercept"] + X[:, 2])
    with pytest.raises(pmmcli.InputError, match="offset"):
        pmmcli.predict(fit, frame[["a", "b"]])


def test_joint_quantiles_do_not_cross_and_are_the_best_that_do_not(pmm):
    X, y = counts(40, level=2)
    levels = np.array([0.45, 0.5, 0.55])
    B = cp.Variable((4, 3))
    fits = np.column_stack([X, np.ones(40)]) @ B
    loss = sum(cp.sum(cp.pos(y - fits[:, k]) + (q - 1) * (y - fits[:, k])) for k, q in enumerate(levels)) / 40
    least = cp.Problem(cp.Minimize(loss), [fits[:, 1:] >= fits[:, :-1]]).solve(solver="CLARABEL")
    pd.DataFrame(X).add_prefix("f").assign(y=y).to_csv("d.csv", index=False)
    words = ["d.csv", "--model", "quantile", "-p", "quantiles=0.55,0.45,0.5"]
    assert pmm("solve", *words, "--bootstrap", 5, "-o", "s.h5", "--json").json["objective"] == pytest.approx(least)
    assert pmm("predict", "s.h5", "d.csv", "-o", "p.csv", "--json").json["loss"] == pytest.approx(least)
    predictions = pd.read_csv("p.csv")
    assert list(predictions) == [f"prediction:{q}" for q in levels] and np.diff(predictions).min() > -1e-7
    assert pmm("plot", "s.h5", "-o", "p.png", "--json").json["panels"] == ["intercept", "f0", "f1", "f2"]
    assert pmm("check", "s.h5").code == 0 == pmm("path", *words, "--points", 2, "--cv", 2, "-o", "p.h5").code
    assert pmm("plot", "p.h5", "-o", "p.png").code == 0


@pytest.mark.parametrize("folds", ["ordered", "dated", "batch"])
def test_folds_in_time_or_from_a_column(folds):
    X, y = counts(90)
    frame = pd.DataFrame(X).add_prefix("f").assign(y=y)
    splitter = TimeSeriesSplit(3)
    if folds == "dated":
        frame = frame.assign(day=pd.date_range("2024-01-01", periods=90)).sample(frac=1, random_state=0)
    if folds == "batch":
        frame["batch"] = np.array(["p", "q", "r"])[np.arange(90) % 3]
        splitter = PredefinedSplit(np.arange(90) % 3)
    errors = cross_val_score(linear_model.LinearRegression(), X, y, cv=splitter, scoring="neg_mean_squared_error")
    (step,) = pmmcli.path(frame, "lasso", values=[0], cv=3, folds="batch" if folds == "batch" else "ordered")
    assert step.cv["loss"] == pytest.approx(-errors.mean() / 2)


@pytest.mark.parametrize("model", ["quantile", "lasso", "huber", "svr", "poisson", "svm", "logistic"])
def test_a_change_of_weights_is_the_fit_of_the_repeated_rows(model):
    X, y = counts(50)
    y = y > 0 if model in ("svm", "logistic") else y
    times = np.random.default_rng(0).integers(0, 3, 50)
    params = {"l1": 0.01, "l2": 0.01, "tv": 0.01}
    problem = pmmcli.load((X, y), model, **params)
    reweighted = problem.structure.declared(SampleTerms).repeated(problem, times)
    repeated = pmmcli.load((X.repeat(times, axis=0), y.repeat(times)), model, **params)
    assert pmmcli.solve(reweighted).objective == pytest.approx(pmmcli.solve(repeated).objective, rel=1e-6)


def test_the_bootstrap_gives_p_values_and_names_a_level_that_resamples_lack(pmm):
    X, y = counts(60)
    frame = pd.DataFrame({"a_1 & 5%": X[:, 0], "kind": ["rare", *["common", "usual"] * 29, "usual"], "y": y})
    frame.to_csv("d.csv", index=False)
    words = ["solve", "d.csv", "--model", "lasso", "--bootstrap", 200, "--table"]
    assert re.search(r"\d\d lack kind=rare", pmm(*words, "t.csv").err)
    table = pd.read_csv("t.csv")
    assert table["p_value"].tolist() == pytest.approx(2 * norm.sf(abs(table["value"] / table["std_error"])))
    for name, escaped in (("t.md", r"| a\_1 \& 5% | "), ("t.tex", r"a\_1 \& 5\% & $")):
        pmm(*words, name)
        assert f"{escaped}{table['value'][1]:.5g}" in Path(name).read_text()


def test_the_variation_of_a_category_starts_at_its_first_level():
    frame = pd.DataFrame({"year": np.repeat([2001, 2002, 2003], 4), "y": np.repeat([0.0, 1, 1], 4)})
    fit = pmmcli.solve(pmmcli.load(frame, "lasso", categorical="year", tv=10))
    assert fit.model["coef"] == pytest.approx([0, 0], abs=1e-6)


def test_a_path_warns_of_a_best_score_at_the_end_of_its_grid(pmm):
    words = [DATA / "rents.csv", "--model", "huber", "-p", "delta=100", "--values", "3000,2000,1000", "--cv", 3]
    assert "end of the grid" in pmm("path", *words).err


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_the_recipe_for_r(tmp_path, monkeypatch):
    (recipe,) = re.findall(r"(?ms)^```r\n(.*?)^```", (ROOT / "docs/fitting.md").read_text())
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    check = "stopifnot(abs(fit$value - coef(glm(carb ~ log(hp) + wt, poisson, mtcars))) < 1e-4)"
    (tmp_path / "recipe.R").write_text(f"{recipe}\n{check}\n")
    assert subprocess.run(["Rscript", "recipe.R"], cwd=tmp_path).returncode == 0
