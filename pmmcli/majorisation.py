"""Majorisation-minimisation of [RISK], for a problem with a concave term: solve under its tangent, and repeat."""

from __future__ import annotations

from dataclasses import replace

from pmmcli.monitor import Monitor, Stop
from pmmcli.optimality import Assessment, Referee, is_stationary
from pmmcli.problem import Point, Problem
from pmmcli.search import Verdict, search

MAX_STEPS = 1000
ROUGH = 1e-3  # the tolerance of a step while steps gain much more than that


def majorise(problem: Problem, monitor: Monitor, start: Point | None) -> Verdict:
    """From zero, unless there is a warm start. The log has one row a step, and its objective never rises."""
    assert problem.concave
    best = _touching(problem, start or problem.origin_point())
    point, tol, gain = start, monitor.settings.tol, 1.0
    try:
        for _ in range(MAX_STEPS):
            monitor.offer(best, best.objective)
            monitor.record(best.objective, best.residuals(), {})
            monitor.next_iteration()
            inner = monitor.nested(tol=max(tol / 3, min(gain / 30, ROUGH)), criterion="full")
            slopes = problem.concave.slopes(best.point.x, best.point.v)
            status, step, _ = search(problem.majorant(slopes), inner, point and best.point)
            monitor.method, point, reached = inner.method, step.point, _touching(problem, step.point)
            gain = (best.objective - reached.objective) / (1 + abs(reached.objective))
            if gain <= tol and is_stationary(problem, slopes, point, tol):
                return Verdict("stationary", replace(step, objective=reached.objective), {"slopes": slopes})
            best = reached if gain > 0 else best
            if status not in ("optimal", "stalled") or (gain <= 0 and inner.settings.tol < tol):
                return Verdict("stalled" if status == "optimal" else status, best)
    except Stop as stop:
        return Verdict(stop.args[0], best)
    return Verdict("stalled", best)


def _touching(problem: Problem, point: Point) -> Assessment:
    """The point, judged on the convex problem that touches the objective there."""
    assert problem.concave
    return Referee(problem.majorant(problem.concave.slopes(point.x))).assess(*point[:3])
