"""A start from the solution on a coarser grid, which starts from that on a still coarser one."""

from __future__ import annotations

from collections.abc import Callable

from pmmcli.core.monitor import Monitor
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.structure import Hierarchy
from pmmcli.solver.outcome import Outcome

FEW_STEPS = 14  # the Newton steps in which prox-ssn beats the interior method
COARSE_TOL = 1e-6

Solve = Callable[[Problem, Monitor, Point | None], Outcome]


def coarse_start(hierarchy: Hierarchy, monitor: Monitor, solve: Solve, impatient: bool) -> Point | None:
    """None if a coarse solve fails or, when `impatient`, if it is slow."""
    problem = hierarchy.coarser()
    below = problem.structure and problem.structure.hierarchy
    start = None
    if below and (start := coarse_start(below, monitor, solve, impatient)) is None:
        return None
    tol = max(monitor.settings.tol, COARSE_TOL)
    inner = monitor.nested(tol=tol, criterion="full", method=monitor.method, coarse_start=False, polish=False)
    before = monitor.counts["ssn"]
    outcome = solve(problem, inner, start)
    if outcome.status != "optimal" or (impatient and start and monitor.counts["ssn"] - before > FEW_STEPS):
        return None
    monitor.note(f"started from a coarser grid of {problem.n} variables")
    return hierarchy.prolong(outcome.residuals.point)
