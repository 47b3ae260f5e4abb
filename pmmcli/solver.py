"""One solve, from a Problem to a Result."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmcli.core.errors import InputError, listing
from pmmcli.core.monitor import Monitor
from pmmcli.core.options import parse
from pmmcli.core.problem import Point, Problem
from pmmcli.core.result import REFUTED, Result
from pmmcli.core.settings import Settings
from pmmcli.linalg import machine
from pmmcli.majorisation import majorise
from pmmcli.optimality import TerminationCheck
from pmmcli.search import Outcome, search


def solve(problem: Problem, *, warm_start: Result | None = None, **settings: Any) -> Result:
    """Solves (P). The keywords are the settings, such as `tol`, `method` and `time_limit`."""
    return run(problem, Monitor(parse(Settings, settings, "setting")), warm_start.point if warm_start else None)


def run(problem: Problem, monitor: Monitor, start: Point | None = None) -> Result:
    if start is not None:
        problem.require_shape(start)
    monitor.start()
    with machine.using(monitor.settings.threads), np.errstate(all="ignore"):
        verdict = (majorise if problem.concave else search)(problem, monitor, start)
        if problem.origin.objection and (cause := problem.origin.objection(verdict.assessment.point.x)):
            raise InputError(cause, file=problem.origin.input)
        return result(verdict, problem, monitor)


def result(verdict: Outcome, problem: Problem, monitor: Monitor) -> Result:
    status, assessment, certificate = verdict
    outputs = problem.origin.outputs
    kkt = TerminationCheck(problem).kkt(assessment)
    seconds = monitor.seconds
    return Result(
        status,
        None if status in REFUTED else problem.sign * assessment.objective + 0.0,
        *assessment.point,
        Ax=assessment.Ax,
        residuals=assessment.residuals(),
        kkt=kkt,
        iterations=monitor.counts,
        seconds={"read": 0.0, "solve": seconds, "total": seconds},
        method=monitor.method,
        message=_explain(verdict, problem, monitor.settings),
        model=outputs(assessment.point.x) if outputs and status not in REFUTED else {},
        certificate=certificate or {},
        log=monitor.rows,
        settings=monitor.settings,
        origin=problem.origin,
    )


def _explain(verdict: Outcome, problem: Problem, settings: Settings) -> str:
    origin = problem.origin
    certificate = verdict.certificate or {}

    def largest(vector: np.ndarray) -> np.ndarray:
        return np.argsort(-abs(vector), kind="stable")[: np.count_nonzero(abs(vector) > 1e-9 * abs(vector).max())]

    if "crossed" in certificate:
        return f"the lower limit of {certificate['crossed']} exceeds its upper limit"
    if verdict.status == "infeasible" and origin.why_infeasible:
        return origin.why_infeasible()
    if verdict.status == "infeasible":
        rows = largest(certificate["y"])
        bounds = largest(certificate["z"])
        text = f"these rows conflict: {listing(map(origin.row, rows))}"
        return f"{text}; with the bounds on {listing(map(origin.variable, bounds))}" if len(bounds) else text
    if verdict.status == "unbounded":
        return f"the objective improves without end along {listing(map(origin.variable, largest(certificate['ray'])))}"
    if verdict.status == "stalled":
        return f"no more progress towards tol = {settings.tol:g}; the best point is returned with its true residuals"
    return ""
