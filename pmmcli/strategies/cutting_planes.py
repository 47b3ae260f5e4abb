"""Kelley's cutting planes for a limit on the hinges:  g'x + sum (Cx + d)_+ <= limit.

Slopes v in [0, 1] give the cut  g'x + v'(Cx + d) <= limit, and those of a point give the cut that it violates most.
Each round costs one product with C and a small solve, however many hinges there are.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.problem import Problem
from pmmcli.core.settings import Settings
from pmmcli.linalg.matrix import view
from pmmcli.methods.algorithm import Algorithm, Estimate, Part, Progress, Step, Unsupported
from pmmcli.methods.profile import MILLISECOND, Profile
from pmmcli.optimality.judge import Candidate
from pmmcli.presolve.editing import restricted, without
from pmmcli.presolve.hinge_limit import HingeLimit, without_extension, without_hinges

if TYPE_CHECKING:
    from pmmcli.solver.run import Run

CUTS_A_VARIABLE = 2  # that is free at the optimum
ROUND_OVERHEAD = 1 * MILLISECOND
HINGE_FLOPS = 1500.0  # of one round, for each hinge and beside the product
TOL_SHARE = 0.01  # of tol, to which the cuts are held
ON_LIMIT = 1e-11  # the row is on its limit within this share of its terms
LAST_SHARE = 0.5  # of the rounds so far, that may follow the first point that passes the test
IDLE_ROUNDS = 20  # after which a cut without a multiplier goes


class CuttingPlanes(Algorithm):
    name = "cutting planes"
    is_strategy = True

    def estimate(self, profile: Profile, settings: Settings) -> Estimate | Unsupported:
        if not isinstance(profile.structure.extension, HingeLimit):
            return Unsupported("no row limits the hinges")
        if not profile.curved:
            return Unsupported("without a curvature, it takes more rounds than the level-set method")
        if not (settings.method == "auto" and settings.allows_special):
            return Unsupported("the settings leave the plan no choice")
        rounds = CUTS_A_VARIABLE * profile.expected_support
        master = Profile.of(without_hinges(without_extension(profile.problem)), None)
        flops = rounds * _round_flops(profile)
        return Estimate(flops, "a few cuts stand for the limit on the hinges", (Part(master.warmed(), rounds),))

    def points(self, run: Run) -> Iterator[Step]:
        problem = run.problem
        cuts = Cuts(problem)
        start = None
        last_round = math.inf
        yield Progress(math.nan, {})
        while cuts.rounds <= last_round:
            monitor = run.monitor.auxiliary(tol=TOL_SHARE * run.settings.tol)
            found = run.solve(cuts.master(), start, monitor, recentres=False)
            if found.status != "optimal":
                return
            small = found.residuals.point
            x, slopes, excess, terms = cuts.measured(small.x)
            if excess <= run.settings.tol * min(terms, 1):
                last_round = min(last_round, (1 + LAST_SHARE) * cuts.rounds)
                point = x, *cuts.multipliers(small.y, slopes)
                is_last = excess <= ON_LIMIT * terms
                if is_last and found.polished:
                    yield Candidate(run.test.on_active_set(*point), polished=True)
                yield Candidate(run.test.residuals(*point), may_improve=not is_last)
                if is_last:
                    return
            start = small._replace(y=cuts.add(slopes, small.y))
            run.monitor.tick(_round_flops(run.profile))


def _round_flops(profile: Profile) -> float:
    return profile.C.product + HINGE_FLOPS * profile.C.rows + ROUND_OVERHEAD


class Cuts:
    """The level of a CVaR is in nothing but the limit. It takes its best value at each point, and is in no cut."""

    def __init__(self, problem: Problem) -> None:
        limit = problem.structure.extension
        assert isinstance(limit, HingeLimit)
        self.problem = problem
        self.C = view(problem.C)
        self.g = limit.entries(problem)
        self.row = limit.row
        self.rows = without(problem.m, np.array([limit.row]))
        self.level, self.rates = self._level()
        self.columns = without(problem.n, self.level)
        self.rest = restricted(without_hinges(without_extension(problem)), self.rows, self.columns)
        self.A = view(self.rest.A).dense()
        self.upper = self.rest.row_upper
        self.slopes: list[tuple[Vector, Vector]] = []  # of each cut: the hinges that have one, and its values
        self.used = np.zeros(0, int)  # the last round in which each cut had a multiplier
        self.rounds = 0

    def master(self) -> Problem:
        lower = np.append(self.rest.row_lower, np.full(len(self.slopes), -np.inf))
        return self.rest._with(A=self.A, row_lower=lower, row_upper=self.upper)

    def measured(self, kept: Vector) -> tuple[Vector, Vector, float, float]:
        """All of x, the slopes there, by how much it exceeds the limit, and the terms of that excess."""
        x = np.zeros(self.problem.n)
        x[self.columns] = kept
        t = self.C.dot(x) + self.problem.d
        slopes = (t > 0) * 1.0
        if len(self.level):
            value, slopes = _best_level(t, self.rates)
            x[self.level] = value / self.g[self.level]
            t -= value * self.rates
        limit = self.problem.row_upper[self.row]
        hinges = np.maximum(t, 0).sum()
        return x, slopes, self.g @ x + hinges - limit, abs(self.g) @ abs(x) + hinges + abs(limit)

    def add(self, slopes: Vector, y: Vector) -> Vector:
        """Also drops the cuts that have long been idle. Returns the multipliers y on the new rows."""
        self.rounds += 1
        self.used[y[len(self.rows) :] != 0] = self.rounds
        is_kept = self.used >= self.rounds - IDLE_ROUNDS
        rows = np.append(np.ones(len(self.rows), bool), is_kept)
        self.A = np.vstack([self.A[rows], (self.g + self.C.tdot(slopes))[self.columns]])
        self.upper = np.append(self.upper[rows], self.problem.row_upper[self.row] - slopes @ self.problem.d)
        self.used = np.append(self.used[is_kept], self.rounds)
        hinges = np.flatnonzero(slopes)
        self.slopes = [*(own for own, stays in zip(self.slopes, is_kept) if stays), (hinges, slopes[hinges])]
        return np.append(y[rows], 0)

    def multipliers(self, master_y: Vector, slopes: Vector) -> tuple[Vector, Vector]:
        """y and v. The limit has the sum of the cuts' multipliers, and the hinges their weighted mean of slopes."""
        own, weights = np.split(master_y, [len(self.rows)])
        y = np.insert(own, self.row, weights.sum())
        v = np.zeros(len(slopes)) if weights.any() else slopes
        for k in np.flatnonzero(weights):
            hinges, values = self.slopes[k]
            v[hinges] += weights[k] / weights.sum() * values
        return y, self.problem.terms.project(v)

    def _level(self) -> tuple[Vector, Vector]:
        """That variable, if there is one, and by how much each hinge falls when it adds 1 to the row."""
        problem = self.problem
        elsewhere = view(problem.A).take_rows(self.rows).tdot_terms(np.ones(len(self.rows)))[1]
        elsewhere += view(problem.Q).dot_terms(np.ones(problem.n))[1] + abs(problem.c) + problem.D
        is_lone = (elsewhere == 0) & (self.g != 0) & np.isinf(problem.lb) & np.isinf(problem.ub)
        level = np.flatnonzero(is_lone)[:1]
        rates = self.C.take_columns(level).dot(-1 / self.g[level])
        return (level, rates) if (rates > 0).all() and rates.sum() > 1 else (level[:0], rates)


def _best_level(t: Vector, rates: Vector) -> tuple[float, Vector]:
    """The u that minimises  u + sum (t - rates u)_+, and slopes there whose product with the rates is 1."""
    kinks = t / rates
    most = min(int(1 / rates.min()) + 1, len(t) - 1)
    largest = np.argpartition(-kinks, most)[: most + 1]
    largest = largest[np.argsort(-kinks[largest])]
    before = np.cumsum(rates[largest]) - rates[largest]
    slopes = np.zeros(len(t))
    slopes[largest] = np.clip((1 - before) / rates[largest], 0, 1)
    return kinks[largest[np.searchsorted(before, 1) - 1]], slopes
