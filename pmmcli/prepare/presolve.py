"""A small presolve: rows that cannot bind, are bounds or force their variables, and variables that are fixed."""

from __future__ import annotations

import numpy as np

import pmmcli.prepare._presolve as _presolve
from pmmcli.core.problem import Problem, Vector
from pmmcli.linalg.matrix import view
from pmmcli.optimality import Units


class Presolved:
    """`reduced` is what remains of `problem`; the methods here carry vectors from one to the other."""

    def __init__(self, problem: Problem, enabled: bool = True) -> None:
        self.problem = problem
        self.lb = problem.lb.copy()
        self.ub = problem.ub.copy()
        self.A, self.Q, self.C, self.F = map(view, (problem.A, problem.Q, problem.C, problem.F))
        self.rows = np.arange(problem.m)
        self.columns = np.arange(problem.n)
        self.removed: RemovedRows | None = None
        if enabled and not self.F.matrix_free:
            self.A = self.A.sparse()
            kept, order, source = _presolve.reduce(self.A, problem.row_lower, problem.row_upper, self.lb, self.ub)
            self.rows = kept.nonzero()[0]
            self.columns = (self.lb != self.ub).nonzero()[0]
            if len(order):
                self.removed = RemovedRows(self, order, source)
        untouched = (len(self.rows), len(self.columns)) == (problem.m, problem.n)
        self.reduced = problem if untouched else self._reduce()

    def _reduce(self) -> Problem:
        problem = self.problem
        rows = self.rows
        columns = self.columns
        fixed = np.where(self.lb == self.ub, self.lb, 0.0)
        used = self.A.dot(fixed)
        return problem._with(
            c=(problem.c + self.Q.dot(fixed))[columns],
            Q=self.Q.take_rows(columns).take_columns(columns),
            A=self.A.take_rows(rows).take_columns(columns),
            row_lower=(problem.row_lower - used)[rows],
            row_upper=(problem.row_upper - used)[rows],
            C=self.C.take_columns(columns),
            d=problem.d + self.C.dot(fixed),
            F=self.F.take_columns(columns),
            loss=problem.loss and problem.loss.shifted(self.F.dot(fixed)),
            D=problem.D[columns],
            lb=self.lb[columns],
            ub=self.ub[columns],
        )

    def conflict(self, tol: float) -> Vector | None:
        """The multipliers of remaining rows that cannot hold together, if the bounds that they imply show any."""
        if not (len(self.rows) and self.A.is_sparse):
            return None
        y = _presolve.conflict(self.A, self.rows, self.problem.row_lower, self.problem.row_upper, self.lb, self.ub, tol)
        return None if y is None else y[self.rows]

    def enter(self, x: Vector, y: Vector, v: Vector) -> tuple[Vector, Vector, Vector]:
        return np.clip(x, self.lb, self.ub)[self.columns], y[self.rows], v

    def leave(self, x: Vector, y: Vector, v: Vector) -> tuple[Vector, Vector, Vector]:
        """A point of the whole problem, within its bounds."""
        x = _presolve.embedded(x, self.columns, self.lb, self.ub)
        y = _embed(y, self.rows, self.A.shape[0])
        v = np.minimum(np.maximum(v, 0), 1) if len(v) else v
        if self.removed:
            self.removed.restore(x, y, v)
        return x, y, v

    def leave_farkas(self, y: Vector) -> Vector:
        y = _embed(y, self.rows, self.problem.m)
        if self.removed:
            self.removed.restore_farkas(y)
        return y

    def leave_direction(self, dx: Vector) -> Vector:
        return _embed(dx, self.columns, self.problem.n)

    def leave_units(self, units: Units) -> Units:
        """What presolve removed is exact, and keeps the user's units."""
        x, gradient = (_embed(unit, self.columns, self.problem.n, 1.0) for unit in (units.x, units.gradient))
        return Units(_embed(units.rows, self.rows, self.problem.m, 1.0), x, gradient, units.objective)


class RemovedRows:
    """Rows that became bounds. Their multipliers are restored from the gradient in the variables that they bound."""

    def __init__(self, presolved: Presolved, order: Vector, source: Vector) -> None:
        problem = presolved.problem
        A = presolved.A
        self.bounded = bounded = np.flatnonzero(np.maximum(*source.T) >= 0)
        self.rows = _presolve.BoundingRows(A, order, source, bounded, presolved.lb, presolved.ub)
        self.A_columns = A.take_columns(bounded).transposed()
        self.Q_rows = presolved.Q.take_rows(bounded)
        self.c = problem.c[bounded]
        self.D = problem.D[bounded] if problem.D.any() else None
        self.C = presolved.C
        self.F = presolved.F
        self.loss = problem.loss

    def restore(self, x: Vector, y: Vector, v: Vector) -> None:
        """Fills in their entries of y."""
        self.rows.restore(y, self._gradient(x, y, v), x)

    def restore_farkas(self, y: Vector) -> None:
        """The same for a proof of infeasibility, which has no objective and every bound in reach."""
        self.rows.restore(y, -self.A_columns.dot(y))

    def _gradient(self, x: Vector, y: Vector, v: Vector) -> Vector:
        """Of the Lagrangian, in the bounded variables."""
        g = self.c - self.A_columns.dot(y)
        if self.Q_rows.nnz:
            g += self.Q_rows.dot(x)
        if len(v):
            g += self.C.tdot(v)[self.bounded]
        if self.loss:
            g += self.F.tdot(self.loss.derivatives(self.F.dot(x))[0])[self.bounded]
        if self.D is not None:
            g += np.where(x[self.bounded] == 0, -np.clip(g, -self.D, self.D), np.sign(x[self.bounded]) * self.D)
        return g


def _embed(values: Vector, places: Vector, size: int, elsewhere: float = 0.0) -> Vector:
    if len(places) == size:
        return values
    whole = np.full(size, elsewhere)
    whole[places] = values
    return whole
