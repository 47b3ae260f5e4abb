"""A sparse fit on a few of its groups. The others stay at zero, and are admitted when they would move.

A variable with an l1 weight is a group of one. Unlike the sieve, this solves each small problem to the end before it
looks at the others. The steps of a majorisation need that too: their gradients cancel so far that a rough point would
call for every variable. So does a fused lasso, whose differences must share out an exact gradient among neighbours.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from pmmcli.core.arrays import Vector, clip
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.settings import Settings
from pmmcli.linalg.matrix import view
from pmmcli.methods.algorithm import Algorithm, Estimate, Part, Progress, Step, Unsupported
from pmmcli.methods.profile import Profile
from pmmcli.optimality.judge import Candidate
from pmmcli.presolve.editing import gradient, restricted, without
from pmmcli.presolve.reduction import embed
from pmmcli.presolve.screening import NEARLY, PAYS_FROM, is_limited, lasso_entries, newcomers
from pmmcli.strategies.differences import Differences

if TYPE_CHECKING:
    from pmmcli.solver.run import Run

FIRST_VARIABLES = 100  # that the groups of a cold start have, about
SHEDDING_ROUNDS = 6  # after which no group leaves, so that none can cycle
EXPECTED_SOLVES = 4
MOST_SHARE = 0.5  # of the groups, beyond which the two or more rounds to come would cost as much as the whole
FOLLOWERS = 2  # groups that are expected to enter in the end, for each that would move now
DEAR_COLUMN = 20  # entries, from which a column costs a method more than it costs the levelling of its differences


class GroupScreening(Algorithm):
    name = "group screening"
    is_strategy = True
    takes_groups = True

    def estimate(self, profile: Profile, settings: Settings) -> Estimate | Unsupported:
        problem = profile.problem
        is_step = "majorisation" in profile.within and profile.is_warm and profile.structure.sum_of_largest
        is_fused = profile.structure.differences and not profile.structure.image
        if not (problem.terms.groups or is_fused or is_step) or settings.sieve == "off" or settings.preset == "paper":
            return Unsupported("it needs a group lasso, a fused lasso, or a step of a majorisation")
        if profile.structure.differences and profile.C.entries + profile.F.entries < DEAR_COLUMN * profile.n:
            return Unsupported("the variables have too few samples to repay levelling their differences")
        lasso = GroupLasso(problem)
        pays = profile.structure.is_fit and not profile.structure.image and len(lasso.columns) > PAYS_FROM
        if not (lasso.count > 1 and (pays or settings.sieve == "on")):
            return Unsupported("it needs many variables in groups, most of which will be zero")
        share = min(1, (profile.n - len(lasso.columns) + (profile.support or FIRST_VARIABLES)) / profile.n)
        return Estimate(math.nan, "most groups will be zero", (Part(profile.on_columns(share), EXPECTED_SOLVES),))

    def points(self, run: Run) -> Iterator[Step]:
        lasso = GroupLasso(run.problem)
        yield Progress(math.nan, {})
        point, scores = lasso.completed(*run.test.admissible(run.start), np.zeros(lasso.count, bool))
        batch = math.ceil(FIRST_VARIABLES * lasso.count / len(lasso.columns))
        chosen = lasso.is_used(point.x)
        needs_no_copies = not (run.profile.curved or is_limited(run.problem.lb, run.problem.ub))
        chosen[scores.argmax()] = True
        wanted = newcomers(scores, chosen, max(batch, chosen.sum()), needs_no_copies)
        for rounds in count():
            if chosen.sum() + FOLLOWERS * (scores[wanted] > 0).sum() > MOST_SHARE * lasso.count:
                chosen[:] = True
            chosen[wanted] = True
            columns, hinges, part = lasso.restricted(chosen)
            run.monitor.note(f"group screening: {chosen.sum()} of {lasso.count} groups")
            x, y, v, z = point
            start = Point(x[columns], y, v[hinges], z[columns]) if rounds or run.start else None
            outcome = run.solve(part, start, run.monitor.auxiliary(), recentres=False)
            if outcome.status != "optimal":
                return
            x, y, v, _ = outcome.residuals.point
            point, scores = lasso.completed(embed(x, columns, len(z)), y, embed(v, hinges, len(point.v)), chosen)
            wanted = newcomers(scores, chosen, max(batch, chosen.sum()), needs_no_copies)
            is_done = not (scores[wanted] > 0).any()
            residuals = run.test.measured(*point[:3], outcome.polished and is_done)
            yield Candidate(residuals, outcome.polished, is_eligible=is_done)
            if is_done:
                return
            if rounds < SHEDDING_ROUNDS:
                chosen &= lasso.is_used(point.x) | (scores > -NEARLY)


class GroupLasso:
    """The norms whose variables are in no other such norm, and then the variables with only an l1 weight.

    All of them may be zero. `columns` has their variables, `group` the group of each, and `rows` those of the norms.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        groups = problem.terms.groups
        rows, columns, entries = lasso_entries(view(problem.C), groups, problem.d)
        group = groups.first.searchsorted(rows, "right") - 1
        norms = np.bincount(columns, minlength=problem.n)
        may_vanish = (problem.lb <= 0) & (problem.ub >= 0)
        kept = ~np.isin(group, group[(norms[columns] > 1) | ~may_vanish[columns] | (entries == 0)])
        numbers, group = np.unique(group[kept], return_inverse=True)
        singles = np.flatnonzero((problem.D > 0) & may_vanish & (norms == 0))
        self.rows = rows[kept]
        self.columns = np.append(columns[kept], singles)
        self.entries = np.append(entries[kept], np.ones(len(singles)))
        self.group = np.append(group, len(numbers) + np.arange(len(singles)))
        self.count = len(numbers) + len(singles)
        self.radii = np.append(problem.terms.hi[groups.first[numbers]], problem.D[singles])
        self.shrinking = np.where(norms > 0, problem.D, 0)  # the l1 weights that are no group's radius

    @cached_property
    def differences(self) -> Differences:
        capacities = self.shrinking.copy()
        capacities[self.columns] += self.radii[self.group] * abs(self.entries)
        return Differences(self.problem, capacities)

    def _are_in(self, groups: Vector) -> Vector:
        """Whether each variable is in one of these groups."""
        return np.bincount(self.columns, groups[self.group], self.problem.n) > 0

    def is_used(self, x: Vector) -> Vector:
        return np.bincount(self.group, x[self.columns] != 0, self.count) > 0

    def restricted(self, chosen: Vector) -> tuple[Vector, Vector, Problem]:
        """The variables and the rows of C that stay with these groups, and their problem."""
        problem = self.problem
        is_out = self._are_in(~chosen)
        columns = np.flatnonzero(~is_out)
        idle = self.rows[is_out[self.columns[: len(self.rows)]]], self.differences.rows[self.differences.among(is_out)]
        hinges = without(problem.hinges, np.concatenate(idle))
        part = restricted(
            problem,
            np.arange(problem.m),
            columns,
            C=view(problem.C).take_rows(hinges),
            d=problem.d[hinges],
            terms=problem.terms.take(hinges),
            structure=replace(problem.structure, declarations=()),
            l1_rates={},
        )
        return columns, hinges, part

    def completed(self, x: Vector, y: Vector, v: Vector, chosen: Vector) -> tuple[Point, Vector]:
        """With the multipliers that would hold the other groups at zero, and by what share each exceeds its radius."""
        problem = self.problem
        in_norms = slice(len(self.rows))
        is_out = self._are_in(~(chosen | self.is_used(x)))
        is_idle = is_out[self.columns[in_norms]]
        v = v.copy()
        v[self.rows[is_idle]] = 0
        need = -gradient(problem, x, y, v)
        self.differences.level(need, v, is_out)
        D = self.shrinking
        need -= clip(need, np.where(problem.lb < 0, -D, -np.inf), np.where(problem.ub > 0, D, np.inf))
        multipliers = need[self.columns] / self.entries
        v[self.rows] = multipliers[in_norms] = np.where(is_idle, multipliers[in_norms], v[self.rows])
        scores = np.sqrt(np.bincount(self.group, multipliers**2, self.count)) / self.radii - 1
        return Point(x, y, problem.terms.project(v), np.zeros(problem.n)), scores
