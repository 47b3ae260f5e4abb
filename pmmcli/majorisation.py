"""Majorisation-minimisation of [RISK], for a problem with a concave term: solve under its tangent, and repeat."""

from __future__ import annotations

from dataclasses import replace

from pmmcli.core.monitor import Monitor, Stop
from pmmcli.core.problem import Point, Problem
from pmmcli.optimality import Residuals, TerminationCheck, is_stationary
from pmmcli.search import Outcome, search

MAX_STEPS = 1000
ROUGH = 1e-3  # the tolerance of a step while steps gain much more than that


def majorise(problem: Problem, monitor: Monitor, start: Point | None) -> Outcome:
    """From zero, unless there is a warm start. The log has one row a step, and its objective never rises."""
    assert problem.concave
    best = _touching(problem, start or problem.origin_point())
    point = start
    tol = monitor.settings.tol
    gain = 1.0
    try:
        for _ in range(MAX_STEPS):
            monitor.offer(best, best.objective)
            monitor.record(best.objective, best.residuals(), {})
            monitor.next_iteration()
            inner = monitor.nested(tol=max(tol / 3, min(gain / 30, ROUGH)), criterion="full")
            slopes = problem.concave.slopes(best.point.x, best.point.v)
            status, step, _ = search(problem.majorant(slopes), inner, point and best.point)
            monitor.method = inner.method
            point = step.point
            reached = _touching(problem, step.point)
            gain = (best.objective - reached.objective) / (1 + abs(reached.objective))
            if gain <= tol and is_stationary(problem, slopes, point, tol):
                return Outcome("stationary", replace(step, objective=reached.objective), {"slopes": slopes})
            best = reached if gain > 0 else best
            if status not in ("optimal", "stalled") or (gain <= 0 and inner.settings.tol < tol):
                return Outcome("stalled" if status == "optimal" else status, best)
    except Stop as stop:
        return Outcome(stop.args[0], best)
    return Outcome("stalled", best)


def _touching(problem: Problem, point: Point) -> Residuals:
    """The point, judged on the convex problem that touches the objective there."""
    assert problem.concave
    return TerminationCheck(problem.majorant(problem.concave.slopes(point.x))).assess(*point[:3])
