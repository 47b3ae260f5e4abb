"""Frees slacks and epigraph variables of the bounds that modelling tools add to them, and that can never bind."""

from __future__ import annotations

from typing import Self

import numpy as np

from pmmcli.core.arrays import Vector, clip
from pmmcli.linalg.matrix import Sparse
from pmmcli.presolve.editing import ON_KINK
from pmmcli.presolve.reduction import Reduction, Triple
from pmmcli.presolve.statistics import Statistics


class RedundantBounds(Reduction):
    """A cost holds such a variable at the least value that its one or two rows ask of it."""

    finding = ""

    @classmethod
    def find(cls, statistics: Statistics) -> Self | None:
        problem = statistics.problem
        columns = statistics.columns
        is_held = (
            statistics.is_linear
            & (problem.c > 0)
            & (columns.up_locks == 0)
            & (columns.entries > 0)
            & (columns.entries <= 2)
        )
        e = np.flatnonzero(is_held & (problem.lb < problem.ub) & (problem.ub < np.inf))
        if not len(e):
            return None
        rows = np.array([columns.first_row[e], columns.last_row[e]])
        rows_used = np.append(rows[0], rows[1, columns.entries[e] == 2])
        e = e[(np.bincount(rows_used, minlength=problem.m)[rows] == 1).all(axis=0)]
        if not len(e):
            return None
        rows = np.array([columns.first_row[e], columns.last_row[e]])
        entries = np.array([columns.first_entry[e], columns.last_entry[e]])
        lb = problem.lb.copy()
        ub = problem.ub.copy()
        lb[e] = ub[e] = 0
        limits = np.where(entries > 0, problem.row_lower[rows], problem.row_upper[rows])
        activities = np.array([-_most(statistics.A, -ub, -lb), _most(statistics.A, lb, ub)])
        least, most = np.sort((limits - activities[:, rows]) / entries, axis=0).max(axis=1)
        margin = ON_KINK * abs(problem.ub[e])
        if not (is_idle := most <= problem.ub[e] + margin).any():
            return None
        ub[e] = np.where(is_idle, np.inf, problem.ub[e])
        lb[e] = np.where(
            is_idle & (columns.entries[e] == 2) & (least >= problem.lb[e] - margin), -np.inf, problem.lb[e]
        )
        return cls(statistics, lb, ub)

    def __init__(self, statistics: Statistics, lb: Vector, ub: Vector) -> None:
        self.problem = problem = statistics.problem
        self.reduced = problem._with(A=statistics.A, lb=lb, ub=ub)

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        return clip(x, self.problem.lb, self.problem.ub), y, v


def _most(A: Sparse, lb: Vector, ub: Vector) -> Vector:
    """The largest value of each row within these bounds."""
    ends = np.where(A.data > 0, ub[A.indices], lb[A.indices])
    return Sparse(A.indptr, A.indices, np.where(A.data == 0, 0, A.data * ends), A.shape).dot(np.ones(len(lb)))
