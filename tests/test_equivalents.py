"""The manual's table of equivalents: each row gives the other tool's coefficients."""

import shutil
import subprocess

import numpy as np
import pytest
from sklearn import linear_model, svm

from pmmcli import estimators

N = 120
RNG = np.random.default_rng(3)
X = RNG.normal(size=(N, 4)) * [1, 2, 0.5, 1]
Y = X @ [1, -0.5, 0, 0.3] + 2 + RNG.normal(size=N)
CLASSES = (Y > 2).astype(int)
EXACT = {"tol": 1e-10, "max_iter": 10**6}
LIBLINEAR = {"C": 0.1, "fit_intercept": False, "random_state": 0, **EXACT}
PENALTY = 1 / (0.1 * N)
ROWS = [
    (linear_model.Lasso(0.1, **EXACT), estimators.Lasso(l1=0.1)),
    (linear_model.QuantileRegressor(quantile=0.7, alpha=0.05), estimators.QuantileRegressor(quantile=0.7, l1=0.05)),
    (linear_model.ElasticNet(0.2, l1_ratio=0.3, **EXACT), estimators.Lasso(l1=0.06, l2=0.14)),
    (linear_model.Ridge(30), estimators.Lasso(l1=0, l2=30 / N)),
    (linear_model.LogisticRegression(C=0.1, **EXACT), estimators.LogisticRegression(l2=PENALTY)),
    (svm.LinearSVC(**LIBLINEAR), estimators.LinearSVC(l2=PENALTY, squared=True, intercept=False)),
    (svm.LinearSVC(penalty="l1", **LIBLINEAR), estimators.LinearSVC(l1=PENALTY, l2=0, squared=True, intercept=False)),
    (svm.LinearSVR(**LIBLINEAR), estimators.LinearSVR(l2=PENALTY, epsilon=0, intercept=False)),
]


@pytest.mark.parametrize(("theirs", "ours"), ROWS, ids=lambda estimator: type(estimator).__name__)
def test_scikit_learn(theirs, ours):
    y = CLASSES if hasattr(ours, "decision_function") else Y
    assert ours.set_params(tol=1e-9).fit(X, y).coef_ == pytest.approx(theirs.fit(X, y).coef_, abs=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_glmnet(family, tmp_path):
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(glmnet)"], capture_output=True).returncode
    ):
        pytest.skip("needs R with glmnet")
    y = Y if family == "gaussian" else CLASSES
    np.savetxt(tmp_path / "d.txt", np.column_stack([X, y]))
    fit = f"glmnet::glmnet(d[, 1:4], d[, 5], '{family}', alpha=0.3, lambda=0.1, thresh=1e-14)"
    script = f"d <- as.matrix(read.table('d.txt')); cat(as.vector({fit}$beta))"
    theirs = subprocess.run(["Rscript", "-e", script], cwd=tmp_path, capture_output=True, check=True).stdout
    if family == "gaussian":
        ours = estimators.Lasso(l1=0.03, l2=0.07 / Y.std(), standardize=True)
    else:
        ours = estimators.LogisticRegression(l1=0.03, l2=0.07, standardize=True)
    assert ours.fit(X, y).coef_.ravel() == pytest.approx(np.array(theirs.split(), float), abs=1e-5)
