"""What every linear model shares: its coefficients, their penalties and their constraints."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Samples
from pmmcli.core.errors import InputError
from pmmcli.core.options import declared
from pmmcli.core.origin import Interpreter, Names
from pmmcli.core.problem import Problem
from pmmcli.models import constraints
from pmmcli.models.affine import Affine
from pmmcli.models.builder import Builder
from pmmcli.models.matching import per_name
from pmmcli.models.model import Answer, Axis
from pmmcli.models.plain import l1_axis
from pmmcli.models.regression.design import FAR_FROM_ZERO, design_of
from pmmcli.models.regression.monomials import FeatureNames
from pmmcli.models.regression.parameters import DesignParameters
from pmmcli.models.variation import neighbour_differences

AXES = {"l1": l1_axis("l1"), "l2": Axis((1.0, 1e-5)), "tv": Axis((1.0, 1e-4))}
PLOTS = ("voxels", "largest")
BOOKKEEPING = ("feature_count", "index_base", "target")


class LinearFit:
    """A Builder whose variables are the coefficients and then the intercept. A model adds its loss of `values`."""

    def __init__(self, samples: Samples, parameters: DesignParameters, targets: Vector | None = None) -> None:
        """If the `targets` are far from zero, their mean is taken out of the intercept."""
        self.samples = samples
        self.parameters = parameters
        self.design = design = design_of(samples, parameters)
        self.weights = design.weights
        self.offset = 0.0
        if parameters.intercept and targets is not None and abs(targets.mean()) > FAR_FROM_ZERO * targets.std():
            self.offset = float(targets.mean())
        self.builder = Builder()
        bounds = self._per_feature("coef_lower"), self._per_feature("coef_upper")
        self.coef = self.builder.variables(Names(_taken, design.names, design.used), *bounds, size=len(design.centre))
        self.values: Affine = self.coef.times(design.X) + self.offset
        self.intercept = None
        if parameters.intercept:
            is_centred = self.offset or design.centre.any()
            self.intercept = self.builder.variables(["centred_intercept" if is_centred else "intercept"])
            self.values += self.intercept.sum(len(self.weights))

    def coefficients(self, classes: Vector | None = None) -> Coefficients:
        samples = self.samples
        known = {
            "features": samples.names,
            "feature_count": samples.X.shape[1],
            "target": samples.target,
            "index_base": samples.index_base,
            "classes": None if classes is None else classes.tolist(),
            "mask": None if samples.mask is None else samples.mask.astype("u1"),
        }
        return Coefficients(
            len(self.design.names),
            self.design.used,
            self.design.centre,
            self.offset if self.intercept else None,
            self.design.scale if self.parameters.standardize else None,
            {name: value for name, value in known.items() if value is not None},
        )

    def problem(self, interpreter: Interpreter, l1: float, l2: float = 0.0) -> Problem:
        factors = self._per_feature("penalty_factors")
        if not np.all((factors >= 0) & (factors < np.inf)):
            raise InputError("penalty_factors must be finite and not negative", key="penalty_factors")
        self.builder.l1(self.coef, l1 * factors * self.design.scale)
        self.builder.ridge(self.coef, l2 * factors * self.design.scale**2)
        if self.parameters.tv:
            self._add_variation()
        if self.parameters.constraints:
            self._add_constraints(constraints.parse(self.parameters.constraints, self._names_in_constraints()))
        return self.builder.problem(interpreter)

    def _per_feature(self, name: str) -> Vector | float:
        default = declared(DesignParameters)[name].default
        given = getattr(self.parameters, name)
        return per_name(name, given, self.design.names, default, "feature", bool(self.samples.names))

    def _add_variation(self) -> None:
        mask = self.samples.mask
        if mask is not None and self.parameters.degree > 1:
            raise InputError("a mask describes the columns of X, not its monomials; leave out degree or tv")
        L = neighbour_differences(np.ones(self.coef.size, bool) if mask is None else mask)
        self.builder.variation(self.parameters.tv * self.coef.times(L @ sp.diags_array(self.design.scale)))

    def _names_in_constraints(self) -> list[str]:
        return [*self.design.names, *(["intercept"] if self.intercept else [])]

    def _add_constraints(self, conditions: constraints.Conditions) -> None:
        rows = self.coef.times(conditions.A[:, : self.coef.size])
        if self.intercept:  # the user's is ours + offset - centre'coef
            share = conditions.A[:, [self.coef.size]]
            rows += self.intercept.times(share) - self.coef.times(share @ sp.csr_array(self.design.centre[None]))
            rows += self.offset * share.toarray().ravel()
        self.builder.constrain(conditions.names, rows, conditions.lower, conditions.upper)


@dataclass(frozen=True)
class Coefficients(Interpreter):
    width: int
    used: Vector | None
    centre: Vector
    offset: float | None  # None without an intercept
    scale: Vector | None
    known: dict[str, Any]  # what a prediction needs

    def outputs(self, x: Vector) -> dict[str, Any]:
        d = len(self.centre)
        intercept = 0.0 if self.offset is None else float(x[d] + self.offset - self.centre @ x[:d])
        fit = {"coef": self._spread(x[:d]), "intercept": intercept, "nonzeros": np.count_nonzero(x[:d])}
        return fit | self.known | ({} if self.scale is None else {"scale": self._spread(self.scale)})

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
    return Answer(coef, names, abs(coef * outputs["scale"]) if "scale" in outputs else abs(coef))


def _taken(names: Sequence[str], used: Vector | None) -> list[str]:
    return list(names) if used is None else [names[j] for j in used.tolist()]
