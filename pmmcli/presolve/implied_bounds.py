"""Drops the upper bounds that the rows imply, as along a chain of stocks, which frees their variables."""

from __future__ import annotations

from typing import Self

import numpy as np

from pmmcli.core.arrays import count
from pmmcli.presolve._implied_bounds import implied
from pmmcli.presolve._substitution import pivots
from pmmcli.presolve.redundant_bounds import RedundantBounds
from pmmcli.presolve.statistics import Statistics

SWEEPS = 4  # over the rows, in turn forwards and backwards
WORTHWHILE = 0.03  # the share of the rows that must go as a result, since a bound also keeps the iterates near


class ImpliedBounds(RedundantBounds):
    """A proof rests only on bounds that stay or have been proved before, so that none runs in a circle."""

    finding = "{bounds} bounds follow from the rows"

    @classmethod
    def find(cls, statistics: Statistics) -> Self | None:
        problem = statistics.problem
        lb, ub = map(np.ascontiguousarray, (problem.lb, problem.ub))
        if not (is_boxed := (-np.inf < lb) & (lb < ub) & (ub < np.inf)).any():
            return None
        rows = statistics.A, problem.row_lower, problem.row_upper
        doubtful = implied(*rows, lb, ub.copy(), ub, is_boxed.view(np.uint8), False)
        known = np.where(doubtful, np.inf, ub)
        for sweep in range(SWEEPS):
            if (asked := known != ub).any():
                implied(*rows, lb, known, ub, asked.view(np.uint8), sweep % 2)
        if count(is_proved := doubtful & (known == ub)) < WORTHWHILE * problem.m:
            return None
        found = cls(statistics, lb, np.where(is_proved, np.inf, ub))
        usable = is_proved & statistics.is_linear
        places, _ = pivots(statistics.of_reduced(found.reduced), usable, statistics.term_entries)
        return found if places.shape[1] > WORTHWHILE * problem.m else None

    @property
    def counts(self) -> dict[str, int]:
        return {"bounds": count(self.reduced.ub != self.problem.ub)}
