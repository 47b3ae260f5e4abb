"""Counts that several reductions need. Each is made once for a problem, when it is first asked for."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

import pmmcli.presolve._statistics as _survey
from pmmcli.core.arrays import Vector
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import Sparse, view

SOURCES = {"columns": ("A", "row_lower", "row_upper"), "term_entries": ("C", "F"), "_parts_of_Q": ("Q",)}


class Columns(NamedTuple):
    """Of A. A row locks a variable in a direction if moving that way could violate it."""

    entries: Vector
    down_locks: Vector
    up_locks: Vector
    first_row: Vector
    last_row: Vector
    largest: Vector
    first_entry: Vector
    last_entry: Vector


class Statistics:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def of_reduced(self, problem: Problem) -> Statistics:
        """It keeps the counts of whatever a reduction has left alone."""
        statistics = Statistics(problem)
        for count in SOURCES.keys() & vars(self).keys():
            if all(getattr(problem, name) is getattr(self.problem, name) for name in SOURCES[count]):
                vars(statistics)[count] = vars(self)[count]
        return statistics

    @cached_property
    def A(self) -> Sparse:
        return view(self.problem.A).sparse()

    @cached_property
    def C(self) -> Sparse:
        return view(self.problem.C).sparse()

    @cached_property
    def F(self) -> Sparse:
        return view(self.problem.F).sparse()

    @cached_property
    def columns(self) -> Columns:
        limits = map(np.ascontiguousarray, (self.problem.row_lower, self.problem.row_upper))
        whole, real = _survey.columns(self.A, *limits)
        return Columns(*whole, *real)

    @cached_property
    def term_entries(self) -> Vector:
        """Of each column, in C and F."""
        counts = np.zeros(self.problem.n, np.intp)
        for M in (self.C, self.F):
            _survey.count(M.indices, counts)
        return counts

    @cached_property
    def _parts_of_Q(self) -> tuple[Vector, Sparse]:
        return view(self.problem.Q).sparse().split_diagonal()

    @property
    def q(self) -> Vector:
        """The diagonal of Q."""
        return self._parts_of_Q[0]

    @property
    def is_coupled(self) -> Vector:
        """Whether Q ties each variable to another."""
        return self._parts_of_Q[1].row_lengths > 0

    @cached_property
    def is_separable(self) -> Vector:
        """Whether the objective holds each variable in terms of its own only."""
        return ~self.is_coupled & (self.term_entries == 0)

    @cached_property
    def is_linear(self) -> Vector:
        """Whether the objective holds each variable through c only."""
        return self.is_separable & (self.q == 0) & (self.problem.D == 0)

    @cached_property
    def is_one_sided(self) -> Vector:
        """For each row, whether exactly one of its limits is finite."""
        return np.isinf(self.problem.row_lower) != np.isinf(self.problem.row_upper)
