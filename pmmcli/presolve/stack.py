"""The reductions, in the order in which they are tried, and their maps taken together."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import view
from pmmcli.linalg.operators import Operator, blocks_of, stack
from pmmcli.presolve.bounding_rows import BoundingRows
from pmmcli.presolve.dead_zones import DeadZones
from pmmcli.presolve.dominated import DominatedColumns
from pmmcli.presolve.exchange import Exchange
from pmmcli.presolve.idle_bounds import IdleBounds
from pmmcli.presolve.lone_columns import LoneColumns
from pmmcli.presolve.mirroring import Mirroring
from pmmcli.presolve.parallel_columns import ParallelColumns
from pmmcli.presolve.parallel_rows import ParallelRows
from pmmcli.presolve.reduction import Reduction, Triple
from pmmcli.presolve.reflection import Reflection
from pmmcli.presolve.short_terms import ShortTerms
from pmmcli.presolve.squares import Squares
from pmmcli.presolve.survey import Survey

REPEATED: tuple[type[Reduction], ...] = (
    DominatedColumns,
    BoundingRows,
    IdleBounds,
    LoneColumns,
    ShortTerms,
    Reflection,
    DeadZones,
    Exchange,
)
SEARCHES: tuple[type[Reduction], ...] = (ParallelColumns, ParallelRows)  # dearer, so tried when the others are done
FINAL: tuple[type[Reduction], ...] = (Squares, Mirroring)
MOST_ROUNDS = 10
SLOW_ROUND = 0.97  # one that leaves this share of the rows and columns is the last
SMALL = 15000  # entries, up to which a solve takes about as long as the reductions would
FOLDING_SHARE = 0.3  # of the rows of a small problem, that must have a column with a cost nearly to themselves
LEAST_FOLDED = 10  # rows


class Stack:
    """Each reduction acts on what the one before it has left."""

    def __init__(self, reductions: Sequence[Reduction]) -> None:
        self.reductions = reductions
        self.problem = reductions[0].problem
        last = reductions[-1].reduced
        self.reduced = last._with(C=stack([view(last.C)]), F=stack([view(last.F)]))  # dense, if it has become so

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

    def findings(self) -> list[str]:
        totals: dict[str, Counter[str]] = {}
        for reduction in self.reductions:
            totals.setdefault(reduction.finding, Counter()).update(reduction.counts)
        return [finding.format_map(counts) for finding, counts in totals.items() if finding]


def presolve(problem: Problem) -> Stack | None:
    """Of a plain problem. A model's builder has left nothing to find."""
    matrices = [block for M in (problem.C, problem.F) for block in blocks_of(view(M))]
    if problem.structure or not problem.m or any(isinstance(M, Operator) for M in matrices):
        return None
    survey = Survey(problem)
    if not _is_promising(survey):
        return None
    reductions: list[Reduction] = []

    failed_on: dict[type[Reduction], Survey] = {}

    def attempt(kinds: Sequence[type[Reduction]]) -> bool:
        """Whether the problem has become much smaller."""
        nonlocal survey
        before = _size(survey.problem)
        for kind in kinds:
            if failed_on.get(kind) is not survey and (reduction := kind.find(survey)):
                reductions.append(reduction)
                survey = survey.of_reduced(reduction.reduced)
            else:
                failed_on[kind] = survey
        return _size(survey.problem) < SLOW_ROUND * before

    for _ in range(MOST_ROUNDS):
        if not (attempt(REPEATED) or attempt(SEARCHES)):
            break
    attempt(FINAL)
    return Stack(reductions) if reductions else None


def _size(problem: Problem) -> int:
    return problem.n + 2 * problem.m + problem.hinges


def _is_promising(survey: Survey) -> bool:
    problem = survey.problem
    if survey.A.nnz > SMALL:
        return True
    columns = survey.columns
    has_cost = ((problem.c != 0) | (survey.q != 0)) & ~survey.is_coupled
    lone = has_cost & (columns.entries == 1)
    epigraphs = has_cost & (columns.entries <= 3) & (np.minimum(columns.down_locks, columns.up_locks) == 0)
    rows = np.zeros(problem.m, bool)
    rows[columns.first_row[lone | epigraphs]] = rows[columns.last_row[lone | epigraphs]] = True
    return bool(rows.sum() >= max(FOLDING_SHARE * np.count_nonzero(survey.A.row_lengths > 1), LEAST_FOLDED))
