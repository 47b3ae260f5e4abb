"""The message of a result."""

from __future__ import annotations

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import listing
from pmmcli.core.problem import Problem
from pmmcli.core.settings import Settings
from pmmcli.solver.certificates import EXACTNESS
from pmmcli.solver.outcome import Outcome


def explain(outcome: Outcome, problem: Problem, settings: Settings) -> str:
    origin = problem.origin
    certificate = outcome.certificate or {}
    if "crossed" in certificate:
        return f"the lower limit of {certificate['crossed']} exceeds its upper limit"
    if outcome.status == "infeasible":
        text = f"these rows conflict: {listing(map(origin.row, _largest(certificate['y'])))}"
        if len(bounds := _largest(certificate["z"])):
            text += f"; with the bounds on {listing(map(origin.variable, bounds))}"
        return problem.interpreter.why_infeasible() or text
    if outcome.status == "unbounded":
        return f"the objective improves without end along {listing(map(origin.variable, _largest(certificate['ray'])))}"
    if outcome.status == "stalled":
        return f"no more progress towards tol = {settings.tol:g}; the best point is returned with its true residuals"
    return ""


def _largest(vector: Vector) -> Vector:
    """The entries that are not noise, the largest first."""
    size = abs(vector)
    return np.argsort(-size, kind="stable")[: np.count_nonzero(size > EXACTNESS * size.max())]
