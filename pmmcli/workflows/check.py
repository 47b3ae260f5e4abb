"""Confirms or refutes a stored solution, without solving."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.problem import Problem
from pmmcli.core.settings import Settings
from pmmcli.core.status import INFEASIBLE_OR_UNBOUNDED, SOLVED
from pmmcli.formats.solution import Stored
from pmmcli.optimality.certificates import Certificates
from pmmcli.optimality.convexity import concave_variables
from pmmcli.optimality.domain import Domain
from pmmcli.optimality.residuals import OptimalityTest, Residuals, is_stationary, worst
from pmmcli.solver.messages import hiding_gradient, missed_row

log = logging.getLogger(__name__)

ROW_RULES = 2  # the first rules that limit the miss of a row among large terms
CLOSE_FIT_RULES = 4  # the first that limit the gradient of a close fit


def check(problem: Problem, stored: Stored, settings: Settings) -> dict[str, Any]:
    tol = settings.tol
    # A solve holds a stationary point to the full test, whatever its criterion.
    criterion = "full" if problem.concave else settings.criterion_for(stored.summary.get("method", ""))
    status = stored.summary.get("status")
    sizes = (problem.n, problem.m, problem.hinges, problem.n)
    report: dict[str, Any] = {"status": status, "confirmed": False, "tol": tol, "criterion": settings.criterion}
    report["full_test"] = False
    if tuple(map(len, stored.point)) != sizes:
        return report | {"message": f"the solution has other sizes than {problem}"}
    problem, stored = _with_domain(problem, stored)
    with np.errstate(all="ignore"):
        test = OptimalityTest(problem.majorant(_slopes(problem, stored)) if problem.concave else problem)
        residuals = test.residuals(*stored.point)
        if status in SOLVED:
            fault = _fault_of_status(problem, stored, tol) or _fault_of_optimum(test, residuals, stored, tol, criterion)
        elif status in INFEASIBLE_OR_UNBOUNDED:
            fault = "" if _certificate_holds(test, residuals, stored, tol) else "the certificate does not hold"
        else:
            fault = f"the solve ended as {status}, which claims no answer"
        measures = {"residuals": residuals.relative(), "kkt": test.measures(residuals, "kkt")}
        report["full_test"] = status in SOLVED and test.is_optimal(residuals, tol)
    objective = None if status in INFEASIBLE_OR_UNBOUNDED else problem.sign * residuals.objective
    return report | {"confirmed": not fault, "message": fault, "objective": objective} | measures


def _with_domain(problem: Problem, stored: Stored) -> tuple[Problem, Stored]:
    domain = Domain(problem)
    certificate = dict(stored.certificate)
    if "y" in certificate:
        certificate["y"] = domain.extended(certificate["y"], certificate.get("domain"))
    point = domain.extend(stored.point, None if "y" in certificate else certificate)
    return domain.problem, replace(stored, point=point, certificate=certificate)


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


def _fault_of_optimum(test: OptimalityTest, residuals: Residuals, stored: Stored, tol: float, criterion: str) -> str:
    problem = test.problem
    if defect := test.defect(residuals.point):
        return defect
    if residuals.is_lost_to_rounding and criterion == "full":
        return "x is so large that rounding hides its residuals"
    if not test.passes(residuals, tol, criterion):
        if (error := worst(test.measures(residuals, criterion))) <= tol:
            return "a variable is in such small units that its gradient looks like zero, but it is not"
        return f"a residual is {error:.2g}, above tol = {tol:g}"
    if not test.is_optimal(residuals, tol, criterion):
        meets_rows = test.rows_suffice(residuals, tol)
        fault = hiding_gradient(test, residuals) if meets_rows else missed_row(test, residuals, tol)
        if stored.rules >= (CLOSE_FIT_RULES if meets_rows else ROW_RULES):
            return fault
        log.warning("it passes the test under which it was stored, but %s; solve it again", fault)
    if test.hidden_miss(residuals, tol) > 1:
        log.warning("x is so large that rounding could hide a conflict among the rows, which only a solve looks for")
    if len(concave_variables(problem)):
        return "the problem is not convex"
    objective = problem.sign * residuals.objective
    claimed = stored.summary.get("objective")
    if not (isinstance(claimed, int | float) and abs(claimed - objective) <= tol * (1 + abs(objective))):
        return f"the stored objective is {claimed}, but the point gives {objective:.12g}"
    outputs = problem.hooks.outputs(residuals.point.x)
    rounding = problem.hooks.rounding(residuals.point.x)
    for name in outputs.keys() & stored.model.keys():
        ours = np.asarray(outputs[name])
        theirs = np.asarray(stored.model[name])
        numeric = ours.dtype.kind == theirs.dtype.kind == "f"
        allowed = 1e-12 + rounding.get(name, 0.0)
        if numeric and not (ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-9, allowed, equal_nan=True)):
            return f"the stored {name} does not follow from x"
    return ""


def _certificate_holds(test: OptimalityTest, residuals: Residuals, stored: Stored, tol: float) -> bool:
    problem = test.problem
    certificate = stored.certificate
    test = test.for_certificate(certificate)
    unbounded = stored.summary["status"] == "unbounded"
    if "crossed" in certificate and not unbounded:
        return Certificates(test, tol).proves_infeasible(certificate)
    sizes = {"ray": problem.n} if unbounded else {"y": problem.m, "z": problem.n}
    sizes |= {"cones": len(problem.terms.cone_rows)} if "cones" in certificate else {}
    vectors = {name: np.asarray(certificate.get(name, ())) for name in sizes}
    if any(vector.shape != (sizes[name],) or vector.dtype.kind not in "iuf" for name, vector in vectors.items()):
        return False
    vectors = {name: vector.astype(float) for name, vector in vectors.items()}
    now = Certificates(test, tol)
    if now.proves_unbounded(vectors, residuals) if unbounded else now.proves_infeasible(vectors, residuals.point.x):
        return True
    if unbounded:
        holds = stored.rules == 1 and now.proves_unbounded(vectors, residuals, strict=False)
    else:
        then = Certificates(test, 0.0) if stored.rules == 1 else now
        holds = stored.rules <= 2 and then.proves_infeasible(vectors, residuals.point.x, strict=False)
    if holds:
        log.warning("it passes the test under which it was stored, but not today's stricter one; solve it again")
    return holds
