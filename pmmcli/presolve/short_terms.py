"""A hinge of one entry with its kink at zero is an l1 weight, and a square of one entry is part of Q."""

from __future__ import annotations

from typing import Self

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector, clip
from pmmcli.linalg.matrix import view
from pmmcli.presolve.editing import ON_KINK, gradient, summed, without
from pmmcli.presolve.reduction import Reduction, Triple, embed
from pmmcli.presolve.statistics import Statistics


class ShortTerms(Reduction):
    finding = "{hinges} terms in one variable are l1 weights or ridges"

    @classmethod
    def find(cls, statistics: Statistics) -> Self | None:
        problem = statistics.problem
        terms = problem.terms
        is_short = (statistics.C.row_lengths == 1) & terms.is_box
        kinks = np.flatnonzero(is_short & (terms.softness == 0) & (problem.d == 0))
        variables = statistics.C.indices[statistics.C.indptr[kinks]]
        kinks = kinks[np.unique(variables, return_index=True)[1]]  # one for a variable
        squares = np.flatnonzero(is_short & np.isinf(terms.lo) & np.isinf(terms.hi))
        return cls(statistics, kinks, squares) if len(kinks) + len(squares) else None

    def __init__(self, statistics: Statistics, kinks: Vector, squares: Vector) -> None:
        self.problem = problem = statistics.problem
        self.kinks = kinks
        self.squares = squares
        self.hinges = without(problem.hinges, np.append(kinks, squares))
        C = self.C = statistics.C
        terms = problem.terms
        self.variables = C.indices[C.indptr[kinks]]
        self.entries = a = C.data[C.indptr[kinks]]
        self.weights = abs(a) * (terms.hi[kinks] - terms.lo[kinks]) / 2
        self.centres = (terms.hi[kinks] + terms.lo[kinks]) / 2
        # (a x + d)^2 / (2 softness)
        squared = C.indices[C.indptr[squares]]
        b = C.data[C.indptr[squares]]
        d = problem.d[squares]
        curvature = 1 / terms.softness[squares]
        n = problem.n
        slopes = np.bincount(self.variables, a * self.centres, n) + np.bincount(squared, curvature * b * d, n)
        ridge = sp.diags_array(np.bincount(squared, curvature * b**2, n), format="csr") if len(squares) else None
        self.reduced = problem._with(
            c0=problem.c0 + curvature @ d**2 / 2,
            c=summed(problem.c, slopes),
            Q=problem.Q if ridge is None else view(problem.Q).to_scipy() + ridge,
            D=problem.D + np.bincount(self.variables, self.weights, n),
            C=C.take_rows(self.hinges),
            d=problem.d[self.hinges],
            terms=terms.take(self.hinges),
        )

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        """The hinge takes its share of the gradient that the whole l1 weight takes up.

        The sign of x would not do, since an interior point is never quite on a kink.
        """
        problem = self.problem
        reduced = self.reduced
        at = self.variables
        D = reduced.D[at]
        signs = -clip(gradient(reduced, x, y, v)[at], -D, D) / D
        is_off_kink = (problem.lb[at] > 0) | (problem.ub[at] < 0) | (signs * np.sign(x[at]) > 1 - ON_KINK)
        signs[is_off_kink] = np.sign(x[at[is_off_kink]])
        whole = embed(v, self.hinges, problem.hinges)
        whole[self.kinks] = self.centres + signs * self.weights / self.entries
        t = self.C.take_rows(self.squares).dot(x) + problem.d[self.squares]
        whole[self.squares] = t / problem.terms.softness[self.squares]
        return x, y, problem.terms.project(whole)
