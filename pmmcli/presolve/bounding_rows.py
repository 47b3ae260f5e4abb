"""Removes the rows that cannot bind, are bounds or force their variables, and then the variables that are fixed."""

from __future__ import annotations

from typing import Self

import numpy as np

import pmmcli.presolve._bounding_rows as _kernel
from pmmcli.core.arrays import Vector, clip
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import Sparse, view
from pmmcli.presolve.editing import moved_limits
from pmmcli.presolve.reduction import Reduction, Triple, embed
from pmmcli.presolve.statistics import Statistics


class BoundingRows(Reduction):
    finding = "{rows} rows are bounds or cannot bind, and {variables} variables are fixed"

    @classmethod
    def find(cls, statistics: Statistics) -> Self | None:
        problem = statistics.problem
        if view(problem.F).matrix_free:  # taking columns would store it entry by entry
            return None
        A = statistics.A
        lb = problem.lb.copy()
        ub = problem.ub.copy()
        kept, order, source = _kernel.reduce(A, problem.row_lower, problem.row_upper, lb, ub)
        if kept.all() and (lb != ub).all():
            return None
        return cls(problem, A, lb, ub, kept, Removed(problem, A, lb, ub, order, source) if len(order) else None)

    def __init__(self, problem: Problem, A: Sparse, lb: Vector, ub: Vector, kept: Vector, removed: Removed | None):
        self.problem = problem
        self.lb = lb
        self.ub = ub
        self.removed = removed
        self.rows = rows = kept.nonzero()[0]
        self.columns = columns = (lb != ub).nonzero()[0]
        Q, C, F = map(view, (problem.Q, problem.C, problem.F))
        fixed = np.where(lb == ub, lb, 0.0)
        lower, upper = moved_limits(problem, A, fixed)
        Qx = Q.dot(fixed)
        self.reduced = problem._with(
            c0=problem.c0 + (problem.c + Qx / 2) @ fixed + problem.D @ abs(fixed),
            c=(problem.c + Qx)[columns],
            Q=Q.take(columns, columns),
            A=A.take(rows, columns),
            row_lower=lower[rows],
            row_upper=upper[rows],
            C=C.take_columns(columns),
            d=problem.d + C.dot(fixed),
            F=F.take_columns(columns),
            loss=problem.loss and problem.loss.shifted(F.dot(fixed)),
            D=problem.D[columns],
            lb=lb[columns],
            ub=ub[columns],
        )

    def reduce(self, x: Vector, y: Vector, v: Vector) -> Triple:
        return super().reduce(clip(x, self.lb, self.ub), y, v)

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        x = _kernel.embedded(x, self.columns, self.lb, self.ub)
        y = embed(y, self.rows, self.problem.m)
        if self.removed:
            self.removed.restore(x, y, v)
        return x, y, v

    def restore_farkas(self, y: Vector) -> Vector:
        y = super().restore_farkas(y)
        if self.removed:
            self.removed.restore_farkas(y)
        return y


class Removed:
    """Rows that became bounds. Their multipliers are restored from the gradient in the variables that they bound."""

    def __init__(self, problem: Problem, A: Sparse, lb: Vector, ub: Vector, order: Vector, source: Vector) -> None:
        self.bounded = bounded = np.flatnonzero(np.maximum(*source.T) >= 0)
        self.rows = _kernel.BoundingRows(A, order, source, bounded, lb, ub)
        self.A = A
        self.Q_rows = view(problem.Q).take_rows(bounded)
        self.c = problem.c[bounded]
        self.D = problem.D[bounded] if problem.D.any() else None
        self.C = view(problem.C)
        self.F = view(problem.F)
        self.loss = problem.loss

    def restore(self, x: Vector, y: Vector, v: Vector) -> None:
        """Fills in their entries of y."""
        self.rows.restore(y, self._gradient(x, y, v), x)

    def restore_farkas(self, y: Vector) -> None:
        """The same for a proof of infeasibility, which has no objective and every bound in reach."""
        self.rows.restore(y, -self.A.tdot(y)[self.bounded])

    def _gradient(self, x: Vector, y: Vector, v: Vector) -> Vector:
        """Of the Lagrangian, in the bounded variables."""
        g = self.c - self.A.tdot(y)[self.bounded]
        if self.Q_rows.nnz:
            g += self.Q_rows.dot(x)
        if len(v):
            g += self.C.tdot(v)[self.bounded]
        if self.loss:
            g += self.F.tdot(self.loss.derivatives(self.F.dot(x))[0])[self.bounded]
        if self.D is not None:
            g += np.where(x[self.bounded] == 0, -np.clip(g, -self.D, self.D), np.sign(x[self.bounded]) * self.D)
        return g
