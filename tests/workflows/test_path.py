"""pmm path and pmm predict."""

import csv
import multiprocessing
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from sklearn.datasets import load_svmlight_files
from sklearn.linear_model import Lasso, LogisticRegression, lasso_path
from sklearn.model_selection import PredefinedSplit, cross_val_score

import pmmcli
from pmmcli.core.data import Samples
from pmmcli.workflows import validation
from pmmcli.workflows.validation import across_folds, folds
from tests.support import DATA, write_samples

rng = np.random.default_rng(0)
X = rng.normal(size=(60, 8))
Y = X[:, 0] - 2 * X[:, 3] + rng.normal(size=60)


def column(path, name):
    return [row[name] for row in csv.DictReader(Path(path).read_text().splitlines())]


@pytest.mark.parametrize("flags", [[], ["--no-warm-start", "--no-sieve"]], ids=str)
def test_the_default_path_is_scikit_learns(pmm, flags):
    write_samples("d.csv", X, Y)
    outcome = pmm(
        "path", "d.csv", "--model", "lasso", "-p", "intercept=no", "--tol", 1e-10, *flags, "-o", "p.h5", "-o", "p.csv"
    )
    with h5py.File("p.h5") as file:
        values, coef = file["path/values"][:], file["path/coef"][:]
    assert outcome.code == 0 and len(outcome.out.splitlines()[1:]) == len(column("p.csv", "l1")) == 20
    assert values[0] == pytest.approx(abs(X.T @ Y).max() / 60, rel=2e-3) and not coef[0].any()
    assert coef == pytest.approx(lasso_path(X, Y, alphas=values, tol=1e-12)[1].T, abs=1e-5)


def test_cross_validation_chooses_and_the_file_predicts(pmm):
    write_samples("d.csv", X, Y)
    lines = pmm(
        "path", "d.csv", "--model", "lasso", "--values", "3,0.1,1e-4", "--cv", 4, "--seed", 7, "--json", "-o", "p.h5"
    ).lines
    split = PredefinedSplit(folds(Samples(X, Y), 4, 7))
    for line in lines:
        errors = cross_val_score(Lasso(line["value"], tol=1e-10), X, Y, cv=split, scoring="neg_mean_squared_error")
        assert line["cv"]["loss"] == pytest.approx(-errors.mean() / 2, rel=1e-3)
    assert pmm("predict", "p.h5", "d.csv", "-o", "out.csv").code == 0
    assert np.array(column("out.csv", "prediction"), float) == pytest.approx(Lasso(0.1).fit(X, Y).predict(X), abs=1e-3)
    assert pmm("plot", "p.h5", "-o", "p.png", "--json").json["panels"] == ["objective", "coefficients", "validation"]


def test_folds_are_stratified_and_keep_groups_together():
    labels, groups = np.repeat([0.0, 1.0], [48, 12]), np.arange(60) // 3
    for samples in (Samples(X, labels), Samples(X, labels, groups=groups)):
        fold = folds(samples, 4, 0)
        assert np.bincount(fold, labels).tolist() == [3] * 4 and np.bincount(fold).tolist() == [15] * 4
        assert not np.array_equal(fold, folds(samples, 4, 1))
    assert len(set(zip(groups, fold))) == 20


def test_overlap_is_corrected_for_chance():
    measures = across_folds([({"accuracy": 1.0}, np.arange(10), 100), ({"accuracy": 0.5}, np.arange(5, 25), 100)])
    assert [measures[name] for name in ("accuracy", "density", "overlap")] == pytest.approx([0.75, 0.15, (5 - 2) / 20])


def test_the_efficient_frontier(pmm):
    lines = pmm("path", DATA / "returns.csv", "--model", "cvar-portfolio", "--points", 6, "--json", "-o", "f.h5").lines
    best = np.loadtxt(DATA / "returns.csv", delimiter=",", skiprows=1, usecols=range(1, 9)).mean(axis=0).max()
    assert (np.diff([line["objective"] for line in lines], 2) > 0).all()
    assert lines[-1]["outputs"]["mean"] == pytest.approx(best, rel=1e-3)
    assert "efficient frontier" in pmm("plot", "f.h5", "-o", "f.png", "--json").out
    assert pmm("path", DATA / "returns.csv", "--model", "cvar-portfolio", "--values", "0,1", "-o", "f.h5").code == 4
    assert pmm("path", DATA / "returns.csv", "--model", "cvar-portfolio", "--cv", 3).refused("--cv")


