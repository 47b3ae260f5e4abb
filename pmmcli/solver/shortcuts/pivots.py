"""Pivoting from vertex to vertex, for a hinge model with few free variables and few constraints, or a small LP.

A constraint is a hinge whose slope is raised until it holds. The kinks are moved apart a little, so that no step
has a length of zero, and are put back at the end. From the answer to a similar problem, a few steps suffice.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import Monitor
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import Dense, are_equal, view
from pmmcli.linalg.operators import Operator, blocks_of
from pmmcli.solver.shortcuts._pivots import Ending, Pivots, scattered

MOST_ROWS = 40
MOST_FREE = 200  # variables
SMALL_LP = 150  # variables and constraints, of a problem without hinges
MOST_ENTRIES = 4 * 10**6
# Without a start, the steps grow faster than the number of variables. So there must be few entries, or else
COLD_ENTRIES = 50000
COLD_VARIABLES = 1000  # few variables,
COLD_FREE = 40  # and fewer still that a bound is unlikely to hold
LEAST_DENSITY = 0.1
WORK = (3e7, 400)  # multiplications that are allowed, and so many more for each entry: about the time of a method
NUDGES = (1e-9, 1e-13)  # of the size of a row, by which its kink is moved; the second if the first was too much
MISSED = 100  # times its nudge: the miss from which a constraint is violated
ON_KINK = 1e-7  # of the size of a row
FLAT_METRIC = 1e-6  # of a variable without curvature, beside the least of the others
COLD_PENALTY = 10  # times the largest slope that the objective can have along a constraint
WARM_PENALTY = 2  # times its last multiplier
PENALTY_GROWTH = 10
PENALTY_ROUNDS = 8


def suits(problem: Problem, start: Point | None) -> bool:
    if (
        not problem.n
        or problem.loss
        or problem.terms.is_soft
        or problem.m > (MOST_ROWS if problem.hinges else SMALL_LP)
    ):
        return False
    if not problem.hinges:
        return problem.m > 0 and problem.n <= SMALL_LP and _is_separable(problem)
    C = view(problem.C)
    entries = problem.hinges * problem.n
    if entries > MOST_ENTRIES or C.nnz < LEAST_DENSITY * entries:
        return False
    if any(isinstance(block, Operator) for block in blocks_of(C)) or not _is_separable(problem):
        return False
    is_inside = (problem.lb < 0) & (problem.ub > 0)
    if np.count_nonzero(is_inside & (problem.D == 0)) > MOST_FREE:
        return False
    is_unbounded = np.isinf(problem.lb) & np.isinf(problem.ub)
    is_narrow = problem.n <= COLD_VARIABLES and np.count_nonzero(is_unbounded) <= COLD_FREE
    return entries <= COLD_ENTRIES or bool(is_narrow) or (start is not None and _is_vertex(problem, start.v))


def _is_separable(problem: Problem) -> bool:
    return not view(problem.Q).sparse().split_diagonal()[1].nnz


def _is_vertex(problem: Problem, v: Vector) -> bool:
    """Whether these multipliers put some hinges on their kinks, and no more than can be held."""
    return 0 < int(np.count_nonzero((problem.terms.lo < v) & (v < problem.terms.hi))) <= MOST_FREE


class Pivoting:
    """The rows are the hinges, then the constraints for their upper limits, and then again for their lower ones."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.has_given_up = False
        A = view(problem.A).dense()
        self.M = Dense(np.concatenate([view(problem.C).dense(), A, A]))
        self.hinges = slice(problem.hinges)
        self.upper = slice(problem.hinges, problem.hinges + problem.m)
        self.lower = slice(self.upper.stop, None)
        weights = np.append(np.maximum(problem.terms.hi, -problem.terms.lo), np.zeros(2 * problem.m))
        self._row_sums = self.M.dot_terms(np.ones(problem.n))[1]
        self._row_sums[self._row_sums == 0] = 1
        self._terms = self.M.tdot_terms(weights)[1]
        scale = self._terms if problem.hinges else self.M.tdot_terms(1 / self._row_sums)[1]
        scale = np.where(scale > 0, scale, scale.max() or 1.0)
        q = view(problem.Q).sparse().split_diagonal()[0]
        flat = FLAT_METRIC * (q / scale**2)[q > 0].min() if q.any() else 1.0
        self._kernel = Pivots(self.M.array, q, np.where(q > 0, q, flat * scale**2), scale, min(problem.n, MOST_FREE))
        self._most_work = WORK[0] + WORK[1] * view(problem.C).nnz
        self._scatter = scattered(self.M.shape[0])
        self._scatter[self.upper] *= -1  # a limit is only ever loosened

    def serves(self, problem: Problem) -> bool:
        return all(are_equal(getattr(problem, name), getattr(self.problem, name)) for name in "QAC")

    def points(
        self, problem: Problem, x: Vector, y: Vector, v: Vector, monitor: Monitor
    ) -> Iterator[tuple[Vector, Vector, Vector]]:
        limits = np.append(problem.row_upper, problem.row_lower)
        is_equality = problem.row_lower == problem.row_upper
        is_limit = np.isfinite(limits)
        is_limit[problem.m :] &= ~is_equality
        d = np.append(problem.d, np.where(is_limit, -limits, 0))
        terms = self._terms + abs(problem.c) + problem.D
        sizes = self._row_sums / problem.n
        if problem.hinges:
            sizes[self.hinges] = abs(problem.d).mean() or sizes[self.hinges].mean()
        sizes += abs(d)
        steepest = (terms.sum() or 1.0) / self._row_sums[self.upper]
        penalties = np.where(y != 0, WARM_PENALTY * abs(y), COLD_PENALTY * steepest)
        lo = np.concatenate([problem.terms.lo, -penalties * is_equality, -penalties * is_limit[problem.m :]])
        hi = np.concatenate([problem.terms.hi, penalties * is_limit[: problem.m], np.zeros(problem.m)])
        v = np.concatenate([v, -y, -y])
        terms += 0 if problem.hinges else self.M.tdot_terms(hi - lo)[1] / COLD_PENALTY
        held = np.flatnonzero((lo < v) & (v < hi) & (abs(self.M.dot(x) + d) <= ON_KINK * sizes))
        x = x.copy()
        vectors = map(np.ascontiguousarray, (problem.c, lo, hi, problem.D, problem.lb, problem.ub, terms))
        if not self._kernel.start(x, *vectors, held):
            return
        for nudge in NUDGES:
            if not self._minimise(x, d, nudge * self._scatter * sizes, lo, hi, monitor):
                self.has_given_up = len(held) > 0  # a later solve may still have a start
                return
            v = self._kernel.multipliers(d)
            yield x.copy(), 0.0 - v[self.upper] - v[self.lower], v[self.hinges]

    def _minimise(self, x: Vector, d: Vector, nudges: Vector, lo: Vector, hi: Vector, monitor: Monitor) -> bool:
        """x moves, and the penalties grow, in place. Nudged equations may be in conflict, by as little."""
        kernel = self._kernel
        rows = slice(self.hinges.stop, None)
        for _ in range(PENALTY_ROUNDS):
            monitor.count("factorizations")
            before = kernel.steps
            ending = kernel.minimise(d + nudges, self._most_work)
            monitor.counts["ssn"] += kernel.steps - before
            if (is_violated := kernel.slopes()[rows] != 0).any():
                is_violated &= (abs(self.M.dot(x) + d) > MISSED * abs(nudges))[rows]
            if ending == Ending.GIVEN_UP or not (is_violated.any() or (ending == Ending.UNBOUNDED and self.problem.m)):
                return ending == Ending.SOLVED
            growth = np.where(is_violated | (ending == Ending.UNBOUNDED), PENALTY_GROWTH, 1)
            lo[rows] *= growth
            hi[rows] *= growth
        return False
