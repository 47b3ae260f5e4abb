"""Confirms or refutes a stored solution, without solving."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmcli.core.problem import Problem, Vector
from pmmcli.core.result import REFUTED, SOLVED
from pmmcli.formats.solution import Stored
from pmmcli.optimality import Residuals, TerminationCheck, is_stationary, worst
from pmmcli.prepare.convexity import concave_variables


def check(problem: Problem, stored: Stored, tol: float, criterion: str) -> dict[str, Any]:
    status = stored.summary.get("status")
    sizes = (problem.n, problem.m, problem.hinges, problem.n)
    report: dict[str, Any] = {"status": status, "confirmed": False, "tol": tol, "criterion": criterion}
    if tuple(map(len, stored.point)) != sizes:
        return report | {"message": f"the solution has other sizes than {problem}"}
    with np.errstate(all="ignore"):
        referee = TerminationCheck(problem.majorant(_slopes(problem, stored)) if problem.concave else problem)
        assessment = referee.assess(*stored.point)
        if status in SOLVED:
            fault = _fault_of_status(problem, stored, tol) or _fault_of_optimum(
                referee, assessment, stored, tol, criterion
            )
        elif status in REFUTED:
            fault = "" if _certificate_holds(referee, assessment, stored, tol) else "the certificate does not hold"
        else:
            fault = f"the solve ended as {status}, which claims no answer"
        measures = {"residuals": assessment.residuals(), "kkt": referee.kkt(assessment)}
    objective = None if status in REFUTED else problem.sign * assessment.objective
    return report | {"confirmed": not fault, "message": fault, "objective": objective} | measures


def _slopes(problem: Problem, stored: Stored) -> Vector:
    """Where residuals tie, the concave term has many tangents, so the solution says which one it claims."""
    assert problem.concave
    slopes = np.asarray(stored.certificate.get("slopes", ()))
    usable = slopes.dtype.kind == "f" and problem.concave.admits(slopes)
    return slopes if usable else problem.concave.slopes(stored.point.x, stored.point.v)


def _fault_of_status(problem: Problem, stored: Stored, tol: float) -> str:
    if not problem.concave:
        return ""
    if stored.summary["status"] == "optimal":
        return "the model is not convex, so a point can only be called stationary"
    holds = is_stationary(problem, _slopes(problem, stored), stored.point, tol)
    return "" if holds else "the point does not minimise the convex problem that majorises the model there"


def _fault_of_optimum(
    referee: TerminationCheck, assessment: Residuals, stored: Stored, tol: float, criterion: str
) -> str:
    problem = referee.problem
    if defect := referee.defect(assessment.point):
        return defect
    if assessment.is_lost_to_rounding and criterion == "full":
        return "x is so large that rounding hides its residuals"
    if not referee.is_optimal(assessment, tol, criterion):
        residuals = referee.kkt(assessment) if criterion == "kkt" else assessment.residuals()
        return f"a residual is {worst(residuals):.2g}, above tol = {tol:g}"
    if len(concave_variables(problem)):
        return "the problem is not convex"
    objective = problem.sign * assessment.objective
    claimed = stored.summary.get("objective")
    if not (isinstance(claimed, int | float) and abs(claimed - objective) <= tol * (1 + abs(objective))):
        return f"the stored objective is {claimed}, but the point gives {objective:.12g}"
    outputs = problem.origin.outputs(assessment.point.x) if problem.origin.outputs else {}
    for name in outputs.keys() & stored.model.keys():
        ours = np.asarray(outputs[name])
        theirs = np.asarray(stored.model[name])
        numeric = ours.dtype.kind == theirs.dtype.kind == "f"
        if numeric and not (ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-9, 1e-12, equal_nan=True)):
            return f"the stored {name} does not follow from x"
    return ""


def _certificate_holds(referee: TerminationCheck, assessment: Residuals, stored: Stored, tol: float) -> bool:
    problem = referee.problem
    certificate = stored.certificate
    unbounded = stored.summary["status"] == "unbounded"
    if "crossed" in certificate and not unbounded:
        return referee.proves_infeasible(certificate)
    sizes = {"ray": problem.n} if unbounded else {"y": problem.m, "z": problem.n}
    vectors = {name: np.asarray(certificate.get(name, ())) for name in sizes}
    if any(vector.shape != (sizes[name],) or vector.dtype.kind not in "iuf" for name, vector in vectors.items()):
        return False
    vectors = {name: vector.astype(float) for name, vector in vectors.items()}
    return referee.proves_unbounded(vectors, assessment, tol) if unbounded else referee.proves_infeasible(vectors)
