"""Hinges [X -1; -X -1] of one weight, with a level that has a cost, are a sum of the largest absolute residuals."""

from __future__ import annotations

from typing import Self

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.terms import HingeTerms
from pmmcli.linalg.matrix import Sparse, view
from pmmcli.linalg.operators import Mirrored, stack
from pmmcli.presolve.reduction import Reduction, Triple
from pmmcli.presolve.statistics import Statistics

AGREEMENT = 1e-12  # of the terms of a row


class Mirroring(Reduction):
    """X is stored once, and the level becomes the last variable."""

    finding = "the hinges are a sum of the largest absolute residuals"

    @classmethod
    def find(cls, statistics: Statistics) -> Self | None:
        problem = statistics.problem
        C = statistics.C
        if problem.hinges < 2 or problem.n < 2:
            return None
        may_be_level = (
            (problem.lb == 0) & (problem.ub == np.inf) & (problem.c > 0) & (problem.D == 0) & (statistics.q == 0)
        )
        first_row = C.indices[: C.indptr[1]]
        for level in first_row[may_be_level[first_row] & (statistics.columns.entries[first_row] == 0)][:2].tolist():
            unit = np.zeros(problem.n)
            unit[level] = 1
            slopes = -C.dot(unit)
            N = int(np.count_nonzero(slopes)) // 2
            if N and statistics.term_entries[level] == 2 * N and _are_mirrored(statistics, level, slopes, N):
                return cls(statistics, level, slopes[0], N)
        return None

    def __init__(self, statistics: Statistics, level: int, slope: float, N: int) -> None:
        self.problem = problem = statistics.problem
        features = np.delete(np.arange(problem.n), level)
        self.columns = order = np.append(features, level)
        self.units = np.ones(problem.hinges)  # of each hinge, so that the mirrored ones are plain
        self.units[: 2 * N] = problem.terms.hi[0]
        self.level_unit = slope * self.units[0]
        X = statistics.C.take(np.arange(N), features).scaled(self.units[:N], np.ones(len(features)))
        c = problem.c[order]
        c[-1] /= self.level_unit
        d = self.units * problem.d
        d[N : 2 * N] = -d[:N]

        def reordered(M: Sparse) -> Sparse:
            kept = M.take_columns(features)
            return Sparse(kept.indptr, kept.indices, kept.data, M.shape)

        self.reduced = problem._with(
            c=c,
            Q=reordered(view(problem.Q).sparse().rows_in_order(order)),
            A=reordered(statistics.A),
            C=stack([Mirrored(stack([X])), reordered(statistics.C.take_rows(np.arange(2 * N, problem.hinges)))]),
            d=d,
            terms=HingeTerms.joined([HingeTerms.of(2 * N), problem.terms.take(slice(2 * N, None))]),
            F=reordered(statistics.F),
            **{name: getattr(problem, name)[order] for name in ("D", "lb", "ub")},
        )

    def reduce(self, x: Vector, y: Vector, v: Vector) -> Triple:
        x = x[self.columns]
        x[-1] *= self.level_unit
        return x, y, v / self.units

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        return self.restore_direction(x), y, v * self.units

    def restore_direction(self, dx: Vector) -> Vector:
        return np.insert(dx[:-1], self.columns[-1], dx[-1] / self.level_unit)


def _are_mirrored(statistics: Statistics, level: int, slopes: Vector, N: int) -> bool:
    problem = statistics.problem
    terms = problem.terms.take(slice(2 * N))
    x = np.random.default_rng(0).uniform(1, 2, problem.n)
    x[level] = 0
    t, sizes = statistics.C.dot_terms(x)
    t += problem.d
    cancel = abs(t[:N] + t[N : 2 * N]) <= AGREEMENT * (sizes + abs(problem.d))[:N]
    are_equal = all(np.ptp(part) <= AGREEMENT * part[0] for part in (slopes[: 2 * N], terms.hi))
    return bool(slopes[0] > 0 and cancel.all() and are_equal and not (terms.lo.any() or terms.is_soft or terms.groups))
