"""The check of certificates. Nothing else may say infeasible or unbounded."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from pmmcli.core.arrays import Vector, clip
from pmmcli.core.terms import HingeTerms, limit_slopes
from pmmcli.linalg._dense import magnitude
from pmmcli.linalg.matrix import row_units
from pmmcli.optimality.residuals import ROW_ROUNDING, OptimalityTest, Residuals

EXACTNESS = 1e-9  # the equations of a certificate must hold to this share of their terms
SLOPE_OVER_ERROR = 1e3  # a ray's slope must be this many times the error of its equations, both relative
SLOPE_OVER_ROOT = 10  # and this many times the root of that error in a cone
DUST = 1e-14  # a miss below this share of a row's largest entry is none
REACH = 10  # a proof of infeasibility must rule out points of so many times the size that was seen
SLOPE_RANGE = (1e-12, 10 * EXACTNESS)

Certificate = dict[str, Any]


class Certificates:
    """Judges them on one problem's own data.

    A conflict is none if each row could resolve it within `tol`, both absolutely and relative to the row's own terms.
    Those terms are known only at a point x, so without one the absolute rule decides alone.
    """

    def __init__(self, check: OptimalityTest, tol: float) -> None:
        self.tol = tol
        self.check = check
        self.problem = check.problem

    def inconsistent_bounds(self) -> Certificate | None:
        """Names a variable or a row whose lower limit exceeds its upper."""
        problem = self.problem
        if len(columns := (problem.lb > problem.ub).nonzero()[0]):
            return {"crossed": f"variable {problem.origin.variable(columns[0])}"}
        if len(rows := (problem.row_lower > problem.row_upper).nonzero()[0]):
            return {"crossed": f"row {problem.origin.row(rows[0])}"}
        return None

    def separates(self, y: Vector, reach: Vector) -> bool:
        """Whether y, the multipliers of the rows and the cones, rules out every x of magnitude up to `reach`."""
        rows = self.check.constraints
        y = self._admitted(y)
        return rows.limits.separating(y, rows.A.tdot(y), reach) is not None

    def farkas(self, y: Vector, reach: Vector, x: Vector | None = None) -> Certificate | None:
        """The certificate of infeasibility that such a y gives, if it holds.

        Its error must also be too small to explain the margin at any x of magnitude up to `reach`.
        """
        rows = self.check.constraints
        y = self._admitted(y)
        if (z := rows.limits.separating(y, rows.A.tdot(y), reach)) is None:
            return None
        scale = max(abs(y).max(), abs(z).max(initial=0))
        y, cones = np.split(y / scale, [self.problem.m])
        certificate = {"y": y, "z": z / scale} | ({"cones": cones} if len(cones) else {})
        return certificate if self.proves_infeasible(certificate, x) else None

    def _admitted(self, y: Vector) -> Vector:
        y = self.check.constraints.limits.admitted(y)
        if len(cones := y[self.problem.m :]):
            cones[:] = -self._cones.project(-cones)
        return y

    @cached_property
    def _cones(self) -> HingeTerms:
        return self.problem.terms.take(self.problem.terms.cone_rows)

    def margin(self, y: Vector) -> float:
        """The Farkas margin of y, for the z that makes it largest."""
        z = self.check.A.tdot(y)
        products = np.concatenate([y, -z]) * self.check.sides(y, z)
        return float(products[np.isfinite(products)].sum())

    def proves_infeasible(self, certificate: Certificate, x: Vector | None = None, strict: bool = True) -> bool:
        """Each z_j must equal (A'y)_j beside that sum's own terms, so the units of x_j cannot hide an error.

        Unless `strict`, an error that is small beside the margin also passes, as it did under earlier rules.
        """
        if "crossed" in certificate:
            return self.inconsistent_bounds() is not None
        rows = self.check.constraints
        cones = certificate.get("cones", np.zeros(len(self._cones)))
        if not self._cones.holds(-cones):
            return False
        y = np.append(certificate["y"], cones)
        z = certificate["z"]
        products = np.concatenate([y, -z]) * rows.sides(y, z)
        margin = products.sum()
        allowed = np.full(len(y), self.tol)
        if x is not None and len(y):
            terms = rows.A.dot_terms(x)[1] + abs(rows.sides(y, z)[: len(y)])
            allowed = np.minimum(allowed, self.tol * terms + DUST * row_units(rows.A))
        if not allowed @ abs(y) + ROW_ROUNDING * abs(products).sum() < margin < np.inf:
            return False
        Aty, terms = rows.A.tdot_terms(y)
        return bool((abs(z - Aty) <= EXACTNESS * np.maximum(terms + abs(z), 0 if strict else margin)).all())

    def ray(self, direction: Vector) -> Certificate | None:
        """The ray of falling objective that `direction` gives, if it holds."""
        ray = clip(direction, *self._free_directions)
        if not 0 < (size := magnitude(ray)) < np.inf:
            return None
        certificate = {"ray": ray / size}
        return certificate if self._descends_forever(certificate["ray"]) else None

    def proves_unbounded(self, certificate: Certificate, residuals: Residuals, strict: bool = True) -> bool:
        feasible = (
            self.check.rows_suffice(residuals, self.tol) if strict else residuals.relative()["primal"] <= self.tol
        )
        return feasible and not self.check.defect(residuals.point) and self._descends_forever(certificate["ray"])

    def _descends_forever(self, ray: Vector) -> bool:
        problem = self.problem
        check = self.check
        everywhere = np.full(problem.n, np.inf)
        hinges, hinge_terms, error, stray = _final_slope_of_terms(*check.C.dot_terms(ray), problem.terms)
        error = max(error, stray)
        moves, row_terms = check.A.dot_terms(ray)
        in_objective = check.place_hinges(hinges, np.zeros(problem.m), moves, row_terms)[1]
        check.place_hinges(hinge_terms, np.zeros(problem.m), np.zeros(problem.m), row_terms)  # they are terms of a row
        parts = [
            (moves, row_terms, *limit_slopes(problem.row_lower, problem.row_upper)),
            (*check.Q.dot_terms(ray), -everywhere, everywhere),
        ]
        if problem.loss:
            parts.append((*check.F.dot_terms(ray), *problem.loss.asymptotes))
        slope = problem.c @ ray + problem.D @ abs(ray) + in_objective
        terms = (abs(problem.c) + problem.D) @ abs(ray) + hinge_terms
        for part in parts:
            added, size, drift = _final_slope(*part)
            error = max(error, drift)
            slope += added
            terms += size
        least = np.clip(SLOPE_OVER_ERROR * error, *SLOPE_RANGE) * terms
        if stray:  # a cone is curved, so a ray that strays from it by s may be sqrt(s) off any true one
            least = max(least, SLOPE_OVER_ROOT * np.sqrt(stray) * terms)
        return bool(error <= EXACTNESS and slope < -least and (ray == clip(ray, *self._free_directions)).all())

    @cached_property
    def _free_directions(self) -> tuple[Vector, Vector]:
        return recession(self.problem.lb, self.problem.ub)


def _final_slope(moves: Vector, terms: Vector, lo: Vector, hi: Vector) -> tuple[float, float, float]:
    """The slope along a ray of terms whose rows move so, with slopes from lo to hi, and the magnitude of its terms.

    A row with an infinite slope must stand still. The last result is the most that one moves, relative to its terms.
    """
    slopes = np.where(moves > 0, hi, lo)
    barred = np.isinf(slopes)
    drift = (abs(moves[barred]) / np.maximum(terms[barred], np.finfo(float).tiny)).max(initial=0)
    steepest = np.maximum(*(np.where(np.isinf(end), 0, abs(end)) for end in (lo, hi)))
    return slopes[~barred] @ moves[~barred], steepest @ terms, drift


def _final_slope_of_terms(moves: Vector, terms: Vector, sets: HingeTerms) -> tuple[float, float, float, float]:
    """The same with norms, which grow as their lengths do, and then the most that the ray strays from a cone."""
    if not (groups := sets.groups):
        return *_final_slope(moves, terms, sets.lo, sets.hi), 0.0
    box = sets.is_box
    slope, size, drift = _final_slope(moves[box], terms[box], sets.lo[box], sets.hi[box])
    radii = sets.hi[groups.first]
    excess, cone_terms, _, _ = groups.cones(moves, moves, terms, 0)
    stray = (excess / np.maximum(cone_terms, np.finfo(float).tiny)).max(initial=0)
    return slope + radii @ groups.lengths(moves), size + radii @ groups.lengths(terms), drift, stray


def recession(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """The limits on a direction that keeps these limits for ever."""
    return np.where(lower > -np.inf, 0.0, lower), np.where(upper < np.inf, 0.0, upper)
