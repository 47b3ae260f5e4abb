"""The reductions, in the order in which they are tried, and their maps taken together."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.point import Units
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import view
from pmmcli.linalg.operators import Operator, blocks_of, stack
from pmmcli.presolve.bounding_rows import BoundingRows
from pmmcli.presolve.column_singletons import ColumnSingletons
from pmmcli.presolve.dead_zones import DeadZones
from pmmcli.presolve.dominated import DominatedColumns
from pmmcli.presolve.epigraphs import Epigraphs, RotatedEpigraphs
from pmmcli.presolve.excesses import Excesses
from pmmcli.presolve.headroom import Headroom
from pmmcli.presolve.implied_bounds import ImpliedBounds
from pmmcli.presolve.lone_norm import LoneNorm
from pmmcli.presolve.mirroring import Mirroring
from pmmcli.presolve.outliers import Outliers
from pmmcli.presolve.parallel_columns import ParallelColumns
from pmmcli.presolve.parallel_rows import ParallelRows
from pmmcli.presolve.reduction import Reduction, Triple
from pmmcli.presolve.redundant_bounds import RedundantBounds
from pmmcli.presolve.reflection import Reflection
from pmmcli.presolve.short_terms import ShortTerms
from pmmcli.presolve.squares import Squares
from pmmcli.presolve.statistics import Statistics
from pmmcli.presolve.substitution import Substitution

REPEATED: tuple[type[Reduction], ...] = (
    Epigraphs,
    RotatedEpigraphs,
    Headroom,
    DominatedColumns,
    BoundingRows,
    RedundantBounds,
    ColumnSingletons,
    ShortTerms,
    Reflection,
    DeadZones,
    Substitution,
)
# These are dearer, so they are tried when the others are done. The last two remove what the bounds have freed.
SEARCHES: tuple[type[Reduction], ...] = (ParallelColumns, ParallelRows, ImpliedBounds, Substitution, BoundingRows)
FINAL: tuple[type[Reduction], ...] = (LoneNorm, Outliers, Squares, Mirroring, Excesses)
MOST_ROUNDS = 10
SLOW_ROUND = 0.97  # one that leaves this share of the rows and columns is the last
SMALL = 15000  # entries, up to which a solve takes about as long as the reductions would
FOLDING_SHARE = 0.3  # of the rows of a small problem, that must have a column with a cost nearly to themselves
LEAST_FOLDED = 10  # rows


class Stack:
    """Each reduction acts on what the one before it has left."""

    def __init__(self, problem: Problem, reductions: Sequence[Reduction]) -> None:
        self.problem = problem
        self.reductions = reductions
        self.reduced = reductions[-1].reduced if reductions else problem

    def reduce(self, x: Vector, y: Vector, v: Vector) -> Triple:
        for reduction in self.reductions:
            x, y, v = reduction.reduce(x, y, v)
        return x, y, v

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        for reduction in reversed(self.reductions):
            x, y, v = reduction.restore(x, y, v)
        return x, y, v

    def restore_farkas(self, y: Vector) -> Vector:
        for reduction in reversed(self.reductions):
            y = reduction.restore_farkas(y)
        return y

    def restore_direction(self, dx: Vector) -> Vector:
        for reduction in reversed(self.reductions):
            dx = reduction.restore_direction(dx)
        return dx

    def restore_units(self, units: Units) -> Units:
        for reduction in reversed(self.reductions):
            units = reduction.restore_units(units)
        return units

    def findings(self) -> list[str]:
        totals: dict[str, Counter[str]] = {}
        for reduction in self.reductions:
            totals.setdefault(reduction.finding, Counter()).update(reduction.counts)
        return [finding.format_map(counts) for finding, counts in totals.items() if finding]


def is_searched(problem: Problem) -> bool:
    """Whether the problem is plain, and has rows or groups. A model's builder has left nothing to find."""
    return not problem.structure.is_built and bool(problem.m or problem.terms.groups)


def presolve(problem: Problem) -> Stack | None:
    matrices = [block for M in (problem.C, problem.F) for block in blocks_of(view(M))]
    if not is_searched(problem) or any(isinstance(M, Operator) for M in matrices):
        return None
    statistics = Statistics(problem)
    if not _is_promising(statistics):
        return None
    reductions: list[Reduction] = []

    failed_on: dict[type[Reduction], Statistics] = {}

    def attempt(kinds: Sequence[type[Reduction]]) -> bool:
        """Whether the problem has become much smaller."""
        nonlocal statistics
        before = _size(statistics.problem)
        for kind in kinds:
            if failed_on.get(kind) is not statistics and (reduction := kind.find(statistics)):
                reductions.append(reduction)
                statistics = statistics.of_reduced(reduction.reduced)
            else:
                failed_on[kind] = statistics
        return _size(statistics.problem) < SLOW_ROUND * before

    for _ in range(MOST_ROUNDS):
        if not (attempt(REPEATED) or attempt(SEARCHES)):
            break
    attempt(FINAL)
    if not reductions:
        return None
    found = Stack(problem, reductions)
    last = found.reduced
    found.reduced = last._with(C=stack([view(last.C)]), F=stack([view(last.F)]))  # dense, if it has become so
    return found


def _size(problem: Problem) -> int:
    return problem.n + 2 * problem.m + problem.hinges


def _is_promising(statistics: Statistics) -> bool:
    problem = statistics.problem
    if statistics.A.nnz > SMALL or problem.terms.groups:
        return True
    columns = statistics.columns
    has_cost = ((problem.c != 0) | (statistics.q != 0)) & ~statistics.is_coupled
    lone = has_cost & (columns.entries == 1)
    epigraphs = has_cost & (columns.entries <= 3) & (np.minimum(columns.down_locks, columns.up_locks) == 0)
    rows = np.zeros(problem.m, bool)
    rows[columns.first_row[lone | epigraphs]] = rows[columns.last_row[lone | epigraphs]] = True
    return bool(rows.sum() >= max(FOLDING_SHARE * np.count_nonzero(statistics.A.row_lengths > 1), LEAST_FOLDED))
