"""The differences of a fused lasso, as screening sees them. One between variables at zero may take any slope."""

from __future__ import annotations

import numpy as np

from pmmcli.core.arrays import Vector, clip
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import view
from pmmcli.presolve.detection import LONGEST_STENCIL

LEVELLING_STEPS = 100  # any slopes are valid, so too few steps only admit more variables than are needed


class Differences:
    """The short rows of C with their kink at zero. A variable stays at zero while its gradient is within capacity."""

    def __init__(self, problem: Problem, capacities: Vector) -> None:
        self.terms = terms = problem.terms
        rows = np.flatnonzero(terms.is_box & (problem.d == 0) & (terms.softness == 0))
        L = view(problem.C).take_rows(rows).sparse()
        short = np.flatnonzero((L.maxima()[0] > 0) & (L.row_lengths <= LONGEST_STENCIL))
        self.rows = rows[short]
        self.L = L.take_rows(short)
        self._weights = 1 / capacities
        self._slopes = np.zeros(len(short))

    def among(self, is_out: Vector) -> Vector:
        """Whether each difference has only such variables."""
        return self.L.dot_terms(1.0 - is_out)[1] == 0

    def level(self, need: Vector, v: Vector, is_out: Vector) -> None:
        """Gives those differences the slopes w that spread the need most evenly, and changes both vectors in place.

        FISTA minimises the sum of (need - L'w)^2 / capacity. On a graph, that minimises the largest share too.
        """
        if not len(own := np.flatnonzero(self.among(is_out))):
            return
        rows = self.rows[own]
        L = self.L.take_rows(own)
        lo, hi = self.terms.lo[rows], self.terms.hi[rows]
        need += L.tdot(v[rows])
        steps = 1 / L.dot_terms(self._weights * L.tdot_terms(np.ones(len(own)))[1])[1]
        slopes = ahead = self._slopes[own]
        for k in range(LEVELLING_STEPS):
            before = slopes
            slopes = clip(ahead + steps * L.dot(self._weights * (need - L.tdot(ahead))), lo, hi)
            ahead = slopes + k / (k + 3) * (slopes - before)
        v[rows] = self._slopes[own] = slopes
        need -= L.tdot(slopes)
