"""The reductions, in the order in which they are tried."""

from __future__ import annotations

from pmmcli.core.problem import Problem
from pmmcli.presolve.bounding_rows import BoundingRows
from pmmcli.presolve.reduction import Reduction

REDUCTIONS: tuple[type[Reduction], ...] = (BoundingRows,)


def presolve(problem: Problem) -> list[Reduction]:
    """Each reduction acts on what the one before it has left."""
    stack: list[Reduction] = []
    for kind in REDUCTIONS:
        if reduction := kind.find(problem):
            stack.append(reduction)
            problem = reduction.reduced
    return stack
