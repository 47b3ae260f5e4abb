"""Majorisation-minimisation of [RISK], for a problem with a concave term: solve under its tangent, and repeat."""

from __future__ import annotations

from dataclasses import replace

from pmmcli.monitor import Monitor, Stop
from pmmcli.optimality import Referee, is_stationary, worst
from pmmcli.prepare.scaling import T
from pmmcli.problem import Concave, Point, Problem, Vector
from pmmcli.search import Verdict, search

MAX_STEPS = 500


def majorise(problem: Problem, monitor: Monitor, start: Point | None) -> Verdict:
    """The log has one row a step, and its objective never rises."""
    assert problem.concave
    tol, point = monitor.settings.tol, start
    for milder in problem.concave.starts() if start is None else ():
        point = _step(problem, milder, point, monitor, max(tol, T('MT',1e-4)))[0].assessment.point
    best = _touching(problem, point or problem.origin_point())
    try:
        for _ in range(MAX_STEPS):
            monitor.record(best.assessment.objective, best.assessment.residuals(), {})
            monitor.next_iteration()
            verdict, slopes = _step(problem, problem.concave, best.assessment.point, monitor, tol / 3)
            reached = _touching(problem, verdict.assessment.point)
            gain = best.assessment.objective - reached.assessment.objective
            if verdict.status != "optimal":
                return (reached if gain > 0 else best)._replace(status=verdict.status)
            if gain <= tol * (1 + abs(reached.assessment.objective)) and is_stationary(problem, slopes, verdict.assessment.point, tol):
                assessment = replace(verdict.assessment, objective=reached.assessment.objective)
                return Verdict("stationary", assessment, {"slopes": slopes})
            best = reached if gain > 0 else best
    except Stop as stop:
        return best._replace(status=stop.args[0])
    return best


def _step(problem: Problem, concave: Concave, point: Point | None, monitor: Monitor, tol: float) -> tuple[Verdict, Vector]:
    at = point or problem.origin_point()
    slopes, nested = concave.slopes(at.x, at.v), monitor.nested(tol=tol, criterion="full")
    verdict = search(problem.majorant(slopes), nested, point)
    monitor.method = nested.method
    return verdict, slopes


def _touching(problem: Problem, point: Point) -> Verdict:
    """The point, judged on the convex problem that touches the objective there."""
    assert problem.concave
    return Verdict("stalled", Referee(problem.majorant(problem.concave.slopes(point.x))).assess(*point[:3]))
