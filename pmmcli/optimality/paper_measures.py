"""The measures that each paper reports. Those on which it stops are weaker than the full test."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from pmmcli.core.arrays import Vector, clip
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import row_units, view
from pmmcli.optimality._residuals import projection_gap

if TYPE_CHECKING:
    from pmmcli.optimality.residuals import Residuals


def active_set_measures(
    problem: Problem, residuals: Residuals, scales: tuple[float, float] | None = None
) -> dict[str, float]:
    """(A.3) of [AS]. Every row of the log has it, so each part is one pass."""
    terms = problem.terms
    x, y, v, z = residuals.point
    primal, dual = scales or active_set_scales(problem)
    rows = projection_gap(residuals.Ax, -1, y, problem.row_lower, problem.row_upper)
    t = residuals.t - terms.softness * v if terms.is_soft else residuals.t
    if terms.groups:
        hinges = _norm(v - terms.project(v + t))
    else:
        hinges = projection_gap(v, 1, t, terms.lo, terms.hi) if len(v) else 0.0
    return {
        "primal": math.hypot(rows, hinges) / primal,
        "dual": projection_gap(residuals.g, -1, x, -problem.D, problem.D) / dual,  # x - soft_D(x - g)
        "box": projection_gap(x, 1, z, problem.lb, problem.ub),
    }


def active_set_scales(problem: Problem) -> tuple[float, float]:
    return 1 + math.hypot(_norm(_right_side(problem)), _norm(problem.d)), 1 + _norm(problem.c)


def proximal_measures(problem: Problem, residuals: Residuals) -> dict[str, float]:
    """(A.2) of [L1]."""
    x, _, _, z = residuals.point
    measures = active_set_measures(problem, residuals)
    return measures | {"box": measures["box"] / (1 + _norm(x) + _norm(z))}


def authors_measures(problem: Problem, residuals: Residuals) -> dict[str, float]:
    """What the code behind the tables of [L1] has for (A.2): infinity norms, and rows whose largest entry is 1."""
    x = residuals.point.x
    units = row_units(view(problem.A))
    b = np.minimum(abs(problem.row_lower), abs(problem.row_upper)) / units
    dual = residuals.g + clip(x - residuals.g, -problem.D, problem.D)
    measures = proximal_measures(problem, residuals)
    if problem.hinges:  # which that code does not take
        return measures
    return measures | {
        "primal": _largest(residuals.violation / units) / (1 + _largest(b[b < np.inf])),
        "dual": _largest(dual) / (1 + _largest(problem.c) + _largest(x)),
    }


def interior_measures(problem: Problem, residuals: Residuals) -> dict[str, float]:
    """Those of IP-PMM. mu is the mean product, over the pairs of the problem with its kinks split."""
    is_range = problem.row_lower < problem.row_upper
    limits = np.concatenate([problem.row_lower[is_range], problem.row_upper[is_range], problem.lb, problem.ub])
    pairs = np.count_nonzero(np.isfinite(limits)) + 2 * (np.count_nonzero(problem.D) + problem.hinges)
    return {
        "primal": _norm(residuals.violation) / (1 + _norm(_right_side(problem))),
        "dual": _norm(residuals.e) / (1 + _norm(problem.c)),
        "mu": residuals.complementarity / max(int(pairs), 1),
    }


def risk_measures(problem: Problem, residuals: Residuals) -> dict[str, float]:
    """The parts of eta_res, (27) of [RISK]. A point has z = Ax - b, so only constraints add to eta_p."""
    x, _, v, _ = residuals.point
    g = residuals.g
    e = g - clip(g, -problem.D, problem.D)
    gap = residuals.complementarity + e @ x
    features = _norm(e[:-1]) / (1 + _norm(g[:-1]))
    ball = max(-g[-1], 0) / math.sqrt(np.count_nonzero(v) or 1) / (1 + _norm(v))  # g[-1] is k - |u|_1
    return {
        "eta_p": _norm(residuals.violation) / (1 + _norm(_right_side(problem))),
        "eta_d": max(features, float(ball)),
        "eta_gap": float(abs(gap) / (1 + abs(residuals.objective) + abs(residuals.objective - gap))),
    }


def model_error(problem: Problem, x: Vector) -> float:
    """What [IPM] plots against time: the share of samples on the wrong side, or the RMSE of an image."""
    if problem.loss and problem.loss.name == "logistic":
        return float(np.mean(view(problem.F).dot(x) + problem.loss.offset <= 0))
    return problem.hooks.error(x)


MEASURES = {
    "kkt": active_set_measures,
    "active-set": active_set_measures,
    "prox-ssn": proximal_measures,
    "authors": authors_measures,
    "admm": proximal_measures,
    "interior": interior_measures,
    "dual-alm": risk_measures,
}


def paper_measures(rule: str, problem: Problem, residuals: Residuals) -> dict[str, float]:
    """`rule` is a key of MEASURES. Where no method ran, those of [AS] stand in."""
    return MEASURES.get(rule, active_set_measures)(problem, residuals)


def _right_side(problem: Problem) -> Vector:
    b = np.minimum(abs(problem.row_lower), abs(problem.row_upper))
    return b[b < np.inf]


def _norm(vector: Vector) -> float:
    return math.sqrt(vector.dot(vector))


def _largest(vector: Vector) -> float:
    return float(abs(vector).max(initial=0))
