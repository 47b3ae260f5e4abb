"""Exchanges variables for the slacks of rows, as a simplex pivot does.

With s = a x_j + r(x) for the pivot's row, x_j = (s - r(x)) / a elsewhere. The row's limits become the bounds of s,
and the bounds of x_j become the limits of the row. Where s is fixed, it goes; where x_j is free, the row goes. This
removes doubleton equations, implied free columns and plain slacks, and leaves of an epigraph variable a lone column.
"""

from __future__ import annotations

from typing import Self

import numpy as np

import pmmcli.presolve._substitution as _exchange
from pmmcli.core.arrays import Vector, clip
from pmmcli.linalg.matrix import Sparse
from pmmcli.presolve.editing import ON_KINK, gradient, moved_limits, restricted, tilted, without
from pmmcli.presolve.reduction import Reduction, Triple, embed
from pmmcli.presolve.statistics import Statistics


class Substitution(Reduction):
    finding = "{pivots} variables follow from a row"

    @classmethod
    def find(cls, statistics: Statistics) -> Self | None:
        problem = statistics.problem
        usable = ~statistics.is_coupled & (statistics.q == 0) & (problem.D == 0) & (problem.lb < problem.ub)
        places, slacks = _exchange.pivots(statistics, usable, statistics.term_entries)
        return cls(statistics, *places, *slacks) if places.size else None

    def __init__(self, statistics: Statistics, rows: Vector, entries: Vector, low: Vector, high: Vector) -> None:
        self.problem = problem = statistics.problem
        A = self.A = statistics.A
        self.pivot_rows = rows
        self.pivots = J = A.indices[entries].astype(np.intp)
        self.a = a = A.data[entries]
        self.is_fixed = is_fixed = low == high
        pivot_of = np.full(problem.n, -1, np.int32)
        pivot_of[J] = np.arange(len(J))

        # x_J = (s - r(x)) / a + shift. The slack s takes the column of x_J, and a fixed one is part of the shift.
        self.S = S = A.take_rows(rows)
        slacks = np.where(is_fixed, 0.0, 1.0)
        self.shift = np.where(is_fixed, low / a, 0)
        shift = np.zeros(problem.n)
        shift[J] = self.shift

        # The pivot's row keeps r(x), which is s - a x_j. It needs s fixed, since only a free x_j has another slack.
        ends = a * self.shift - a * np.array([problem.lb[J], problem.ub[J]])
        is_free = np.isinf(problem.lb[J]) & np.isinf(problem.ub[J])
        lower, upper = moved_limits(problem, A, shift)
        lower[rows] = ends.min(axis=0)
        upper[rows] = ends.max(axis=0)
        self.rows = without(problem.m, rows[is_free])
        self.columns = without(problem.n, J[is_fixed])

        def substituted(M: Sparse) -> Sparse:
            kept, own = (self.rows, rows) if M is A else (np.arange(M.shape[0]), None)
            indptr, indices, data = _exchange.substituted(M, kept, S, pivot_of, 1 / a, slacks, own)
            return Sparse(indptr, indices, data, (len(kept), problem.n))

        c, lb, ub = (vector.copy() for vector in (tilted(problem.c, S, -problem.c[J] / a), problem.lb, problem.ub))
        c[J] = slacks * problem.c[J] / a
        lb[J] = low
        ub[J] = high
        self.reduced = restricted(
            problem,
            np.arange(len(self.rows)),
            self.columns,
            c0=problem.c0 + problem.c @ shift,
            c=c,
            A=substituted(A),
            row_lower=lower[self.rows],
            row_upper=upper[self.rows],
            C=substituted(statistics.C),
            d=problem.d + statistics.C.dot(shift),
            F=substituted(statistics.F),
            loss=problem.loss and problem.loss.shifted(statistics.F.dot(shift)),
            lb=lb,
            ub=ub,
        )

    @property
    def counts(self) -> dict[str, int]:
        return super().counts | {"pivots": len(self.pivots)}

    def reduce(self, x: Vector, y: Vector, v: Vector) -> Triple:
        bounds = -gradient(self.problem, x, y, v)[self.pivots] / self.a
        y = y.copy()
        y[self.pivot_rows] = bounds
        slacks = self.A.dot(x)[self.pivot_rows]
        x = x.copy()
        x[self.pivots] = slacks
        return x[self.columns], y[self.rows], v

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        problem = self.problem
        J = self.pivots
        x = embed(x, self.columns, problem.n).copy()
        values, terms = self._pivots_from(x)
        values += self.shift
        near = ON_KINK * (terms + abs(self.shift))
        for bound in (problem.lb[J], problem.ub[J]):
            values = np.where(abs(values - bound) <= near, bound, values)
        x[J] = clip(values, problem.lb[J], problem.ub[J])
        y, bounds = self._without_pivot_rows(y)
        y[self.pivot_rows] = bounds + gradient(problem, x, y, v)[J] / self.a
        return x, y, v

    def restore_farkas(self, y: Vector) -> Vector:
        y, bounds = self._without_pivot_rows(y)
        y[self.pivot_rows] = bounds - self.A.tdot(y)[self.pivots] / self.a
        return y

    def restore_direction(self, dx: Vector) -> Vector:
        dx = embed(dx, self.columns, self.problem.n).copy()
        dx[self.pivots] = self._pivots_from(dx)[0]
        return dx

    def _pivots_from(self, x: Vector) -> tuple[Vector, Vector]:
        """(s - r(x)) / a, and its terms. The slacks are taken out of x."""
        s = x[self.pivots]
        x[self.pivots] = 0
        r, terms = self.S.dot_terms(x)
        return (s - r) / self.a, (abs(s) + terms) / abs(self.a)

    def _without_pivot_rows(self, y: Vector) -> tuple[Vector, Vector]:
        """y with zeros in those rows, and what they had: the multipliers of the bounds of x_J, over a."""
        y = embed(y, self.rows, self.problem.m).copy()
        bounds = y[self.pivot_rows]
        y[self.pivot_rows] = 0
        return y, bounds
