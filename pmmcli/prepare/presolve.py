"""A small presolve: rows that cannot bind, are bounds or force their variables, and variables that are fixed."""

from __future__ import annotations

import numpy as np

import pmmcli.prepare._presolve as _presolve
from pmmcli.linalg.matrix import view
from pmmcli.optimality import Units
from pmmcli.problem import Problem, Vector


class Presolved:
    """`reduced` is what remains of `problem`; the methods here carry vectors from one to the other."""

    def __init__(self, problem: Problem, enabled: bool = True) -> None:
        self.problem, self.lb, self.ub = problem, problem.lb.copy(), problem.ub.copy()
        self.A, self.Q, self.C, self.F = map(view, (problem.A, problem.Q, problem.C, problem.F))
        self.rows, self.columns, self.bounded = np.arange(problem.m), np.arange(problem.n), np.arange(0)
        if enabled and not self.F.matrix_free:
            self.A = self.A.sparse()
            kept, order, source = _presolve.reduce(self.A, problem.row_lower, problem.row_upper, self.lb, self.ub)
            self.rows, self.columns = kept.nonzero()[0], (self.lb != self.ub).nonzero()[0]
            if len(order):
                self._prepare_multipliers(order, source)
        untouched = (len(self.rows), len(self.columns)) == (problem.m, problem.n)
        self.reduced = problem if untouched else self._reduce()

    def _prepare_multipliers(self, order: Vector, source: Vector) -> None:
        """Those of rows that became bounds are restored from the gradient in the variables that they bound."""
        self.bounded = bounded = (np.maximum(*source.T) >= 0).nonzero()[0]
        self._bounding = _presolve.BoundingRows(self.A, order, source, bounded, self.lb, self.ub)
        self._A_columns, self._Q_rows = self.A.take_columns(bounded).transposed(), self.Q.take_rows(bounded)
        self._c, self._D = self.problem.c[bounded], self.problem.D[bounded] if self.problem.D.any() else None

    def _reduce(self) -> Problem:
        problem, rows, columns = self.problem, self.rows, self.columns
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
        x, y = _presolve.embedded(x, self.columns, self.lb, self.ub), _embed(y, self.rows, np.zeros(self.A.shape[0]))
        v = np.minimum(np.maximum(v, 0), 1) if len(v) else v
        if len(self.bounded):
            self._bounding.restore(y, self._gradient(x, y, v), x)
        return x, y, v

    def _gradient(self, x: Vector, y: Vector, v: Vector) -> Vector:
        """Of the Lagrangian, in the bounded variables."""
        g, loss = self._c - self._A_columns.dot(y), self.problem.loss
        if self._Q_rows.nnz:
            g += self._Q_rows.dot(x)
        if len(v):
            g += self.C.tdot(v)[self.bounded]
        if loss:
            g += self.F.tdot(loss.derivatives(self.F.dot(x))[0])[self.bounded]
        if self._D is not None:
            g += np.where(x[self.bounded] == 0, -np.clip(g, -self._D, self._D), np.sign(x[self.bounded]) * self._D)
        return g

    def leave_farkas(self, y: Vector) -> Vector:
        """The multipliers of a proof of infeasibility: as above, with no objective and every bound in reach."""
        y = _embed(y, self.rows, np.zeros(self.problem.m))
        if len(self.bounded):
            self._bounding.restore(y, -self._A_columns.dot(y))
        return y

    def leave_direction(self, dx: Vector) -> Vector:
        return _embed(dx, self.columns, np.zeros(self.problem.n))

    def leave_units(self, units: Units) -> Units:
        """What presolve removed is exact, and keeps the user's units."""
        x, gradient = (_embed(unit, self.columns, np.ones(self.problem.n)) for unit in (units.x, units.gradient))
        return Units(_embed(units.rows, self.rows, np.ones(self.problem.m)), x, gradient, units.objective)


def _embed(values: Vector, places: Vector, whole: Vector) -> Vector:
    if len(places) == len(whole):
        return values
    whole[places] = values
    return whole
