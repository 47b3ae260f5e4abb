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
        self.rows, self.columns, self.bounding = np.arange(problem.m), np.arange(problem.n), np.zeros(0, np.int32)
        self.reduced, self.fixed, self.has_l1 = problem, np.zeros(problem.n), bool(problem.D.any())
        if enabled and not self.F.matrix_free:
            self.A = self.A.sparse()
            kept, self.bounding, self.source = _presolve.reduce(
                self.A, problem.row_lower, problem.row_upper, self.lb, self.ub
            )
            self.rows, self.columns = np.flatnonzero(kept), np.flatnonzero(self.lb != self.ub)
        self.trivial = (len(self.rows), len(self.columns)) == (problem.m, problem.n)
        if not self.trivial:
            self.fixed = np.where(self.lb == self.ub, self.lb, 0.0)
            self.reduced = self._reduce()
        if len(self.bounding):  # y is restored from the gradient in the variables whose bounds came from rows
            self.bounded = np.flatnonzero(np.maximum(*self.source.T) >= 0)
            self._A_columns = self.A.take_columns(self.bounded).transposed()
            self._Q_rows = self.Q.take_rows(self.bounded)

    def _reduce(self) -> Problem:
        problem, rows, columns = self.problem, self.rows, self.columns
        used = self.A.dot(self.fixed)
        return problem._with(
            c=(problem.c + self.Q.dot(self.fixed))[columns],
            Q=self.Q.take_rows(columns).take_columns(columns),
            A=self.A.take_rows(rows).take_columns(columns),
            row_lower=(problem.row_lower - used)[rows],
            row_upper=(problem.row_upper - used)[rows],
            C=self.C.take_columns(columns),
            d=problem.d + self.C.dot(self.fixed),
            F=self.F.take_columns(columns),
            loss=problem.loss and problem.loss.shifted(self.F.dot(self.fixed)),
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
        problem, v = self.problem, np.minimum(np.maximum(v, 0), 1) if len(v) else v
        x = np.minimum(np.maximum(x, self.reduced.lb), self.reduced.ub)
        if self.trivial:
            return x, y, v
        x, y = _embed(x, self.columns, self.fixed), _embed(y, self.rows, np.zeros(problem.m))
        if len(self.bounding):
            g = problem.c.copy()
            g[self.bounded] += self._Q_rows.dot(x) - self._A_columns.dot(y)
            if len(v):
                g += self.C.tdot(v)
            if problem.loss:
                g += self.F.tdot(problem.loss.derivatives(self.F.dot(x))[0])
            if self.has_l1:
                g += np.where(x == 0, -np.clip(g, -problem.D, problem.D), np.sign(x) * problem.D)
            _presolve.restore_multipliers(self.A, self.bounding, self.source, x, self.lb, self.ub, g, y)
        return x, y, v

    def leave_farkas(self, y: Vector) -> Vector:
        """The multipliers of a proof of infeasibility: as above, with no objective and every bound in reach."""
        y = _embed(y, self.rows, np.zeros(self.problem.m))
        if len(self.bounding):
            g = -self.A.tdot(y)
            origin = np.zeros(len(g))
            _presolve.restore_multipliers(self.A, self.bounding, self.source, origin, origin, origin, g, y)
        return y

    def leave_direction(self, dx: Vector) -> Vector:
        return _embed(dx, self.columns, np.zeros(self.problem.n))

    def leave_units(self, units: Units) -> Units:
        """What presolve removed is exact, and keeps the user's units."""
        rows, columns = np.ones(self.problem.m), np.ones(self.problem.n)
        x, gradient = (_embed(unit, self.columns, columns) for unit in (units.x, units.gradient))
        return Units(_embed(units.rows, self.rows, rows), x, gradient, units.objective)


def _embed(values: Vector, places: Vector, background: Vector) -> Vector:
    whole = background.copy()
    whole[places] = values
    return whole
