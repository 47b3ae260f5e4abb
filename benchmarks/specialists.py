"""glmnet and quantreg, through Rscript. Their time is that of the fit alone, as R measures it."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.peers import Answer, explicit

SCRIPT = """
suppressMessages(library({package}))
table <- matrix(readBin("table", "double", {rows} * {columns}), {rows})
X <- table[, -1]
y <- table[, 1]
seconds <- system.time(coef <- {fit})[["elapsed"]]
writeBin(c(seconds, as.numeric(coef)), "answer")
"""


def fit_in_r(package, fit, X, y):
    with tempfile.TemporaryDirectory() as folder:
        np.column_stack([y, X]).T.tofile(Path(folder, "table"))
        script = SCRIPT.format(package=package, rows=len(y), columns=X.shape[1] + 1, fit=fit)
        subprocess.run(["Rscript", "-"], input=script, text=True, cwd=folder, check=True, capture_output=True)
        answer = np.fromfile(Path(folder, "answer"))
    return answer[0], answer[1:]


def _is_unconstrained(problem):
    return not (problem.m or problem.Q.count_nonzero() or np.isfinite([problem.lb, problem.ub]).any())


def glmnet(problem, tol):
    """For a dense lasso without an intercept. Its threshold is on the squared change, and it wants a short path."""
    loss, l1 = problem.loss, problem.D[0]
    is_lasso = loss and loss.name == "squared" and l1 and (l1 == problem.D).all() and not problem.hinges
    if not (is_lasso and _is_unconstrained(problem) and isinstance(F := explicit(problem.F), np.ndarray)):
        raise NotImplementedError
    options = f"lambda = {l1} * c(8, 4, 2, 1), intercept = FALSE, standardize = FALSE, thresh = {tol / 1000}"
    seconds, coef = fit_in_r("glmnet", f"glmnet(X, y, {options})$beta[, 4]", F, -loss.offset)
    return Answer(loss.value(F @ coef) + l1 * abs(coef).sum(), seconds)


def quantreg(problem, tol):
    """For dense quantile regression without a penalty, by the method of Portnoy and Koenker."""
    is_plain = problem.origin.model == "quantile" and not problem.D.any() and _is_unconstrained(problem)
    if not (is_plain and isinstance(C := explicit(problem.C), np.ndarray)):
        raise NotImplementedError
    fit = f"rq.fit.pfn(X, y, tau = {problem.origin.params['quantile']}, eps = {tol})$coefficients"
    seconds, coef = fit_in_r("quantreg", fit, -C, problem.d)
    return Answer(problem.c0 + problem.c @ coef + problem.terms.values(C @ coef + problem.d).sum(), seconds)


def installed():
    """Those whose R package is there."""

    def has(package):
        return subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True).returncode == 0

    found = {"glmnet": glmnet, "quantreg": quantreg} if shutil.which("Rscript") else {}
    return {name: solver for name, solver in found.items() if has(name)}
