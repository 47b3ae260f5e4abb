"""Pivoting from vertex to vertex, for a hinge model with few free variables and few constraints, or a small LP.

A constraint is a hinge whose slope is raised until it holds. The kinks are moved apart a little, so that no step
has a length of zero, and are put back at the end. From the answer to a similar problem, a few steps suffice.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import Dense, are_equal, view
from pmmcli.methods.algorithm import Progress, Step
from pmmcli.methods.simplex._penalties import penalised_rows
from pmmcli.methods.simplex._simplex import Ending, Simplex, scattered
from pmmcli.optimality.judge import Candidate
from pmmcli.optimality.residuals import Residuals

if TYPE_CHECKING:
    from pmmcli.solver.run import Run

MOST_FREE = 500  # variables in the basis
MULTIPLICATION = 9.0  # the flops that one of the kernel's multiplications takes as long as
BATCH_FLOPS = 2e9  # between two looks at the signals and the budget
UNREAD_BATCH = 32  # pivots in the first batch, if nobody reads the log
STEPS_AN_ENTRY = 100  # pivots for each row and variable, after which the method is taken to cycle
EXACT = 1e-11  # a vertex misses its rows and its kinks by no more than this, relatively
PERTURBATIONS = (1e-9, 1e-14)  # each kink moves by this share of its row's size; the second is for a second try
MISSED = 100  # a constraint is violated if it is missed by this many times its perturbation
FLAT_METRIC = 1e-6  # of a variable without curvature, beside the least of the others
PENALTY_SHARE = 0.1  # of its penalty, which a constraint's multiplier is expected to reach
PENALTY_GROWTH = 10
PENALTY_ROUNDS = 8
RAY_ROUNDS = 3  # that may end on a ray; the rounding of larger penalties would hide one that keeps the rows


class DenseProblem:
    """Holds the matrix of the rows that `penalised_rows` describes."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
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
        q = view(problem.Q).sparse().diagonal()
        flat = FLAT_METRIC * (q / scale**2)[q > 0].min() if q.any() else 1.0
        self._kernel = Simplex(self.M.array, q, np.where(q > 0, q, flat * scale**2), scale, min(problem.n, MOST_FREE))
        self._scatter = scattered(self.M.shape[0])
        self._scatter[self.upper] *= -1  # a limit is only ever loosened

    def is_valid_for(self, problem: Problem) -> bool:
        return all(are_equal(getattr(problem, name), getattr(self.problem, name)) for name in "QAC")

    def points(self, run: Run) -> Iterator[Step]:
        problem = run.problem
        x, y, v = run.test.admissible(run.start)
        terms = self._terms + abs(problem.c) + problem.D
        d, lo, hi, sizes, held = penalised_rows(problem, self._row_sums, terms.sum() or 1.0, self.M.dot(x), y, v)
        if not self._terms.all():  # the slope of a variable in no hinge carries the rounding of the constraints
            terms += (self._terms == 0) * PENALTY_SHARE * self.M.tdot_terms(hi - lo)[1]
        x = x.copy()
        vectors = map(np.ascontiguousarray, (problem.c, lo, hi, problem.D, problem.lb, problem.ub, terms))
        if not self._kernel.start(x, *vectors, held):
            return
        for share in PERTURBATIONS:
            if not (yield from self._minimise(run, x, d, share * self._scatter * sizes, lo, hi, terms)):
                return
            residuals = self._residuals(run, x, d)
            miss = residuals.relative()["primal"]
            error = max(miss, residuals.complementarity / (1 + abs(residuals.objective)))
            may_improve = miss > PERTURBATIONS[-1] and share != PERTURBATIONS[-1]
            yield Candidate(residuals, polished=True, is_eligible=error <= EXACT, may_improve=may_improve)

    def _residuals(self, run: Run, x: Vector, d: Vector) -> Residuals:
        v = self._kernel.multipliers(d)
        return run.test.on_active_set(x.copy(), 0.0 - v[self.upper] - v[self.lower], v[self.hinges])

    def _minimise(
        self, run: Run, x: Vector, d: Vector, shifts: Vector, lo: Vector, hi: Vector, terms: Vector
    ) -> Generator[Progress, None, bool]:
        """x moves, and the penalties and terms grow, in place. Perturbed equations may be in conflict, by as little."""
        kernel = self._kernel
        rows = slice(self.hinges.stop, None)
        growth = np.ones(1)
        for rounds in range(PENALTY_ROUNDS):
            run.monitor.count("factorizations")
            kernel.restart(d + shifts)
            ending = yield from self._pivot(run, x)
            if not self.problem.m or (ending == Ending.UNBOUNDED and rounds >= RAY_ROUNDS):
                return ending == Ending.SOLVED
            if (is_violated := kernel.slopes()[rows] != 0).any():
                is_violated &= (abs(self.M.dot(x) + d) > MISSED * abs(shifts))[rows]
            if ending == Ending.GIVEN_UP or not (is_violated.any() or ending == Ending.UNBOUNDED):
                return ending == Ending.SOLVED
            # A penalty that has grown goes on growing, or two rows would push a violation to and fro.
            growth = np.where(is_violated | (ending == Ending.UNBOUNDED), PENALTY_GROWTH, growth)
            added = np.append(np.zeros(rows.start), (growth - 1) * (hi - lo)[rows])
            terms += PENALTY_SHARE * self.M.tdot_terms(added)[1]  # a penalty's rounding must not pass for a way down
            lo[rows] *= growth
            hi[rows] *= growth
        return False

    def _pivot(self, run: Run, x: Vector) -> Generator[Progress, None, Ending]:
        """In batches that double, with a row of the log before each."""
        kernel = self._kernel
        monitor = run.monitor

        def residuals() -> Residuals:
            v = kernel.slopes()[self.hinges]
            return run.test.residuals(x.copy(), np.zeros(run.problem.m), v)

        while kernel.steps < STEPS_AN_ENTRY * sum(self.M.shape):
            objective, primal, dual, gap = kernel.progress(self.hinges.stop)
            objective += run.problem.c0
            yield Progress(objective, {"primal": primal, "dual": dual, "gap": gap / (1 + abs(objective))}, residuals)
            monitor.next_iteration()
            steps = kernel.steps
            work = kernel.work
            affordable = int(min(BATCH_FLOPS, monitor.flops_left) * steps / (MULTIPLICATION * work or 1))
            ending = kernel.minimise(steps + max(min(steps, affordable), 1 if monitor.is_read else UNREAD_BATCH))
            monitor.counts["pivots"] += kernel.steps - steps
            monitor.tick(MULTIPLICATION * (kernel.work - work))
            if ending != Ending.MOVED:
                return ending
        return Ending.GIVEN_UP
