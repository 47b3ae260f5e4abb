"""Whether a logistic or Poisson fit has no minimiser.

It has none if there is a direction d that no penalty or limit holds, with Fd >= 0 and Fd != 0. In a Poisson fit,
only the samples with a count of zero may move.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import listing
from pmmcli.core.origin import Extended, Minimise
from pmmcli.core.problem import Problem
from pmmcli.linalg.gram import unit_gram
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
    cost: Vector | float = 0.0  # as the model made it; with another, this says nothing
    is_held: Vector | None = None  # of a Poisson fit: whether each count is above zero

    def no_minimiser(self, problem: Problem, x: Vector, minimise: Minimise) -> str:
        is_flat = view(problem.Q).sparse().diagonal() == 0
        if groups := problem.terms.groups:
            is_flat[view(problem.C).take_rows(groups.rows).sparse().indices] = False
        free = np.flatnonzero((problem.D == 0) & is_flat & (np.isinf(problem.lb) | np.isinf(problem.ub)))
        features = free[free < problem.n - self.has_intercept]
        if not len(features) or (problem.c != self.cost).any():
            return ""
        assert problem.loss
        rows = np.flatnonzero(problem.loss.w)
        F = view(problem.F).take(rows, free)
        if self.is_held is not None:
            held = self.is_held[rows]
            found = None if held.all() or _has_full_rank(F, held) else _direction(problem, free, F, minimise, ~held)
            return (
                ""
                if found is None
                else _explained(problem, features, F, found, "have a count of zero, and are set apart")
            )
        is_open = not (problem.m or problem.hinges or np.isfinite(problem.lb).any() or np.isfinite(problem.ub).any())
        direction: Vector | None = x[free]
        if not (is_open and F.dot(x[free]).min() > 0):
            margins = view(problem.F).dot(x)[rows]
            direction = (
                None
                if _has_dual_point(F, problem.loss.w[rows], margins)
                else _direction(problem, free, F, minimise, 1.0)
            )
        return "" if direction is None else _explained(problem, features, F, direction)


def _direction(problem: Problem, free: Vector, F: Matrix, minimise: Minimise, most: Vector | float) -> Vector | None:
    """Maximises the sum of the margins within [0, most]. That is at least 1 if there is a direction, and else 0."""
    A, C = (view(M).take_columns(free).sparse().to_scipy() for M in (problem.A, problem.C))
    lower, upper = recession(problem.row_lower, problem.row_upper)
    lb, ub = recession(problem.lb[free], problem.ub[free])
    search = Problem(
        c=-F.tdot(np.ones(F.shape[0])),
        A=sp.vstack([F.sparse().to_scipy(), A, C]),
        row_lower=np.concatenate([np.zeros(F.shape[0]), lower, np.zeros(problem.hinges)]),
        row_upper=np.concatenate([np.zeros(F.shape[0]) + most, upper, np.zeros(problem.hinges)]),
        D=MOVES * F.maxima()[1],
        lb=lb,
        ub=ub,
    )
    direction = minimise(search)
    return direction if direction is not None and search.c @ direction < -0.5 else None


def _explained(problem: Problem, features: Vector, F: Matrix, direction: Vector, state: str = "are separable") -> str:
    margins = F.dot(direction)
    separated = int(np.count_nonzero(margins > MOVES * margins.max()))
    which = "the classes are separable"
    if separated < len(margins):
        effects = abs(direction) * F.maxima()[1]
        order = np.argsort(-effects, kind="stable")[: np.count_nonzero(effects > MOVES * effects.max())]
        names = map(problem.origin.variable, features[order[order < len(features)]])
        which = f"{separated} of the {len(margins)} samples {state} by {listing(names)}"
    return (
        f"{which}, so without a penalty the coefficients grow for ever and no fit is best; add one, such as -p l2=1e-4"
    )


def _has_dual_point(F: Matrix, weights: Vector, margins: Vector) -> bool:
    """A p > 0 with F'p = 0 rules out any direction. One Newton step gives it, if there is a minimiser nearby."""
    if F.shape[1] > MOST_COLUMNS:
        return False
    p = weights / (1 + np.exp(np.clip(margins, -LARGEST_MARGIN, LARGEST_MARGIN)))
    gram, norms = unit_gram(F.column_gram(p))
    values, vectors = np.linalg.eigh(gram)
    kept = values > NULL * values.max()
    step = vectors[:, kept] @ (vectors[:, kept].T @ (F.tdot(p) / norms) / values[kept]) / norms
    return bool(F.dot(step).max() < 0.5)  # p (1 - F step) is then positive


def _has_full_rank(F: Matrix, is_held: Vector) -> bool:
    if F.shape[1] > MOST_COLUMNS:
        return False
    values = np.linalg.eigvalsh(unit_gram(F.column_gram(is_held.astype(float)))[0])
    return bool(values[0] > NULL * values[-1])
