"""Removes the variables that occur in no row and have no cost, as most of those of hashed features do."""

from __future__ import annotations

from dataclasses import replace
from typing import Self

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import Matrix, Sparse
from pmmcli.presolve.editing import restricted
from pmmcli.presolve.reduction import Reduction, Triple, embed


class UnusedColumns(Reduction):
    """Neither an l1 weight nor a ridge would move them from zero."""

    finding = "{variables} variables occur in no row, and are zero"

    @classmethod
    def of(cls, problem: Problem, matrices: tuple[Matrix, ...], least: float) -> Self | None:
        """The reduction, if it removes `least` variables or more. The matrices are F, C, A, and a coupled Q."""
        if problem.n < least or problem.concave or problem.structure.extension:
            return None
        is_used = (problem.c != 0) | (problem.lb > 0) | (problem.ub < 0)
        for M in filter(lambda M: M.nnz, matrices):
            if not isinstance(M, Sparse):
                return None
            is_used |= M.column_lengths > 0
        columns = np.flatnonzero(is_used)
        return cls(problem, columns) if 0 < len(columns) <= problem.n - least else None

    def __init__(self, problem: Problem, columns: Vector) -> None:
        self.problem = problem
        self.columns = columns
        structure = replace(problem.structure, declarations=())
        self.reduced = restricted(problem, self.rows, columns, structure=structure, l1_rates={})

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        return embed(x, self.columns, self.problem.n), y, v
