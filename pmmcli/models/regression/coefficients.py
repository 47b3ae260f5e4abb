"""From the variables of a linear model to the user's coefficients, and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import listing
from pmmcli.core.options import spelled
from pmmcli.core.origin import ModelHooks, Names
from pmmcli.models.model import Answer
from pmmcli.models.regression.classes import for_each_class
from pmmcli.models.regression.monomials import FeatureNames

ROUNDING = 1e-13  # of its terms: a smaller coefficient is zero
IMPRECISE = 1e-6  # the error of a fit from rounded coefficients, over its spread, that is worth a remark


class ChangeOfBasis(NamedTuple):
    T: np.ndarray  # coef = T theta
    centre: Vector  # the new columns are (X - centre) T - shift
    shift: Vector
    sizes: Vector  # of the given columns
    spreads: Vector  # of the new ones
    collinear: list[str]
    lower: Vector | float
    upper: Vector | float


@dataclass(frozen=True)
class Coefficients(ModelHooks):
    width: int
    used: Vector | None
    centre: Vector  # of the columns that are solved for
    offset: float | None  # None without an intercept
    scale: Vector | None
    change: ChangeOfBasis | None
    known: dict[str, Any]  # what a prediction needs
    aliased: Sequence[str] = ()  # the columns that others determine
    intercept_unit: float = 0.0  # if not zero, the user's intercept follows the centred one in x, in this unit

    def outputs(self, x: Vector) -> dict[str, Any]:
        d = len(self.centre)
        coef = self._coef(x[:d])
        intercept = self._intercept(x, coef)
        fit = {"coef": self._spread(coef), "intercept": intercept, "nonzeros": np.count_nonzero(coef)} | self.known
        if self.scale is not None:
            fit["scale"] = self._spread(self.scale)
        return fit | ({"basis": "conditioned"} if self.change else {})

    def rounding(self, x: Vector) -> dict[str, Any]:
        if not (change := self.change):
            return {}
        theta = x[: len(self.centre)]
        errors = ROUNDING * (abs(change.T) @ abs(theta)) + abs(self._coef(theta) - change.T @ theta)
        return {"intercept": abs(change.centre) @ errors}

    def variables_for(self, outputs: Mapping[str, Any]) -> Vector | None:
        if not (self.change or "basis" in outputs) or np.shape(outputs.get("coef", ())) != (self.width,):
            return None
        theta = outputs["coef"] if self.used is None else outputs["coef"][self.used]
        theta = solve_triangular(self.change.T, theta) if self.change else theta
        if self.offset is None:
            return theta
        centred = outputs["intercept"] - self.offset + self.centre @ theta
        given = [outputs["intercept"] / self.intercept_unit] if self.intercept_unit else []
        return np.append(theta, [centred, *given])

    def remark(self, x: Vector, stalled: bool) -> str:
        if self.aliased:
            return (
                f"the other columns determine {listing(self.aliased)}, so the fit is right but its coefficients are "
                "not unique; leave those out, or add a penalty"
            )
        if not ((change := self.change) and change.collinear):
            return ""
        theta = x[: len(self.centre)]
        spread = np.linalg.norm(change.spreads * theta) or 1.0
        error = np.finfo(float).eps * (change.sizes @ abs(self._coef(theta))) / spread
        if error <= IMPRECISE and not stalled:
            return ""
        return (
            f"the columns {listing(change.collinear)} are nearly collinear, so the coefficients give the fit only to "
            f"{error:.0e} of its spread; centre them, leave one out, or add a penalty"
        )

    def _intercept(self, x: Vector, coef: Vector) -> float:
        """In another basis it follows from `coef` as rounded, whose errors the large means would otherwise magnify."""
        d = len(self.centre)
        if self.offset is None:
            return 0.0
        if self.intercept_unit:
            return float(x[d + 1]) * self.intercept_unit
        if change := self.change:
            return float(x[d] + self.offset - change.shift @ x[:d] - change.centre @ coef.astype(np.longdouble))
        return float(x[d] + self.offset - self.centre @ x[:d])

    def _coef(self, theta: Vector) -> Vector:
        if not (change := self.change):
            return theta
        coef = change.T @ theta
        return np.clip(
            np.where(abs(coef) > ROUNDING * (abs(change.T) @ abs(theta)), coef, 0), change.lower, change.upper
        )

    def _spread(self, values: Vector) -> Vector:
        whole = np.zeros(self.width)
        whole[slice(None) if self.used is None else self.used] = values
        return whole


def answer(outputs: Mapping[str, Any], params: Mapping[str, Any]) -> Answer:
    """Under `standardize`, coefficients are ranked in units of their columns' spread."""
    coef = outputs["coef"]
    names = FeatureNames(
        outputs.get("features"), outputs["feature_count"], outputs.get("index_base"), params.get("degree", 1)
    )
    importance = abs(coef * outputs["scale"]) if "scale" in outputs else abs(coef)
    if coef.ndim == 1:
        return Answer(coef, names, importance, {"intercept": float(outputs["intercept"])})
    classes = [*map(spelled, np.asarray(outputs.get("classes", outputs.get("quantiles"))).tolist())]
    intercepts = dict(zip(for_each_class(classes, ["intercept"]), outputs["intercept"].tolist()))
    return Answer(coef.ravel(), Names(for_each_class, classes, names), importance.ravel(), intercepts)
