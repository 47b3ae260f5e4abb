"""A square with a variable of its own under an l1 weight is Huber's function, which is how CVXPY writes that.

min over s of  (t + a s)^2 / (2 softness) + D |s|   =   max over |v| <= D / |a| of  v t - softness v^2 / 2
"""

from __future__ import annotations

from dataclasses import replace
from typing import Self

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.linalg.matrix import view
from pmmcli.presolve.editing import ON_KINK, restricted, without
from pmmcli.presolve.reduction import Reduction, Triple, embed
from pmmcli.presolve.statistics import Statistics


class Outliers(Reduction):
    finding = "{variables} squares with an outlier of their own are Huber terms"

    @classmethod
    def find(cls, statistics: Statistics) -> Self | None:
        problem = statistics.problem
        is_square = np.isinf(problem.terms.lo) & np.isinf(problem.terms.hi)
        if not (is_square.any() and problem.D.any()):
            return None
        is_free = np.isinf(problem.lb) & np.isinf(problem.ub) & (statistics.q == 0) & ~statistics.is_coupled
        is_lone = (statistics.term_entries == 1) & (statistics.columns.entries == 0)
        is_outlier = is_free & is_lone & (problem.D > 0) & (problem.c == 0)
        C = statistics.C
        terms = np.repeat(np.arange(problem.hinges), C.row_lengths)
        entries = np.flatnonzero(is_outlier[C.indices] & is_square[terms] & (C.data != 0))
        entries = entries[np.unique(terms[entries], return_index=True)[1]]  # one for a term
        return cls(statistics, terms[entries], C.indices[entries], C.data[entries]) if len(entries) else None

    def __init__(self, statistics: Statistics, squares: Vector, outliers: Vector, entries: Vector) -> None:
        self.problem = problem = statistics.problem
        self.columns = without(problem.n, outliers)
        self.squares = squares
        self.outliers = outliers
        self.entries = entries
        lo = problem.terms.lo.copy()
        hi = problem.terms.hi.copy()
        hi[squares] = problem.D[outliers] / abs(entries)
        lo[squares] = -hi[squares]
        self.reduced = restricted(problem, self.rows, self.columns, terms=replace(problem.terms, lo=lo, hi=hi))

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        """The outlier takes what lies beyond the curved part, so that v is the very slope of the square."""
        reduced = self.reduced
        Cx, terms = view(reduced.C).dot_terms(x)
        excess = Cx + reduced.d - reduced.terms.softness * v
        excess[abs(excess) <= ON_KINK * (terms + abs(reduced.d))] = 0
        x = embed(x, self.columns, self.problem.n)
        x[self.outliers] = 0.0 - excess[self.squares] / self.entries
        return x, y, v
