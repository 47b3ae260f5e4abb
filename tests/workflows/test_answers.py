"""Tables of answers, intervals, the steps of a path, and several classes."""

import numpy as np
import pandas as pd
import pytest
from sklearn import datasets, linear_model, multiclass
from sklearn.utils.estimator_checks import check_estimator

import pmmcli
from pmmcli import estimators
from tests.support import DATA, RENTS

RNG = np.random.default_rng(0)
X = RNG.normal(size=(400, 2)) + np.array([0, 5000])
Y = X @ [1, 2] + RNG.normal(size=400)


@pytest.fixture
def data(pmm):
    pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": Y}).to_csv("a.csv", index=False)
    return "a.csv"


def test_the_bootstrap_gives_the_standard_errors_of_least_squares(pmm, data):
    assert pmm("solve", data, "--model", "lasso", "--bootstrap", 300, "--table", "t.csv", "-o", "s.csv").code == 0
    design = np.c_[np.ones(400), X]
    coef, (squares,), *_ = np.linalg.lstsq(design, Y)
    errors = np.sqrt(squares / 397 * np.diag(np.linalg.inv(design.T @ design)))
    table = pd.read_csv("t.csv")
    assert (list(table["name"]), list(table["value"])) == (["intercept", "a", "b"], pytest.approx(coef))
    assert list(table["std_error"]) == pytest.approx(errors, rel=0.2)
    assert list(table["upper"] - table["lower"]) == pytest.approx(3.92 * errors, rel=0.2)
    assert pd.read_csv("s.csv", index_col="name")["value"]["intercept"] == pytest.approx(coef[0])


def test_several_quantiles(pmm, data):
    path = ["path", data, "--model", "quantile", "--over", "quantile", "--values", "0.13,0.57"]
    assert "no step is chosen" in pmm(*path, "--cv", 3, "--table", "t.csv", "-o", "p.h5").err
    pmm("predict", "p.h5", data, "--step", "all", "-o", "p.csv")
    for row, quantile in enumerate((0.13, 0.57)):
        theirs = linear_model.QuantileRegressor(quantile=quantile, alpha=0).fit(X, Y)
        ours = pd.read_csv("t.csv").loc[row, ["intercept", "a", "b"]]
        assert list(ours) == pytest.approx([theirs.intercept_, *theirs.coef_], rel=1e-5)
        assert list(pd.read_csv("p.csv")[f"quantile={quantile}"]) == pytest.approx(theirs.predict(X))
    assert pmm("predict", "p.h5", data, "--json").json["step"] == "quantile=0.57"
    assert pmm("predict", "p.h5", data, "--step", 0.5).refused("0.13, 0.57")


def test_the_rule_of_one_standard_error(pmm):
    path = ["path", DATA / "topics.libsvm", "--model", "logistic", "--points", 12, "--cv", 4, "--json"]
    steps = pmm(*path, "--rule", "1se", "-o", "p.h5").lines
    best = min((step["cv"] for step in steps), key=lambda cv: cv["loss"])
    simplest = max(step["value"] for step in steps if step["cv"]["loss"] <= best["loss"] + best["loss_std"] / 3**0.5)
    assert pmmcli.read_solution("p.h5").origin.params["l1"] == simplest


def test_several_classes_are_one_fit_against_the_rest_each(pmm):
    features, labels = datasets.load_iris(return_X_y=True)
    pd.DataFrame(features).add_prefix("f").assign(label=labels).to_csv("iris.csv", index=False)
    assert pmm("solve", "iris.csv", "--model", "logistic", "-p", "l2=0.01", "-o", "s.h5", "--table", "t.csv").code == 0
    theirs = multiclass.OneVsRestClassifier(linear_model.LogisticRegression(C=1 / 1.5, tol=1e-10, max_iter=999))
    theirs.fit(features, labels)
    coef = np.vstack([fit.coef_ for fit in theirs.estimators_])
    assert pmmcli.read_solution("s.h5").model["coef"] == pytest.approx(coef, abs=1e-4)
    assert pmm("check", "s.h5").code == pmm("predict", "s.h5", "iris.csv", "-o", "p.csv").code == 0
    predicted = pd.read_csv("p.csv")
    assert predicted["prediction"].dtype.kind == "i" and "2:f3" in list(pd.read_csv("t.csv")["name"])
    assert predicted.filter(like="probability").to_numpy() == pytest.approx(theirs.predict_proba(features), abs=1e-4)
    assert pmm("path", "iris.csv", "--model", "svm", "--points", 3, "--cv", 3, "-o", "p.h5").code == 0
    assert pmm("solve", "iris.csv", "--model", "logistic").refused("class 0 against the rest", "separable")
    assert pmm("solve", "iris.csv", "--model", "svm", "-p", "target=f0").refused("regression")


def test_a_fit_on_one_feature_is_drawn_with_its_data(pmm):
    pmm("path", *RENTS, "-p", "columns=area", "--over", "quantile", "--points", 3, "--bootstrap", 5, "-o", "p.h5")
    assert pmm("plot", "p.h5", "-o", "p.png", "--json").json["panels"] == ["data and fit", "intercept", "area"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", estimators.__all__)
def test_scikit_learns_own_checks(name):
    assert len(check_estimator(getattr(estimators, name)())) > 40


def test_an_estimator_warns_when_its_fit_ends_short():
    from sklearn.exceptions import ConvergenceWarning

    with pytest.warns(ConvergenceWarning, match="iteration_limit"):
        estimators.QuantileRegressor(max_iter=1).fit(X, Y)
