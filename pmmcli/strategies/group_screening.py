"""A group lasso on a few of its groups. The others stay at zero, and are admitted when they would move."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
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
from pmmcli.presolve.screening import PAYS_FROM, lasso_entries, strongest

if TYPE_CHECKING:
    from pmmcli.solver.run import Run

FIRST_VARIABLES = 100  # that the groups of a cold start have, about
NEAR = 0.85  # of its radius: a group whose multiplier would be longer is worth holding
SHEDDING_ROUNDS = 6  # after which no group leaves, so that none can cycle
EXPECTED_SOLVES = 4


class GroupScreening(Algorithm):
    name = "group screening"
    is_strategy = True
    takes_groups = True

    def estimate(self, profile: Profile, settings: Settings) -> Estimate | Unsupported:
        problem = profile.problem
        if not problem.terms.groups or settings.sieve == "off" or problem.concave:
            return Unsupported("it needs a group lasso")
        lasso = GroupLasso(problem)
        pays = profile.structure.is_fit and len(lasso.rows) > PAYS_FROM
        if not (lasso.count > 1 and (pays or settings.sieve == "on")):
            return Unsupported("it needs many variables in groups, most of which will be zero")
        share = min(1, (profile.n - len(lasso.rows) + (profile.support or FIRST_VARIABLES)) / profile.n)
        blocks = {name: getattr(profile, name).part(math.inf, share) for name in "ACF"}
        part = Part(replace(profile, n=math.ceil(share * profile.n), **blocks), EXPECTED_SOLVES)
        return Estimate(math.nan, "most groups will be zero", (part,))

    def points(self, run: Run) -> Iterator[Step]:
        lasso = GroupLasso(run.problem)
        yield Progress(math.nan, {})
        point, scores = lasso.completed(*run.test.admissible(run.start), np.zeros(lasso.count, bool))
        batch = math.ceil(FIRST_VARIABLES * lasso.count / len(lasso.rows))
        chosen = lasso.is_used(point.x)
        for rounds in count():
            wanted = ~chosen & ((scores > NEAR) | (not chosen.any()))
            chosen[strongest(scores, wanted, max(batch, chosen.sum()))] = True
            columns, hinges, part = lasso.restricted(chosen)
            run.monitor.note(f"group screening: {chosen.sum()} of {lasso.count} groups")
            x, y, v, z = point
            start = Point(x[columns], y, v[hinges], z[columns]) if rounds or run.start else None
            outcome = run.solve(part, start, run.monitor.auxiliary(), recentres=False)
            if outcome.status != "optimal":
                return
            x, y, v, _ = outcome.residuals.point
            point, scores = lasso.completed(embed(x, columns, len(z)), y, embed(v, hinges, len(point.v)), chosen)
            is_done = not (scores[~chosen] > 1).any()
            evaluate = run.test.on_active_set if outcome.polished and is_done else run.test.residuals
            yield Candidate(evaluate(*point[:3]), outcome.polished, is_eligible=is_done)
            if is_done:
                return
            if rounds < SHEDDING_ROUNDS:
                chosen &= lasso.is_used(point.x) | (scores > NEAR)


class GroupLasso:
    """The norms whose variables are in no other such norm, and may be zero."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        groups = problem.terms.groups
        rows, columns, entries = lasso_entries(view(problem.C), groups, problem.d)
        group = groups.first.searchsorted(rows, "right") - 1
        is_fit = (np.bincount(columns, minlength=problem.n) == 1) & (problem.lb <= 0) & (problem.ub >= 0)
        kept = ~np.isin(group, group[~is_fit[columns] | (entries == 0)])
        self.rows, self.columns, self.entries = rows[kept], columns[kept], entries[kept]
        numbers, self.group = np.unique(group[kept], return_inverse=True)
        self.count = len(numbers)
        self.radii = problem.terms.hi[groups.first[numbers]]

    def is_used(self, x: Vector) -> Vector:
        return np.bincount(self.group, x[self.columns] != 0, self.count) > 0

    def restricted(self, chosen: Vector) -> tuple[Vector, Vector, Problem]:
        """The variables and the rows of C that stay with these groups, and their problem."""
        problem = self.problem
        is_out = ~chosen[self.group]
        columns = without(problem.n, self.columns[is_out])
        hinges = without(problem.hinges, self.rows[is_out])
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
        """With the multipliers that would hold the other groups at zero, and each one's length over its radius."""
        problem = self.problem
        is_out = ~(chosen | self.is_used(x))[self.group]
        v = v.copy()
        v[self.rows[is_out]] = 0
        need = -gradient(problem, x, y, v)
        need -= clip(need, np.where(problem.lb < 0, -problem.D, -np.inf), np.where(problem.ub > 0, problem.D, np.inf))
        v[self.rows[is_out]] = (need[self.columns] / self.entries)[is_out]
        scores = np.sqrt(np.bincount(self.group, v[self.rows] ** 2, self.count)) / self.radii
        return Point(x, y, problem.terms.project(v), np.zeros(problem.n)), scores
