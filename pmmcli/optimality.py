"""The optimality test and the check of certificates. Nothing else may say optimal, infeasible or unbounded.

With g = c + Qx + grad f - A'y + C'v + z, p = -clip(g, -D, D), e = g + p and t = Cx + d:

    primal   the largest violation of a row, over 1 + (|A||x|) of that row
    dual     the largest |e_j|, over 1 + the magnitudes of the terms of g_j
    gap      every complementarity product, and |e_j| (1 + |x_j|), summed, over 1 + |objective|
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pmmcli._optimality import Limits, largest_ratio, magnitude, weighted_sum
from pmmcli.core.problem import Point, Problem, Vector
from pmmcli.linalg.matrix import view

ROUNDING = 1e-15  # a difference below this share of its own terms counts as zero
EXACTNESS = 1e-9  # of the equations in a certificate

Certificate = dict[str, Any]


class Units(NamedTuple):
    """What stands for the 1 in each denominator. Those of an equilibrated problem give the test on that problem."""

    rows: Vector
    x: Vector
    gradient: Vector
    objective: float


@dataclass
class Residuals:
    """A point, and the sums from which its residuals follow in any units."""

    point: Point
    objective: float  # as minimised
    Ax: Vector
    t: Vector
    g: Vector
    violation: Vector
    row_terms: Vector
    e: Vector  # in magnitude
    gradient_terms: Vector
    complementarity: float
    _in_own_units: dict[str, float] = field(init=False)

    def __post_init__(self) -> None:
        self._in_own_units = self._residuals(None, None, None, 1.0)

    def residuals(self, units: Units | None = None) -> dict[str, float]:
        return self._in_own_units if units is None else self._residuals(*units)

    def _residuals(
        self, rows: Vector | None, x: Vector | None, gradient: Vector | None, one: float
    ) -> dict[str, float]:
        return {
            "primal": largest_ratio(self.violation, self.row_terms, rows),
            "dual": largest_ratio(self.e, self.gradient_terms, gradient),
            "gap": (self.complementarity + weighted_sum(self.e, self.point.x, x)) / (one + abs(self.objective)),
        }

    @cached_property
    def largest_violation(self) -> float:
        return float(self.violation.max(initial=0))

    @property
    def is_lost_to_rounding(self) -> bool:
        """Whether what counts as rounding could hide a hundredth of the objective, as it can far out along a ray."""
        return not ROUNDING * self.gradient_terms @ abs(self.point.x) <= 1e-2 * (1 + abs(self.objective))


def worst(residuals: dict[str, float]) -> float:
    """The largest residual; a NaN counts as infinite."""
    return max([value if value >= 0 else np.inf for value in residuals.values()])


class TerminationCheck:
    """Judges points and certificates on one problem's own data."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.Q, self.A, self.C, self.F = map(view, (problem.Q, problem.A, problem.C, problem.F))
        self._limits = Limits(problem, ROUNDING)
        self._no_weights = np.zeros(problem.n)

    def assess(self, x: Vector, y: Vector, v: Vector, z: Vector | None = None) -> Residuals:
        """Without z, the bound multipliers that suit the rest of the point best are taken."""
        problem = self.problem
        Ax, row_terms, g, terms = self.A.products(x, -y)
        objective = problem.c0
        t = problem.d
        violation, complementarity = self._limits.rows(y, Ax, row_terms)
        if self.Q.nnz:
            Qx, Q_terms, _, _ = self.Q.products(x, self._no_weights)
            g = g + Qx
            terms = terms + Q_terms
            objective = objective + x.dot(Qx) / 2
        if problem.hinges:
            Cx, _, Ctv, C_terms = self.C.products(x, v)
            t = Cx + problem.d
            hinges = np.maximum(t, 0)
            g = g + Ctv
            terms = terms + C_terms
            objective = objective + hinges.sum()
            complementarity += (hinges - v * t).sum()
        if problem.loss:
            Fx = self.F.dot(x)
            _, _, gradient, F_terms = self.F.products(x, problem.loss.derivatives(Fx)[0])
            g = g + gradient
            terms = terms + F_terms
            objective = objective + problem.loss.value(Fx)
        z, e, separable, products = self._limits.columns(x, z, g, terms)
        objective = float(objective + separable)
        complementarity = float(complementarity + products)
        return Residuals(Point(x, y, v, z), objective, Ax, t, g, violation, row_terms, e, terms, complementarity)

    def admitted(self, y: Vector) -> Vector:
        """y without the multipliers that point to an infinite limit."""
        return self._limits.admitted(y)

    def kkt(self, assessment: Residuals) -> dict[str, float]:
        """The residuals (A.3) of [AS]."""
        problem = self.problem
        norm = np.linalg.norm
        x, y, v, z = assessment.point
        Ax = assessment.Ax
        lower = problem.row_lower
        upper = problem.row_upper
        b = np.minimum(abs(lower), abs(upper))
        rows = Ax - _clip(Ax - y, lower, upper)
        hinges = v - _clip(v + assessment.t, 0, 1)
        dual = assessment.g + _clip(x - assessment.g, -problem.D, problem.D)  # x - soft_D(x - g)
        return {
            "primal": float(np.hypot(norm(rows), norm(hinges)) / (1 + np.hypot(norm(b[b < np.inf]), norm(problem.d)))),
            "dual": float(norm(dual) / (1 + norm(problem.c))),
            "box": float(norm(x - _clip(x + z, problem.lb, problem.ub))),
        }

    def defect(self, point: Point) -> str:
        """Why a point is not admissible whatever its residuals, or ''."""
        problem = self.problem
        x, y, v, z = point
        faults = {
            "an entry is not finite": not all(np.isfinite(vector).all() for vector in point),
            "x is outside its bounds": ((x < problem.lb) | (x > problem.ub)).any(),
            "v is outside [0, 1]": ((v < 0) | (v > 1)).any(),
            "a multiplier points to an infinite limit": not np.isfinite(self._sides(y, z)).all(),
        }
        return next((fault for fault, found in faults.items() if found), "")

    def is_optimal(
        self, assessment: Residuals, tol: float, criterion: str = "full", units: Units | None = None
    ) -> bool:
        if criterion == "kkt":
            return worst(self.kkt(assessment)) <= tol and not self.defect(assessment.point)
        return (
            worst(assessment.residuals()) <= tol
            and (units is None or worst(assessment.residuals(units)) <= tol)
            and not assessment.is_lost_to_rounding
            and not self.defect(assessment.point)
        )

    # Certificates

    def crossed(self) -> Certificate | None:
        """Names a variable or a row whose lower limit exceeds its upper."""
        problem = self.problem
        if len(columns := np.flatnonzero(problem.lb > problem.ub)):
            return {"crossed": f"variable {problem.origin.variable(columns[0])}"}
        if len(rows := np.flatnonzero(problem.row_lower > problem.row_upper)):
            return {"crossed": f"row {problem.origin.row(rows[0])}"}
        return None

    def separates(self, y: Vector, reach: Vector) -> bool:
        """Whether y rules out every x of magnitude up to `reach`."""
        y = self.admitted(y)
        return self._limits.separating(y, self.A.tdot(y), reach) is not None

    def farkas(self, y: Vector, reach: Vector) -> Certificate | None:
        """The certificate of infeasibility that y gives, if it holds.

        Its error must also be too small to explain the margin at any x of magnitude up to `reach`.
        """
        y = self.admitted(y)
        if (z := self._limits.separating(y, self.A.tdot(y), reach)) is None:
            return None
        scale = max(abs(y).max(), abs(z).max())
        certificate = {"y": y / scale, "z": z / scale}
        return certificate if self.proves_infeasible(certificate) else None

    def proves_infeasible(self, certificate: Certificate) -> bool:
        if "crossed" in certificate:
            return self.crossed() is not None
        y = certificate["y"]
        z = certificate["z"]
        products = np.concatenate([y, -z]) * self._sides(y, z)
        margin = products.sum()
        _, _, Aty, terms = self.A.products(self._no_weights, y)
        if not 1e3 * ROUNDING * abs(products).sum() < margin < np.inf:
            return False
        return bool((abs(z - Aty) <= EXACTNESS * np.maximum(margin, terms + abs(z))).all())

    def ray(self, direction: Vector) -> Certificate | None:
        """The ray of falling objective that `direction` gives, if it holds."""
        ray = _clip(direction, *self._free_directions)
        if not 0 < (size := magnitude(ray)) < np.inf:
            return None
        certificate = {"ray": ray / size}
        return certificate if self._descends_forever(certificate["ray"]) else None

    def proves_unbounded(self, certificate: Certificate, assessment: Residuals, tol: float) -> bool:
        feasible = assessment.residuals()["primal"] <= tol and not self.defect(assessment.point)
        return feasible and self._descends_forever(certificate["ray"])

    def _descends_forever(self, ray: Vector) -> bool:
        """Each row and each entry of Q ray and F ray must hold to within EXACTNESS of its own terms."""
        problem = self.problem
        Ar, row_terms, _, _ = self.A.products(ray, np.zeros(problem.m))
        if not (abs(Ar - _clip(Ar, *self._free_moves)) <= EXACTNESS * row_terms).all():
            return False
        Qr, Q_terms, _, _ = self.Q.products(ray, self._no_weights)
        Cr, hinge_terms, _, _ = self.C.products(ray, np.zeros(problem.hinges))
        Fr, F_terms, _, _ = self.F.products(ray, np.zeros(self.F.shape[0]))
        slope = problem.c @ ray + np.maximum(Cr, 0).sum() + problem.D @ abs(ray)
        return bool(
            slope < -10 * EXACTNESS * ((abs(problem.c) + problem.D) @ abs(ray) + hinge_terms.sum())
            and (ray == _clip(ray, *self._free_directions)).all()
            and (abs(Qr) <= EXACTNESS * Q_terms).all()
            and (abs(Fr) <= EXACTNESS * F_terms).all()
        )

    @cached_property
    def _free_directions(self) -> tuple[Vector, Vector]:
        return recession(self.problem.lb, self.problem.ub)

    @cached_property
    def _free_moves(self) -> tuple[Vector, Vector]:
        return recession(self.problem.row_lower, self.problem.row_upper)

    def _sides(self, y: Vector, z: Vector) -> Vector:
        """The limit or bound that each multiplier points to."""
        problem = self.problem
        return np.concatenate([_side(-y, problem.row_lower, problem.row_upper), _side(z, problem.lb, problem.ub)])


def is_stationary(problem: Problem, slopes: Vector, point: Point, tol: float) -> bool:
    """Whether these slopes give a tangent of the concave term at the point, under which the point is optimal."""
    if not (problem.concave and problem.concave.admits(slopes)):
        return False
    referee = TerminationCheck(problem.majorant(slopes))
    gradient, constant = problem.concave.tangent(slopes)
    assessment = referee.assess(*point)
    excess = gradient @ point.x + constant - problem.concave.value(point.x)
    return referee.is_optimal(assessment, tol) and excess <= tol * (1 + abs(assessment.objective))


def recession(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """The limits on a direction that keeps these limits for ever."""
    return np.where(lower > -np.inf, 0.0, lower), np.where(upper < np.inf, 0.0, upper)


def _clip(values: Vector, lower: Vector | float, upper: Vector | float) -> Vector:
    return np.minimum(np.maximum(values, lower), upper)  # np.clip has several times the overhead


def _side(multipliers: Vector, lower: Vector, upper: Vector) -> Vector:
    return np.where(multipliers > 0, upper, np.where(multipliers < 0, lower, 0.0))
