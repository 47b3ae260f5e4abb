"""Reduces a proof of infeasibility to few rows.

The proofs with a margin of 1 form a polyhedron, whose vertices are the irreducible conflicts (Gleeson and Ryan, 1990).
A few LPs with reweighted costs, each on the rows that the one before has left, find a small one. Then every row goes
whose part the bounds can take over.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import Stop
from pmmcli.core.problem import Problem
from pmmcli.optimality.certificates import Certificate, Certificates
from pmmcli.solver.run import Run

FEW_ROWS = 4  # that are not worth reducing
ROUNDS = 4
MAX_ITERATIONS = 60  # of each round
TOL = 1e-9
DAMPING = 1e-2  # of the mean multiplier, in the weights
JITTER = 0.1  # of the weights, which breaks ties
BOUND_WEIGHT = 1e-3  # of a bound, beside a row
KEPT_MARGIN = 1e-3  # of the first
MOST_TRIALS = 5000
NOISE = 1e-9  # of the largest multiplier


def reduced(certificates: Certificates, proof: Certificate, reach: Vector, run: Run) -> Certificate:
    """Every smaller proof is checked like the first, and a limit or a signal leaves the last that holds."""
    random = np.random.default_rng(0)
    with suppress(Stop):
        for k in range(ROUNDS):
            if (count := np.count_nonzero(proof["y"])) <= FEW_ROWS:
                break
            run.monitor.note("reducing the conflict")
            y = _sparser(certificates, proof["y"], k > 0, random, run)
            smaller = certificates.farkas(np.where(abs(y) > NOISE * abs(y).max(), y, 0), reach)
            if not smaller or np.count_nonzero(smaller["y"]) >= count:
                break
            proof = smaller
    return certificates.farkas(_without_spare_rows(certificates, proof), reach) or proof


def _without_spare_rows(certificates: Certificates, proof: Certificate) -> Vector:
    """Each row is left out in turn, the weakest first, if enough of the margin remains."""
    problem = certificates.problem
    y = proof["y"].copy()
    z = proof["z"].copy()
    rows = np.flatnonzero(y)
    A = certificates.check.A.take_rows(rows).sparse()
    shares = y[rows] * np.where(y[rows] > 0, problem.row_lower[rows], problem.row_upper[rows])
    margin = certificates.margin(y)
    least = KEPT_MARGIN * margin
    for k in np.argsort(shares, kind="stable")[:MOST_TRIALS].tolist():
        span = slice(A.indptr[k], A.indptr[k + 1])
        columns = A.indices[span]
        part = y[rows[k]] * A.data[span]
        left = z[columns] - part
        left[abs(left) <= NOISE * abs(part)] = 0
        limits = problem.lb[columns], problem.ub[columns]
        if (remains := margin - shares[k] + _support(z[columns], *limits) - _support(left, *limits)) > least:
            margin = remains
            z[columns] = left
            y[rows[k]] = 0
    return y


def _method(run: Run) -> str:
    """The one that was asked for, if it can solve any LP."""
    return run.settings.method if run.settings.method in ("active-set", "prox-ssn", "admm") else "interior"


def _support(z: Vector, lb: Vector, ub: Vector) -> float:
    """The largest z'x within the bounds."""
    return float(z @ np.where(z > 0, ub, np.where(z < 0, lb, 0)))


def _sparser(certificates: Certificates, y: Vector, reweigh: bool, random: np.random.Generator, run: Run) -> Vector:
    """The variables are the multipliers of the rows, each with its sign kept, and those of their variables' bounds."""
    problem = certificates.problem
    rows = np.flatnonzero(y)
    A = certificates.check.A.take_rows(rows).sparse()
    signs = np.sign(y[rows]) / np.maximum(A.maxima()[0], np.finfo(float).eps)
    columns = np.unique(A.indices).astype(np.intp)
    AT = A.scaled(signs, np.ones(problem.n)).take_columns(columns).T.to_scipy()
    limits = signs * np.where(signs > 0, problem.row_lower[rows], problem.row_upper[rows])
    bounds = np.concatenate([-problem.ub[columns], problem.lb[columns]])
    finite = np.isfinite(bounds)
    eye = sp.eye_array(len(columns), format="csc")
    size = y[rows] / signs
    margin = np.concatenate([limits, bounds[finite]])
    weights = (1 / (size + DAMPING * size.mean()) if reweigh else np.ones(len(rows))) * (
        1 + JITTER * random.random(len(rows))
    )
    alternative = Problem(
        c=np.concatenate([weights, np.full(np.count_nonzero(finite), BOUND_WEIGHT * weights.min())]),
        A=sp.vstack([sp.hstack([AT, sp.hstack([-eye, eye], "csc")[:, finite]]), margin[None]]),
        b=np.append(np.zeros(len(columns)), certificates.margin(y)),
        lb=0,
    )
    inner = run.monitor.nested(tol=TOL, criterion="full", polish=True, method=_method(run), max_iter=MAX_ITERATIONS)
    outcome = run.solve(alternative, None, inner, label="conflict reduction", recentres=False)
    sparser = np.zeros(len(y))
    sparser[rows] = signs * outcome.residuals.point.x[: len(rows)]
    return sparser
