"""Formulas, beside designs that are built by hand and R's own."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pmmcli


def trial(size=200, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": rng.uniform(20, 80, size),
            "dose.mg": rng.integers(1, 4, size),
            "body mass": rng.uniform(50, 90, size),
            "site": rng.choice(["east", "north", "west"], size),
        }
    )
    return frame.assign(y=np.exp(np.sin(frame["age"] / 15) + frame["dose.mg"] / 5 + rng.normal(0, 0.2, size)))


def fitted(frame, formula, model="lasso", **params):
    return pmmcli.solve(pmmcli.load(frame, model, formula=formula, **params), tol=1e-10)


FORMULAS = [
    "log(y) ~ bs(age, df=6) + dose.mg * site",
    "y ~ poly(age, 3) + factor(dose.mg):scale(`body mass`)",
    "sqrt(y) ~ 0 + site + I(age^2 / 100) + I(age > 50)",
    "y ~ (age + dose.mg + site)^2 - age:site",
    "y ~ bs(age, knots=c(40, 60), degree=2) + offset(log(dose.mg))",
    "y ~ . - dose.mg",
]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
@pytest.mark.parametrize("formula", FORMULAS)
def test_a_stored_fit_predicts_as_lm_does(pmm, formula):
    trial().to_csv("old.csv", index=False)
    trial(9, seed=1).drop(columns="y").iloc[:, ::-1].to_csv("new.csv", index=False)
    read = "read <- function(name) read.csv(name, check.names=FALSE)"
    script = f"library(splines); {read}; cat(predict(lm({formula}, read('old.csv')), read('new.csv')))"
    theirs = subprocess.run(["Rscript", "-e", script], capture_output=True, check=True).stdout.split()
    assert pmm("solve", "old.csv", "--model", "lasso", "-p", f"formula={formula}", "-o", "f.h5").code == 0
    assert pmm("predict", "f.h5", "new.csv", "-o", "p.csv").code == 0 == pmm("check", "f.h5").code
    assert pd.read_csv("p.csv")["prediction"].tolist() == pytest.approx([*map(float, theirs)], abs=2e-5)


def test_the_features_are_those_made_by_hand_and_have_the_users_names():
    data = trial()
    fit = fitted(data, "log(y) ~ I(age^2) + `body mass` * site").model
    north, west, mass = data["site"] == "north", data["site"] == "west", data["body mass"]
    X = np.column_stack([data["age"] ** 2, mass, north, west, mass * north, mass * west, np.ones(len(data))])
    assert [*fit["coef"], fit["intercept"]] == pytest.approx(np.linalg.lstsq(X, np.log(data["y"]))[0], abs=1e-6)
    assert fit["features"][:3] + fit["features"][-1:] == ["I(age^2)", "body mass", "site=north", "body mass:site=west"]


def test_new_samples_keep_the_knots_and_the_levels():
    data = trial()
    fit = fitted(data, "y ~ bs(age, df=5) + C(dose.mg) + scale(`body mass`)", "quantile")
    few = data["dose.mg"] == 3
    assert pmmcli.predict(fit, data[few]) == pytest.approx(pmmcli.predict(fit, data)[few])
    with pytest.raises(pmmcli.InputError, match="level 7 was not in the data"):
        pmmcli.predict(fit, data.assign(**{"dose.mg": 7}))


def test_arrays_have_numbered_columns():
    X = np.random.default_rng(0).uniform(1, 2, (30, 2))
    fit = fitted((X, 3 * np.log(X[:, 1]) + 1), "y ~ log(x2)")
    assert pmmcli.predict(fit, X[:3]) == pytest.approx(3 * np.log(X[:3, 1]) + 1)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("y ~ open('made', 'w')", "calls 'open'"),
        ("y ~ log(age.__class__)", "not a column"),
        ("y ~ {__import__('os').mkdir('made')}", "cannot hold"),
        ("y ~ I(age)(1)", "formula"),
        ("y ~ I([age for age in age])", "cannot hold"),
        ("y ~ I(age + 9^9^9^9)", "formula"),
        ("y ~ I(age + 9^(99999*99999))", "formula"),
        ("y ~ I(age + abs(9)^(99999*99999))", "formula"),
        ("y ~ (age + site + dose.mg)^40", "limit"),
        ("y ~ bs(age, df=1e9)", "df must be"),
        ("y ~ log(site)", "not a category"),
        ("y ~ log(dose.mg - 1)", "not finite"),
        ("y ~ agee", "'agee' is not a column"),
        ("y ~ age +", "cannot be read"),
        ("age + site", "to the left"),
        ("y ~ y", "both sides"),
    ],
)
def test_a_formula_runs_no_code_and_a_wrong_one_is_refused(pmm, formula, cause):
    trial().to_csv("d.csv", index=False)
    outcome = pmm("solve", "d.csv", "--model", "lasso", "-p", f"formula={formula}")
    assert outcome.refused(cause), outcome.err
    assert not Path("made").exists()


def test_a_formula_serves_paths_folds_resamples_and_pictures(pmm):
    trial().to_csv("d.csv", index=False)
    words = ["d.csv", "--model", "quantile", "-p", "formula=log(y) ~ bs(age, df=4)"]
    assert pmm("path", *words, "--points", 3, "--cv", 3, "-o", "p.h5").code == 0
    assert pmm("solve", *words, "--bootstrap", 20, "-o", "s.h5").code == 0
    for name in ("p.h5", "s.h5"):
        assert "data and fit" in pmm("plot", name, "-o", "p.pdf", "--json").json["panels"]
