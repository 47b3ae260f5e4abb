"""Example files, problems with a planted answer, and peers."""

import sys
import time
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.special import kl_div

import pmmcli
from benchmarks import peers
from pmmcli import models
from pmmcli.linalg.matrix import Sparse

ROOT = Path(__file__).parent.parent
DATA, FIXTURES = ROOT / "data", ROOT / "tests" / "fixtures"
PMM = [sys.executable, "-m", "pmmcli"]
RENTS = [DATA / "rents.csv", "--model", "quantile", "-p", "target=rent"]
PLANTED_LOSSES = {  # the values and the slopes at t
    "squared": lambda t, w: (w * t * t / 2, w * t),
    "logistic": lambda t, w: (w * np.log1p(np.exp(-t)), -w / (1 + np.exp(t))),
    "poisson": lambda t, w: (kl_div(w, t), 1 - w / t),
}
MODELS = {model.name: model for model in models.every()}
METHODS = ["active-set", "prox-ssn", "admm", "interior"]


def peer_optimum(problem):
    return peers.clarabel(problem).objective


def write_samples(path, X, y):
    header = ",".join([*(f"f{j}" for j in range(X.shape[1])), "y"])
    np.savetxt(path, np.column_stack([X, y]), "%.17g", ",", header=header, comments="")
    return path


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def planted(seed, kind="optimal", spread=0.0, loss=None):
    """A degenerate, rank-deficient problem with every sort of term, in units up to 10^spread apart; and its optimum.

    The point and its multipliers are drawn first, and c is what makes them optimal.
    """
    rng = np.random.default_rng(seed)
    n, m, hinges = rng.integers(2, 25), rng.integers(1, 18), rng.choice([0, 0, 5, 40])

    def sparse(*shape, share=0.5):
        return rng.normal(size=shape).round(2) * (rng.random(shape) < share)

    def limits(values):
        """Equal, tight on one side, or slack; with a multiplier that presses upwards if positive, and is often zero."""
        side, slack = rng.choice(4, len(values), p=[0.2, 0.3, 0.3, 0.2]), rng.choice([1.0, np.inf], (2, len(values)))
        complementarity = np.choose(side, [rng.normal(size=len(values)), -1, 1, 0]) * abs(
            sparse(len(values), share=0.8)
        )
        return values - np.where(side < 2, 0, slack[0]), values + np.where(side % 2, slack[1], 0), complementarity

    x, A, C, F = sparse(n, share=0.7), sparse(m, n), sparse(hinges, n), sparse(rng.choice([0, n // 2]), n)
    A[-1] = A[0] - A[m // 2] if m > 2 else A[-1]
    (lower, upper, y), (lb, ub, z), t = limits(A @ x), limits(x), sparse(hinges, share=0.7)
    D, v = abs(sparse(n)) * rng.integers(2), np.where(t == 0, rng.random(hinges), t > 0)
    c = -(F.T @ F @ x + A.T @ y + C.T @ v + z + D * np.where(x == 0, rng.uniform(-1, 1, n), np.sign(x)))
    optimum = c @ x + np.sum((F @ x) ** 2) / 2 + np.maximum(t, 0).sum() + D @ abs(x)
    d = t - C @ x
    if loss:
        G, F0, w = sparse(12, n), rng.uniform(0.5, 3, 12), rng.integers(0 if loss == "poisson" else 1, 4, 12)
        value, slope = PLANTED_LOSSES[loss](F0, w)
        c, optimum, F0 = c - G.T @ slope, optimum + value.sum() - slope @ (G @ x), F0 - G @ x
    if kind == "infeasible":
        rows, sides = rng.normal(size=(2, n)).round(2), rng.normal(size=2)
        A = np.vstack([A, rows, rows.sum(axis=0)])
        lower, upper = np.r_[lower, sides, -np.inf], np.r_[upper, np.inf, np.inf, sides.sum() - 0.5]
    if kind == "unbounded":  # two new variables cancel in every term but the cost
        A, C, F = (np.hstack([M, (column := sparse(len(M), 1)), -column]) for M in (A, C, F))
        c, D, lb, ub = np.r_[c, 1, -2], np.r_[D, 0, 0], np.r_[lb, 0, -np.inf], np.r_[ub, np.inf, np.inf]
    rows, columns = (2.0 ** np.round(3.3 * rng.uniform(-spread, spread, size) / 2) for size in A.shape)
    F = F * columns
    smooth = {"loss": loss, "F": np.pad(G, ((0, 0), (0, len(c) - n))) * columns, "F0": F0, "w": w} if loss else {}
    problem = pmmcli.Problem(
        c=c * columns,
        Q=F.T @ F,
        A=sp.csr_array(rows[:, None] * A * columns),
        row_lower=rows * lower,
        row_upper=rows * upper,
        C=C * columns,
        d=d,
        D=D * columns,
        lb=lb / columns,
        ub=ub / columns,
        **smooth,
    )
    return problem, optimum


def sparse(M):
    return Sparse.of(sp.csr_array(M))


def laplacian(side):
    line = sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.csr_array(sp.kronsum(line, line))


def crammer_singer(samples, features, classes, l2=0.01, seed=0):
    """The multiclass SVM, with a variable t >= each class's score for each sample."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(samples, features))
    Y = np.eye(classes)[(X @ rng.normal(size=(features, classes)) + 2 * rng.normal(size=(samples, classes))).argmax(1)]
    return pmmcli.Problem(
        c=np.append(-Y.T @ X, np.ones(samples)) / samples,
        Q=sp.diags_array(np.repeat([l2, 0.0], [features * classes, samples])),
        A=sp.hstack([sp.kron(sp.eye_array(classes), X), -sp.vstack([sp.eye_array(samples)] * classes)]),
        row_upper=(Y - 1).T.ravel(),
    )
