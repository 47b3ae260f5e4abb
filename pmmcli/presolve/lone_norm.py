"""A norm that is the whole objective has the minimisers of its square."""

from __future__ import annotations

from typing import Self

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.terms import HingeTerms
from pmmcli.presolve.editing import ON_KINK
from pmmcli.presolve.reduction import Reduction, Triple
from pmmcli.presolve.statistics import Statistics


class LoneNorm(Reduction):
    """The optimal values differ, and the multipliers differ by the norm's weight over its length."""

    finding = "the objective is one norm, so its square is minimised"

    @classmethod
    def find(cls, statistics: Statistics) -> Self | None:
        problem = statistics.problem
        groups = problem.terms.groups
        if not groups or problem.loss or problem.c.any() or problem.D.any() or problem.Q.nnz:
            return None
        is_alone = np.count_nonzero(~groups.is_cone) == 1 and len(groups.rows) == problem.hinges
        return cls(statistics, np.flatnonzero(problem.terms.hi)) if is_alone and problem.terms.hi.any() else None

    def __init__(self, statistics: Statistics, norm: Vector) -> None:
        self.problem = problem = statistics.problem
        self.N = statistics.C.take_rows(norm)
        self.N0 = problem.d[norm]
        self.weight = problem.terms.hi[norm[0]]
        is_norm = problem.terms.hi > 0
        hi = np.where(is_norm, np.inf, 0)
        kinds = problem.terms.groups.kinds * ~is_norm
        self.reduced = problem._with(c0=0.0, terms=HingeTerms(-hi, hi, 1.0 * is_norm, kinds).take(slice(None)))

    def reduce(self, x: Vector, y: Vector, v: Vector) -> Triple:
        factor = self._length(x) / self.weight
        return x, factor * y, factor * v

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        factor = self.weight / (self._length(x) or np.inf)
        return x, factor * y, factor * v

    def _length(self, x: Vector) -> float:
        """0 if it is only rounding."""
        Nx, terms = self.N.dot_terms(x)
        length = np.linalg.norm(Nx + self.N0)
        return float(length) if length > ON_KINK * np.linalg.norm(terms) else 0.0
