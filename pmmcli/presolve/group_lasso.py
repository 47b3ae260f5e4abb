"""The groups of variables that may be zero together: their small problems, and the scores of those left out."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from pmmcli.core.arrays import Vector, clip
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import view
from pmmcli.linalg.operators import Stacked
from pmmcli.presolve import screening
from pmmcli.presolve.differences import Differences
from pmmcli.presolve.editing import gradient, restricted, without


class GroupLasso:
    """The norms whose variables are in no other such norm, and then the variables with only an l1 weight or a bound.

    All of them may be zero. `columns` has their variables, `group` the group of each, and `rows` those of the norms.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        groups = problem.terms.groups
        rows, columns, entries = screening.lasso_entries(view(problem.C), groups, problem.d)
        group = groups.first.searchsorted(rows, "right") - 1
        norms = np.bincount(columns, minlength=problem.n)
        may_vanish = (problem.lb <= 0) & (problem.ub >= 0)
        kept = ~np.isin(group, group[(norms[columns] > 1) | ~may_vanish[columns] | (entries == 0)])
        numbers, group = np.unique(group[kept], return_inverse=True)
        singles = np.flatnonzero(screening.screenable(problem.D, problem.lb, problem.ub) & (norms == 0))
        self.rows = rows[kept]
        self.columns = np.append(columns[kept], singles)
        self.entries = entries[kept]
        self.group = np.append(group, len(numbers) + np.arange(len(singles)))
        self.in_norms = slice(len(self.rows))
        self.count = len(numbers) + len(singles)
        self.radii = problem.terms.hi[groups.first[numbers]]

    @cached_property
    def differences(self) -> Differences:
        capacities = self.problem.D.copy()
        capacities[self.columns[self.in_norms]] += self.radii[self.group[self.in_norms]] * abs(self.entries)
        return Differences(self.problem, np.where(capacities > 0, capacities, capacities.max() or 1.0))

    @cached_property
    def fingerprints(self) -> Vector:
        """A number for each group, which only its copies share."""
        R = Stacked([view(M) for M in (self.problem.A, self.problem.C, self.problem.F)])
        return np.bincount(self.group, screening.fingerprints(R.tdot, R.shape[0])()[self.columns], self.count)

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
        idle = self.rows[is_out[self.columns[self.in_norms]]], self.differences.rows[self.differences.among(is_out)]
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
        members, singles = np.split(self.columns, [len(self.rows)])
        is_out = self._are_in(~(chosen | self.is_used(x)))
        is_idle = is_out[members]
        v = v.copy()
        v[self.rows[is_idle]] = 0
        need = -gradient(problem, x, y, v)
        self.differences.level(need, v, is_out)
        D = problem.D
        of_singles = screening.scores(-need, D, problem.lb, problem.ub)[singles]
        need -= clip(need, np.where(problem.lb < 0, -D, -np.inf), np.where(problem.ub > 0, D, np.inf))
        v[self.rows] = np.where(is_idle, need[members] / self.entries, v[self.rows])
        of_norms = np.sqrt(np.bincount(self.group[self.in_norms], v[self.rows] ** 2)) / self.radii - 1
        return Point(x, y, problem.terms.project(v), np.zeros(problem.n)), np.append(of_norms, of_singles)

    def remedies(self, slopes: Vector) -> Vector:
        """How fast each group would lower a conflict that has these slopes.

        The others follow at random, just below 0, since a certificate shows only one of many conflicts.
        """
        problem = self.problem
        gains = screening.scores(slopes, np.zeros(problem.n), problem.lb, problem.ub)[self.columns]
        gains = np.bincount(self.group, np.maximum(gains, 0), self.count)
        return np.where(gains > 0, gains, -screening.NEARLY * np.random.default_rng(0).random(self.count))
