"""Whether a logistic fit has no minimiser: a direction d that no penalty or limit holds, with Fd >= 0 and Fd != 0."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import listing
from pmmcli.core.origin import Extended
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import Matrix, view
from pmmcli.optimality.certificates import recession
from pmmcli.solver import solve

MOST_COLUMNS = 2000  # for a Newton step
LARGEST_MARGIN = 15.0  # beyond this, a sample's weight would be lost to rounding
NULL = 1e-13  # of the largest eigenvalue
MAX_ITERATIONS = 100  # of the LP
MOVES = 1e-6  # of the largest change in a margin


def watched(problem: Problem) -> Problem:
    """The problem, with an hooks that looks for separation if some coefficient is free of penalties."""
    free = (problem.D == 0) & (problem.Q.diagonal() == 0) & (np.isinf(problem.lb) | np.isinf(problem.ub))
    if np.count_nonzero(free) > problem.origin.variable(problem.n - 1).endswith("intercept"):
        problem.hooks = Separation(problem.hooks, problem._with(), np.flatnonzero(free))
    return problem


@dataclass(frozen=True)
class Separation(Extended):
    problem: Problem
    free: Vector

    def no_minimiser(self, x: Vector) -> str:
        problem = self.problem
        assert problem.loss
        rows = np.flatnonzero(problem.loss.w)
        F = view(problem.F).take(rows, self.free)
        is_open = not (problem.m or problem.hinges or np.isfinite(problem.lb).any() or np.isfinite(problem.ub).any())
        direction: Vector | None = x[self.free]
        if not (is_open and F.dot(x[self.free]).min() > 0):
            margins = view(problem.F).dot(x)[rows]
            direction = None if _has_dual_point(F, problem.loss.w[rows], margins) else self._direction(F)
        return "" if direction is None else self._explained(F, direction)

    def _direction(self, F: Matrix) -> Vector | None:
        """Maximises the sum of the margins within [0, 1]. That is at least 1 if there is a direction, and else 0."""
        problem = self.problem
        A, C = (view(M).take_columns(self.free).sparse().to_scipy() for M in (problem.A, problem.C))
        lower, upper = recession(problem.row_lower, problem.row_upper)
        lb, ub = recession(problem.lb[self.free], problem.ub[self.free])
        search = Problem(
            c=-F.tdot(np.ones(F.shape[0])),
            A=sp.vstack([F.sparse().to_scipy(), A, C]),
            row_lower=np.concatenate([np.zeros(F.shape[0]), lower, np.zeros(problem.hinges)]),
            row_upper=np.concatenate([np.ones(F.shape[0]), upper, np.zeros(problem.hinges)]),
            D=MOVES * F.inf_norms(*map(np.ones, F.shape))[1],
            lb=lb,
            ub=ub,
        )
        result = solve(search, max_iter=MAX_ITERATIONS)
        return result.x if result.status == "optimal" and result.objective and result.objective < -0.5 else None

    def _explained(self, F: Matrix, direction: Vector) -> str:
        margins = F.dot(direction)
        separated = int(np.count_nonzero(margins > MOVES * margins.max()))
        which = "the classes are separable"
        if separated < len(margins):
            effects = abs(direction) * F.inf_norms(*map(np.ones, F.shape))[1]
            order = np.argsort(-effects, kind="stable")[: np.count_nonzero(effects > MOVES * effects.max())]
            names = [
                name for j in self.free[order] if not (name := self.problem.origin.variable(j)).endswith("intercept")
            ]
            which = f"{separated} of the {len(margins)} samples are separable by {listing(names)}"
        return (
            f"{which}, so without a penalty the coefficients grow for ever and no fit is best; "
            "add one, such as -p l2=1e-4"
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
