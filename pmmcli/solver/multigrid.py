"""A start from the solution on a coarser grid, which starts from that on a still coarser one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pmmcli.core.monitor import Monitor
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.structure import Hierarchy
from pmmcli.solver.outcome import Outcome

FEW_STEPS = 14  # the Newton steps in which prox-ssn beats the interior method
COARSE_TOL = 1e-6

Solve = Callable[[Problem, Monitor, Point | None], Outcome]


class _Slow(Exception):
    """Ends a coarse solve."""


def coarse_start(hierarchy: Hierarchy, monitor: Monitor, solve: Solve, impatient: bool) -> Point | None:
    """None if a coarse solve fails or, when `impatient`, as soon as it is slow."""
    problem = hierarchy.coarser()
    below = problem.structure and problem.structure.hierarchy
    start = None
    if below and (start := coarse_start(below, monitor, solve, impatient)) is None:
        return None
    tol = max(monitor.settings.tol, COARSE_TOL)
    inner = monitor.nested(tol=tol, criterion="full", method=monitor.method, coarse_start=False, polish=False)
    before = monitor.counts["ssn"]

    def watch(row: dict[str, Any]) -> None:
        if row["ssn"] - before > FEW_STEPS:
            raise _Slow

    inner.on_row = watch if impatient and start else None
    try:
        outcome = solve(problem, inner, start)
    except _Slow:
        return None
    if outcome.status != "optimal":
        return None
    monitor.note(f"started from a coarser grid of {problem.n} variables")
    return hierarchy.prolong(outcome.residuals.point)
