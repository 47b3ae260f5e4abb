"""What every linear model shares: its coefficients, their penalties and their constraints."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Samples
from pmmcli.core.errors import InputError, listing
from pmmcli.core.matching import per_name
from pmmcli.core.options import declared
from pmmcli.core.origin import ModelHooks, Names
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import view
from pmmcli.models import constraints
from pmmcli.models.affine import Affine
from pmmcli.models.builder import Builder
from pmmcli.models.l1_path import l1_axis
from pmmcli.models.model import Axis
from pmmcli.models.regression import feature_groups
from pmmcli.models.regression.basis import Basis, conditioned
from pmmcli.models.regression.coefficients import ChangeOfBasis, Coefficients
from pmmcli.models.regression.design import FAR_FROM_ZERO, design_of
from pmmcli.models.regression.parameters import DesignParameters
from pmmcli.models.regression.reweighting import SampleTerms
from pmmcli.models.regression.targets import as_written
from pmmcli.models.variation import neighbour_differences

AXES = {"l1": l1_axis("l1"), "l2": Axis((1.0, 1e-5), is_penalty=True), "tv": Axis((1.0, 1e-4), is_penalty=True)}
AXES["group_l2"] = Axis(feature_groups.path_ends, is_penalty=True)
SHARED_PENALTIES = "tv ||L coef||_1 + group_l2 sum_g sqrt(size_g) ||coef_g||"
PLOTS = ("fit", "voxels", "largest")
BOOKKEEPING = ("feature_count", "index_base", "target", "basis", "has_offset")
EARLY_PARAMS = {1: {"basis": "given"}, 2: {"basis": "unscaled"}}


class LinearFit:
    """A Builder whose variables are the coefficients and then the intercept. A model adds its loss of `values`."""

    def __init__(
        self, samples: Samples, parameters: DesignParameters, targets: Vector | None = None, level: float = 0.0
    ) -> None:
        """A `level` is taken out of the intercept, and so is the mean of `targets` that are far from zero."""
        if samples.has_intercept is not None and parameters.intercept == type(parameters).intercept:
            parameters = replace(parameters, intercept=samples.has_intercept)
        if targets is not None and samples.offset is not None:
            targets = targets - samples.offset
        self.samples = samples
        self.parameters = parameters
        self.design = design = design_of(samples, parameters)
        self.weights = design.weights
        self.offset = level if parameters.intercept else 0.0
        if parameters.intercept and targets is not None and abs(targets.mean()) > FAR_FROM_ZERO * targets.std():
            self.offset = float(targets.mean())
        self.bounds = self._per_feature("coef_lower"), self._per_feature("coef_upper")
        self.factors = self._per_feature("penalty_factors")
        if not np.all((self.factors >= 0) & (self.factors < np.inf)):
            raise InputError("penalty_factors must be finite and not negative", key="penalty_factors")
        self.target_spread = 1.0 if targets is None else float(targets.std()) or 1.0
        self.basis = basis = self._basis() if design.is_ill_conditioned else None
        self.centre = design.centre @ basis.T + basis.shift if basis else design.centre

        self.builder = Builder()
        names = Names(_variable_names, design.names, design.used, basis is not None)
        self.theta = self.builder.variables(
            names, *((-np.inf, np.inf) if basis else self.bounds), size=len(self.centre)
        )
        self.values: Affine = self.theta.times(basis.X if basis else design.X) + self.offset
        self.values += 0.0 if samples.offset is None else samples.offset
        self.intercept = None
        if parameters.intercept:
            is_centred = self.offset or self.centre.any()
            self.intercept = self.builder.variables(["centred_intercept" if is_centred else "intercept"])
            self.values += self.intercept.sum(len(self.weights))
        self.conditions = None
        if parameters.constraints:
            self.conditions = constraints.parse(
                parameters.constraints, [*design.names, *["intercept"] * parameters.intercept]
            )
        self.intercept_unit = self._intercept_unit()
        self.given_intercept = self.builder.variables(["scaled_intercept"]) if self.intercept_unit else None

    def _intercept_unit(self) -> float:
        """The unit of a variable for the user's intercept, or 0 if that needs no variable of its own.

        Rows on the user's intercept would be large and nearly parallel in terms of the centred one. The unit is about
        what a step of 1 in a coefficient adds to the user's intercept, so that the two variables have like slopes.
        """
        is_constrained = self.conditions and self.conditions.A[:, self.theta.size :].nnz
        if not (is_constrained and self.centre.any() and self.parameters.basis == "auto"):
            return 0.0
        return max(float(abs(self.centre).max()), 1.0)

    def coefficients(self, classes: Vector | None = None) -> Coefficients:
        samples = self.samples
        design = self.design
        known = {
            "features": samples.names,
            "feature_count": samples.X.shape[1],
            "target": samples.target,
            "index_base": samples.index_base,
            "classes": None if classes is None else [*map(as_written, classes.tolist())],
            "has_offset": None if samples.offset is None else True,
            "mask": None if samples.mask is None else samples.mask.astype("u1"),
        }
        return Coefficients(
            len(design.names),
            design.used,
            self.centre,
            self.offset if self.intercept else None,
            design.scale if self.parameters.standardize else None,
            self.basis and self._change_of_basis(self.basis),
            {name: value for name, value in known.items() if value is not None},
            design.aliased if self._is_unrestrained else (),
            self.intercept_unit,
        )

    def problem(self, hooks: ModelHooks, l1: float, l2: float = 0.0) -> Problem:
        scale = self.design.scale
        per_sample = self.builder.terms_so_far()
        if self.basis:
            self._add_through_basis(self.basis.T, l1 * self.factors * scale, l2 * self.factors * scale**2)
        else:
            self.builder.l1(self.theta, l1 * self.factors * scale)
            self.builder.ridge(self.theta, l2 * self.factors * scale**2)
        if self.parameters.tv:
            self._add_variation()
        if self.parameters.group_l2:
            self._add_groups()
        if self.conditions:
            self._add_constraints(self.conditions)
        problem = self.builder.problem(hooks)
        if l1 and isinstance(hooks, Coefficients) and not (self.design.is_ill_conditioned or self.parameters.group_l2):
            problem.l1_rates = {"l1": problem.D / l1}
        if isinstance(hooks, Coefficients):
            problem.structure = replace(problem.structure, declarations=(SampleTerms(self.weights, *per_sample),))
        return problem

    @property
    def _is_unrestrained(self) -> bool:
        """Whether nothing but the samples settles the coefficients."""
        parameters = self.parameters
        is_free = np.all(np.isinf(self.bounds[0])) and np.all(np.isinf(self.bounds[1]))
        is_held = parameters.tv or parameters.group_l2 or parameters.constraints
        return bool(parameters.penalties == (0, 0) and is_free and not is_held)

    @property
    def _is_one_category(self) -> bool:
        roles = self.samples.roles
        is_plain = roles and self.intercept and self.parameters.degree == 1 and not roles.formula
        return bool(roles and is_plain and len(roles.places("category")) == 1 and not roles.places("feature"))

    def _per_feature(self, name: str) -> Vector | float:
        default = declared(DesignParameters)[name].default
        given = getattr(self.parameters, name)
        return per_name(name, given, self.design.names, default, "feature", bool(self.samples.names))

    def _of_coef(self, M: sp.csr_array) -> Affine:
        """M coef."""
        return self.theta.times(M @ self.basis.T if self.basis else M)

    def _basis(self) -> Basis | None:
        """A penalty holds collinear coefficients apart. It is compared with the loss in the units of the target."""
        design = self.design
        if (penalties := self.parameters.penalties) is None or self.parameters.group_l2:
            return None
        l1, l2 = penalties
        root = np.sqrt(self.target_spread)
        stiffness = design.scale * np.hypot(l1 * self.factors / root, np.sqrt(l2 * self.factors * root))
        basis = conditioned(design.X, design.centre, self.weights, self.parameters.intercept, stiffness)
        if basis and not (l1 or l2) and len(unsettled := design.lost_to_rounding(basis.lost, self.samples)):
            raise InputError(
                f"double precision cannot settle this fit: {listing(design.names[j] for j in unsettled)} and the "
                "lower powers are collinear to rounding; centre the features, lower the degree, or add a penalty"
            )
        return basis if basis and basis.is_needed else None

    @property
    def _column_sizes(self) -> Vector:
        """The root mean square of each column as it was given."""
        design = self.design
        return np.sqrt(view(design.X).gram_diagonals(self.weights, design.scale)[1] + design.centre**2)

    def _change_of_basis(self, basis: Basis) -> ChangeOfBasis:
        names = [self.design.names[j] for j in basis.collinear.tolist()]
        spreads = basis.X.std(axis=0)
        return ChangeOfBasis(basis.T, self.design.centre, basis.shift, self._column_sizes, spreads, names, *self.bounds)

    def _add_through_basis(self, T: np.ndarray, l1: Vector, l2: Vector) -> None:
        is_mixed = np.count_nonzero(T, axis=1) > 1
        self.builder.l1(self.theta, np.where(is_mixed, 0, l1 * T.diagonal()))
        if (mixed := is_mixed & (l1 > 0)).any():
            self.builder.abs(self.theta.times((l1[:, None] * T)[mixed]))
        root = np.sqrt(l2)[:, None] * T
        self.builder.quadratic(self.theta, root.T @ root)
        lower, upper = (np.broadcast_to(bound, len(T)) for bound in self.bounds)
        if len(bounded := np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))):
            names = [f"the bounds on {self.design.names[j]}" for j in bounded.tolist()]
            # A coefficient is clipped to its bounds afterwards, so a miss counts by what it does to the fit.
            effects = np.maximum(self._column_sizes[bounded] / min(self.target_spread, 1), 1)
            sizes = effects if self.parameters.basis == "auto" else np.ones(len(bounded))
            rows = self.theta.times(sizes[:, None] * T[bounded])
            self.builder.constrain(names, rows, sizes * lower[bounded], sizes * upper[bounded])

    def _add_variation(self) -> None:
        mask = self.samples.mask
        if mask is not None and self.parameters.degree > 1:
            raise InputError("a mask describes the columns of X, not its monomials; leave out degree or tv")
        L = neighbour_differences(np.ones(self.theta.size, bool) if mask is None else mask)
        if self._is_one_category:  # the first level has no column, and a coefficient of zero
            L = sp.vstack([sp.eye_array(1, self.theta.size), L], format="csr")
        self.builder.variation(self.parameters.tv * self._of_coef(L @ sp.diags_array(self.design.scale)))

    def _add_groups(self) -> None:
        """A group with one penalised feature is an l1 weight."""
        group = feature_groups.group_numbers(self.parameters.feature_groups, self.design.names, self.samples)
        weights = self.parameters.group_l2 * np.sqrt(np.bincount(group))[group] * self.factors * self.design.scale
        sizes = np.bincount(group, weights > 0).astype(np.intp)
        self.builder.l1(self.theta, np.where(sizes[group] == 1, weights, 0))
        order = np.argsort(group, kind="stable")
        if len(order := order[((sizes[group] > 1) & (weights > 0))[order]]):
            self.builder.norms(self.theta.times(sp.diags_array(weights, format="csr")[order]), sizes[sizes > 1])

    def _add_constraints(self, conditions: constraints.Conditions) -> None:
        rows = self._of_coef(conditions.A[:, : self.theta.size])
        share = conditions.A[:, self.theta.size :]
        if self.given_intercept:
            rows += self.given_intercept.times(share * self.intercept_unit)
        elif self.intercept:
            rows += self._of_intercept(share)
        self.builder.constrain(conditions.names, rows, conditions.lower, conditions.upper)
        if self.given_intercept:
            one = sp.eye_array(1, format="csr")
            defined = self._of_intercept(one) - self.given_intercept.times(one * self.intercept_unit)
            self.builder.constrain(["the definition of the intercept"], defined, 0.0, 0.0)

    def _of_intercept(self, share: sp.csr_array) -> Affine:
        """A column times the user's intercept, which is ours + offset - centre'theta."""
        assert self.intercept
        rows = self.intercept.times(share) - self.theta.times(share @ sp.csr_array(self.centre[None]))
        return rows + self.offset * share.toarray().ravel()


def _variable_names(names: Sequence[str], used: Vector | None, is_transformed: bool) -> list[str]:
    taken = list(names) if used is None else [names[j] for j in used.tolist()]
    return [f"conditioned_{name}" for name in taken] if is_transformed else taken
