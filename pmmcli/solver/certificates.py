"""The check of certificates. Nothing else may say infeasible or unbounded."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from pmmcli.core.arrays import Vector, clip
from pmmcli.core.terms import limit_slopes
from pmmcli.linalg.matrix import Matrix
from pmmcli.solver._termination import magnitude
from pmmcli.solver.termination import Residuals, TerminationCheck

EXACTNESS = 1e-9  # of the equations in a certificate
LEAST_MARGIN = 1e-12  # of the terms of its sum
LEAST_SLOPE = 10 * EXACTNESS

Certificate = dict[str, Any]


class Certificates:
    """Judges them on one problem's own data."""

    def __init__(self, check: TerminationCheck) -> None:
        self.check = check
        self.problem = check.problem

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
        y = self.check.limits.admitted(y)
        return self.check.limits.separating(y, self.check.A.tdot(y), reach) is not None

    def farkas(self, y: Vector, reach: Vector) -> Certificate | None:
        """The certificate of infeasibility that y gives, if it holds.

        Its error must also be too small to explain the margin at any x of magnitude up to `reach`.
        """
        y = self.check.limits.admitted(y)
        if (z := self.check.limits.separating(y, self.check.A.tdot(y), reach)) is None:
            return None
        scale = max(abs(y).max(), abs(z).max())
        certificate = {"y": y / scale, "z": z / scale}
        return certificate if self.proves_infeasible(certificate) else None

    def proves_infeasible(self, certificate: Certificate) -> bool:
        if "crossed" in certificate:
            return self.crossed() is not None
        y = certificate["y"]
        z = certificate["z"]
        products = np.concatenate([y, -z]) * self.check.sides(y, z)
        margin = products.sum()
        if not LEAST_MARGIN * abs(products).sum() < margin < np.inf:
            return False
        _, _, Aty, terms = self.check.A.products(np.zeros(len(z)), y)
        return bool((abs(z - Aty) <= EXACTNESS * np.maximum(margin, terms + abs(z))).all())

    def ray(self, direction: Vector) -> Certificate | None:
        """The ray of falling objective that `direction` gives, if it holds."""
        ray = clip(direction, *self._free_directions)
        if not 0 < (size := magnitude(ray)) < np.inf:
            return None
        certificate = {"ray": ray / size}
        return certificate if self._descends_forever(certificate["ray"]) else None

    def proves_unbounded(self, certificate: Certificate, residuals: Residuals, tol: float) -> bool:
        feasible = residuals.relative()["primal"] <= tol and not self.check.defect(residuals.point)
        return feasible and self._descends_forever(certificate["ray"])

    def _descends_forever(self, ray: Vector) -> bool:
        problem = self.problem
        check = self.check
        everywhere = np.full(problem.n, np.inf)
        parts: list[tuple[Matrix, Vector, Vector]] = [
            (check.A, *limit_slopes(problem.row_lower, problem.row_upper)),
            (check.Q, -everywhere, everywhere),
            (check.C, problem.terms.lo, problem.terms.hi),
        ]
        if problem.loss:
            parts.append((check.F, *problem.loss.asymptotes))
        slope = problem.c @ ray + problem.D @ abs(ray)
        terms = (abs(problem.c) + problem.D) @ abs(ray)
        for M, lo, hi in parts:
            added, size = _final_slope(M, lo, hi, ray)
            slope += added
            terms += size
        return bool(slope < -LEAST_SLOPE * terms and (ray == clip(ray, *self._free_directions)).all())

    @cached_property
    def _free_directions(self) -> tuple[Vector, Vector]:
        return recession(self.problem.lb, self.problem.ub)


def _final_slope(M: Matrix, lo: Vector, hi: Vector, ray: Vector) -> tuple[float, float]:
    """Along a ray, of terms in the rows of M whose slopes run from lo to hi; and the magnitude of its own terms.

    A row with an infinite slope must stand still, to within EXACTNESS of its terms.
    """
    moves, terms, _, _ = M.products(ray, np.zeros(M.shape[0]))
    slopes = np.where(moves > 0, hi, lo)
    barred = np.isinf(slopes)
    if not (abs(moves[barred]) <= EXACTNESS * terms[barred]).all():
        return np.inf, 0.0
    steepest = np.maximum(*(np.where(np.isinf(end), 0, abs(end)) for end in (lo, hi)))
    return slopes[~barred] @ moves[~barred], steepest @ terms


def recession(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """The limits on a direction that keeps these limits for ever."""
    return np.where(lower > -np.inf, 0.0, lower), np.where(upper < np.inf, 0.0, upper)