def test_probabilities_and_accuracy_are_scikit_learns(pmm):
    train, test = DATA / "topics.libsvm", DATA / "topics-test.libsvm"
    pmm("solve", train, "--model", "logistic", "-p", "l2=0.01", "--tol", 1e-9, "-o", "fit.h5")
    X, y, X_test, y_test = load_svmlight_files([str(train), str(test)])
    peer = LogisticRegression(C=1 / 4, tol=1e-10).fit(X.toarray(), y)
    assert pmm("predict", "fit.h5", test, "--json", "-o", "out.csv").json["accuracy"] == pytest.approx(
        peer.score(X_test, y_test)
    )
    assert np.array(column("out.csv", "probability"), float) == pytest.approx(
        peer.predict_proba(X_test)[:, 1], abs=1e-5
    )


def test_the_stored_index_base_and_width_apply(pmm):
    Path("train").write_text("1 0:1\n2 1:1\n4 2:1\n")
    pmm("solve", "train", "--model", "lasso", "-p", "intercept=no", "--tol", 1e-10, "-o", "fit.h5")
    for text in ("2 1:1\n", "2 1:1 9:5\n"):
        Path("test").write_text(text)
        assert pmm("predict", "fit.h5", "test", "--json").json["rmse"] == pytest.approx(0, abs=1e-6)


def test_the_stored_names_degree_and_labels_apply(pmm):
    Path("train.csv").write_text("a,b,kind\n0,1,in\n0.5,2,in\n-0.5,1,in\n3,2,out\n-3,1,out\n")
    pmm("solve", "train.csv", "--model", "svm", "-p", "degree=2", "-p", "l2=0.01", "-o", "fit.h5")
    Path("test.csv").write_text("B,extra,A\n1,9,-4\n2,9,0.1\n")
    assert [line.split(",")[0] for line in pmm("predict", "fit.h5", "test.csv").out.split()] == [
        "prediction",
        "out",
        "in",
    ]
    Path("test.csv").write_text("a,c\n1,2\n")
    assert pmm("predict", "fit.h5", "test.csv").refused("'b'")


def test_tall_folds_score_as_if_each_were_solved_on_its_own_samples():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 6)) * [1, 10, 1e3, 1, 1, 1e-2] + 5
    y = X[:, 0] - 0.01 * X[:, 2] + rng.normal(size=5000)
    weights = rng.uniform(size=5000)
    steps = pmmcli.path((X, y), "lasso", weights=weights, values=[0.3, 0.01], cv=3, tol=1e-10)
    fold = folds(Samples(X, y), 3, 0)
    for step in steps:
        errors = []
        for train in (fold != k for k in range(3)):
            fit = pmmcli.solve(
                pmmcli.load((X[train], y[train]), "lasso", weights=weights[train], l1=step.value), tol=1e-10
            )
            residuals = y[~train] - X[~train] @ fit.model["coef"] - fit.model["intercept"]
            errors.append(np.average(abs(residuals), weights=weights[~train]))
        assert step.cv["mae"] == pytest.approx(np.mean(errors), rel=1e-7)


@pytest.mark.parametrize("loses_helpers", [False, True])
def test_folds_score_the_same_in_any_number_of_processes(monkeypatch, loses_helpers):
    alone = pmmcli.path((X, Y), "lasso", points=30, cv=4, threads=1, tol=1e-9)
    if loses_helpers:
        parent = os.getpid()
        score = validation.held_out
        monkeypatch.setattr(
            validation, "held_out", lambda *args: score(*args) if os.getpid() == parent else os._exit(9)
        )
    shared = pmmcli.path((X, Y), "lasso", points=30, cv=4, threads=3, tol=1e-9)
    assert [step.cv for step in shared] == [pytest.approx(step.cv) for step in alone]
    assert not multiprocessing.active_children()


@pytest.mark.parametrize("params", [{}, {"current": "equal", "cost": 0.001}, {"current": "equal", "max_turnover": 1}])
def test_a_frontier_that_moves_its_floor_agrees_with_single_solves(params):
    for step in pmmcli.path(DATA / "returns.csv", "cvar-portfolio", values=[0.001, 0.0025, 0.003], **params):
        alone = pmmcli.solve(pmmcli.load(DATA / "returns.csv", "cvar-portfolio", min_return=step.value, **params))
        assert step.result.summary()["outputs"] == pytest.approx(alone.summary()["outputs"], abs=1e-9)
        assert step.result.origin.params == alone.origin.params
