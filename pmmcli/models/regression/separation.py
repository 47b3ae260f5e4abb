"""Whether a logistic fit has no minimiser: a direction d that no penalty or limit holds, with Fd >= 0 and Fd != 0."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import listing
from pmmcli.core.origin import Extended, Minimise
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import Matrix, view
from pmmcli.optimality.certificates import recession

MOST_COLUMNS = 2000  # for a Newton step
LARGEST_MARGIN = 15.0  # beyond this, a sample's weight would be lost to rounding
NULL = 1e-13  # of the largest eigenvalue
MOVES = 1e-6  # of the largest change in a margin


@dataclass(frozen=True)
class Separation(Extended):
    """Looks for separation wherever some coefficient is free of penalties."""

    has_intercept: bool

    def no_minimiser(self, problem: Problem, x: Vector, minimise: Minimise) -> str:
        is_flat = view(problem.Q).sparse().split_diagonal()[0] == 0
        free = np.flatnonzero((problem.D == 0) & is_flat & (np.isinf(problem.lb) | np.isinf(problem.ub)))
        features = free[free < problem.n - self.has_intercept]
        if not len(features) or problem.c.any():
            return ""
        assert problem.loss
        rows = np.flatnonzero(problem.loss.w)
        F = view(problem.F).take(rows, free)
        is_open = not (problem.m or problem.hinges or np.isfinite(problem.lb).any() or np.isfinite(problem.ub).any())
        direction: Vector | None = x[free]
        if not (is_open and F.dot(x[free]).min() > 0):
            margins = view(problem.F).dot(x)[rows]
            direction = (
                None if _has_dual_point(F, problem.loss.w[rows], margins) else _direction(problem, free, F, minimise)
            )
        return "" if direction is None else _explained(problem, features, F, direction)


def _direction(problem: Problem, free: Vector, F: Matrix, minimise: Minimise) -> Vector | None:
    """Maximises the sum of the margins within [0, 1]. That is at least 1 if there is a direction, and else 0."""
    A, C = (view(M).take_columns(free).sparse().to_scipy() for M in (problem.A, problem.C))
    lower, upper = recession(problem.row_lower, problem.row_upper)
    lb, ub = recession(problem.lb[free], problem.ub[free])
    search = Problem(
        c=-F.tdot(np.ones(F.shape[0])),
        A=sp.vstack([F.sparse().to_scipy(), A, C]),
        row_lower=np.concatenate([np.zeros(F.shape[0]), lower, np.zeros(problem.hinges)]),
        row_upper=np.concatenate([np.ones(F.shape[0]), upper, np.zeros(problem.hinges)]),
        D=MOVES * F.inf_norms(*map(np.ones, F.shape))[1],
        lb=lb,
        ub=ub,
    )
    direction = minimise(search)
    return direction if direction is not None and search.c @ direction < -0.5 else None


def _explained(problem: Problem, features: Vector, F: Matrix, direction: Vector) -> str:
    margins = F.dot(direction)
    separated = int(np.count_nonzero(margins > MOVES * margins.max()))
    which = "the classes are separable"
    if separated < len(margins):
        effects = abs(direction) * F.inf_norms(*map(np.ones, F.shape))[1]
        order = np.argsort(-effects, kind="stable")[: np.count_nonzero(effects > MOVES * effects.max())]
        names = map(problem.origin.variable, features[order[order < len(features)]])
        which = f"{separated} of the {len(margins)} samples are separable by {listing(names)}"
    return (
        f"{which}, so without a penalty the coefficients grow for ever and no fit is best; add one, such as -p l2=1e-4"
    )


def _has_dual_point(F: Matrix, weights: Vector, margins: Vector) -> bool:
    """A p > 0 with F'p = 0 rules out any direction. One Newton step gives it, if there is a minimiser nearby."""
    if F.shape[1] > MOST_COLUMNS:
        return False
    p = weights / (1 + np.exp(np.clip(margins, -LARGEST_MARGIN, LARGEST_MARGIN)))
    gram = F.column_gram(p)
    scale = 1 / np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    values, vectors = np.linalg.eigh(gram * scale * scale[:, None])
    kept = values > NULL * values.max()
    step = scale * (vectors[:, kept] @ (vectors[:, kept].T @ (scale * F.tdot(p)) / values[kept]))
    return bool(F.dot(step).max() < 0.5)  # p (1 - F step) is then positive
