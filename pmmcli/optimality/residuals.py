"""The residuals of a point, and the optimality test that the Judge applies.

With g = c + Qx + grad f - A'y + C'v + z, p = -clip(g, -D, D), e = g + p and t = Cx + d:

    primal   the largest violation of a row, over 1 + (|A||x|) of that row
    dual     the largest |e_j|, over 1 + the magnitudes of the terms of g_j
    gap      every complementarity product, and |e_j| (1 + |x_j|), summed, over 1 + |objective|

A cone counts as a row: its violation is |t[1:]| - t[0], and its terms are the norm of its block of |C||x|.

A point `passes` when all three are within tol, and the dual residual also is with a scale of each variable in place of
the 1, so that no choice of units can pass a bad point. The residuals are relative, so large terms can hide a real miss.
The solver aims for more, as `Shortfalls` says, and settles for less only where progress ends without a certificate.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pmmcli.core.arrays import Vector, clip, count
from pmmcli.core.point import Point, Units
from pmmcli.core.problem import Problem
from pmmcli.linalg._dense import magnitude
from pmmcli.linalg.matrix import Matrix, row_units, view
from pmmcli.linalg.operators import stack
from pmmcli.optimality._residuals import Limits, are_within, is_finite, largest_ratio, weighted_sum
from pmmcli.optimality.close_fit import reaches, steadied_slopes
from pmmcli.optimality.paper_measures import active_set_measures, active_set_scales, paper_measures

ROUNDING = 1e-15  # a difference below this share of its own terms counts as zero
ROW_ROUNDING = 1e-12  # beyond tol, a row may be missed by this share of its terms
ROW_SHARE = 1e-3  # where progress ends short of that, it may be missed by this share of tol times its terms
HIDDEN_MISS = 1e-5  # a larger miss of a row needs a search for a conflict, even if it may be the rounding of its terms
OFF_LIMIT = 1e-10  # a polished row is off its limit from this share of its terms on
GRADIENT_ROUNDING = 1e-11  # beyond tol, an entry of the gradient may be this share of its terms
OBJECTIVE_ROUNDING = 1e-13  # the gap may always be this share of the objective's terms
RELATIVE_FACTOR = 100  # an objective or a row far below 1 may have a relative error of this times tol
EMPTY_ROW_UNIT = 1e-4  # a row without entries has no unit to go by; with this one, it may be missed by tol / 100
CLOSE_FIT = 1e-6  # a loss below this share of its value at zero may owe its gradient to rounding
PRICE_MARGIN = 1e3  # a multiplier's scale is at most this times the least price that its variables' gradients give
PRICE_PASSES = 3  # prices spread through so many rows, to variables that have none
TINY = 1e-100  # it stands for a zero under a fraction
HIDDEN_SHARE = 1e-2  # what counts as rounding may hide at most this share of the objective


@dataclass
class Residuals:
    """A point, and the sums from which its residuals follow in any units."""

    point: Point
    objective: float  # as minimised
    Ax: Vector
    t: Vector
    g: Vector
    violation: Vector  # of each row of A, and then of each row of a cone
    row_terms: Vector
    e: Vector  # in magnitude
    gradient_terms: Vector
    complementarity: float
    shortfalls: dict[float, Shortfalls] = field(init=False, default_factory=dict)  # by tol, once they are known
    kkt: dict[str, float] | None = field(init=False, default=None)  # likewise
    _in_own_units: dict[str, float] = field(init=False)

    def __post_init__(self) -> None:
        self._in_own_units = self._relative(None, None, None, 1.0)

    def relative(self, units: Units | None = None) -> dict[str, float]:
        """In the units of an equilibrated problem, they are those of that problem."""
        return self._in_own_units if units is None else self._relative(*units)

    def _relative(self, rows: Vector | None, x: Vector | None, gradient: Vector | None, one: float) -> dict[str, float]:
        return {
            "primal": largest_ratio(self.violation, self.row_terms, rows),
            "dual": largest_ratio(self.e, self.gradient_terms, gradient),
            "gap": (self.complementarity + weighted_sum(self.e, self.point.x, x)) / (one + abs(self.objective)),
        }

    @property
    def absolute_gap(self) -> float:
        return self._in_own_units["gap"] * (1 + abs(self.objective))

    @property
    def meets_rows(self) -> bool:
        """Whether every row holds but for rounding, and so under any tol."""
        return count(self.violation <= ROW_ROUNDING * self.row_terms) == len(self.violation)

    @property
    def hidden_gap(self) -> float:
        """The most that what counts as rounding could add to the gap."""
        return float(ROUNDING * self.gradient_terms @ abs(self.point.x) / (1 + abs(self.objective)))

    @property
    def is_lost_to_rounding(self) -> bool:
        """Whether what counts as rounding could hide much of the objective, as it can far out along a ray."""
        return not self.hidden_gap <= HIDDEN_SHARE


class Shortfalls(NamedTuple):
    """By how many times a point misses each aim."""

    rows: float  # each is met to within tol, but for rounding
    dual: float  # so is the gradient, wherever it could fall without end
    objective: float  # it is right relatively, however small it is


def worst(residuals: dict[str, float]) -> float:
    """The largest residual; a NaN counts as infinite."""
    return max([value if value >= 0 else np.inf for value in residuals.values()])


class OptimalityTest:
    """Judges points on one problem's own data."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.Q = view(problem.Q)
        self.A = view(problem.A)
        self.limits = Limits(problem, ROUNDING)

    @cached_property
    def C(self) -> Matrix:
        return view(self.problem.C)

    @cached_property
    def F(self) -> Matrix:
        return view(self.problem.F)

    @cached_property
    def constraints(self) -> OptimalityTest:
        """The test whose rows are those of A and then those of the cones, with their apexes for limits."""
        problem = self.problem
        if not len(rows := problem.terms.cone_rows):
            return self
        apexes = -problem.d[rows]
        return OptimalityTest(
            problem._with(
                A=stack([self.A, self.C.take_rows(rows)]),
                row_lower=np.append(problem.row_lower, apexes),
                row_upper=np.append(problem.row_upper, apexes),
            )
        )

    def residuals(self, x: Vector, y: Vector, v: Vector, z: Vector | None = None, exact: bool = False) -> Residuals:
        """Without z, the multipliers that suit the rest of the point best are taken; if `exact`, only on a bound."""
        problem = self.problem
        Ax, row_terms = self.A.dot_terms(x)
        g, terms = self.A.tdot_terms(-y)
        complementarity = 0.0
        objective = problem.c0
        t = problem.d
        has_cones = len(problem.terms.cone_rows) > 0
        if self.Q.nnz:
            Qx, Q_terms = self.Q.dot_terms(x)
            g = g + Qx
            terms = terms + Q_terms
            objective += x.dot(Qx) / 2
        if problem.hinges:
            Ctv, C_terms = self.C.tdot_terms(v)
            Cx, cone_terms = self.C.dot_terms(x) if has_cones else (self.C.dot(x), t)
            t = Cx + problem.d
            values = problem.terms.values(t)
            weight, in_objective = self.place_hinges(values.sum(), y, Ax, row_terms)
            objective += in_objective
            g = g + weight * Ctv
            terms = terms + weight * C_terms
            complementarity = weight * (values - problem.terms.minorants(t, v)).sum()
        violation, row_products = self.limits.rows(y, Ax, row_terms)
        if groups := problem.terms.groups:
            excess, cone_terms, paired, cone_products = groups.cones(t, v, cone_terms, ROUNDING)
            violation = np.append(violation, excess)
            row_terms = np.append(row_terms, cone_terms)
            complementarity = max(complementarity + paired, 0) + cone_products
        if problem.loss:
            Fx, gradient, F_terms = self.F.round_trip(x, problem.loss.slopes)
            g = g + gradient
            terms = terms + F_terms
            objective += (loss := problem.loss.value(Fx))
            is_close = problem.loss.is_quadratic and loss <= CLOSE_FIT * self._loss_at_origin
            if is_close and (move := steadied_slopes(problem, self.F, x, g, ROUNDING)):
                gradient, F_terms = self.F.tdot_terms(move[0])
                g += gradient
                terms += F_terms
                complementarity += move[1]
        z, e, separable, products = self.limits.columns(x, z, g, terms, exact)
        objective = float(objective + separable)
        complementarity = float(row_products + complementarity + products)
        return Residuals(Point(x, y, v, z), objective, Ax, t, g, violation, row_terms, e, terms, complementarity)

    @cached_property
    def _loss_at_origin(self) -> float:
        return self.problem.loss.value(np.zeros(self.F.shape[0])) if self.problem.loss else 0.0

    def is_exact_fit(self, residuals: Residuals) -> bool:
        """Whether the rows hold, and the gap is no more than the squared rounding errors of the fitted values."""
        is_squared = self.problem.loss is not None and self.problem.loss.is_quadratic and not self.problem.c.any()
        return is_squared and residuals.meets_rows and residuals.absolute_gap <= ROW_ROUNDING**2 * self._loss_at_origin

    def place_hinges(self, total: float, y: Vector, Ax: Vector, row_terms: Vector) -> tuple[float, float]:
        """The weight of the hinges in the Lagrangian, and what they add to the objective."""
        extension = self.problem.structure.extension
        return extension.place_hinges(total, y, Ax, row_terms) if extension else (1.0, total)

    def for_certificate(self, certificate: dict[str, Any]) -> OptimalityTest:
        """The test of the problem whose rows a certificate refers to."""
        extension = self.problem.structure.extension
        refuted = extension.refuted_by(self.problem, certificate) if extension else self.problem
        return self if refuted is self.problem else OptimalityTest(refuted)

    def on_active_set(self, x: Vector, y: Vector, v: Vector) -> Residuals:
        """Of a polished point, in which whatever is off its limits has a multiplier of exactly zero."""
        residuals = self.residuals(x, y, v, exact=True)
        terms = residuals.row_terms[: len(y)]
        if not (rows := self.limits.off_limits(y, residuals.Ax, terms, OFF_LIMIT, ROW_ROUNDING * terms.max(initial=0))):
            return residuals
        y = y.copy()
        y[rows] = 0
        return self.residuals(x, y, v, exact=True)

    def measured(self, x: Vector, y: Vector, v: Vector, is_polished: bool) -> Residuals:
        return self.on_active_set(x, y, v) if is_polished else self.residuals(x, y, v)

    def admissible(self, start: Point | None) -> tuple[Vector, Vector, Vector]:
        """The start, or the origin, moved inside the bounds and the boxes of the multipliers."""
        problem = self.problem
        if start is None:
            return problem.origin_point()[:3]
        x, y, v = (part if is_finite(part) else np.where(np.isfinite(part), part, 0.0) for part in start[:3])
        return clip(x, problem.lb, problem.ub), self.limits.admitted(y), problem.terms.project(v)

    def measures(self, residuals: Residuals, criterion: str) -> dict[str, float]:
        """What a criterion holds to tol. It is "full", "kkt", or a `Settings.paper_rule`."""
        return residuals.relative() if criterion == "full" else paper_measures(criterion, self.problem, residuals)

    def kkt(self, residuals: Residuals) -> dict[str, float]:
        residuals.kkt = residuals.kkt or active_set_measures(self.problem, residuals, self._kkt_scales)
        return residuals.kkt

    @cached_property
    def _kkt_scales(self) -> tuple[float, float]:
        return active_set_scales(self.problem)

    def defect(self, point: Point) -> str:
        """Why a point is not admissible whatever its residuals, or ''."""
        problem = self.problem
        x, y, v, z = point
        if not all(map(is_finite, point)):
            return "an entry is not finite"
        if not are_within(x, problem.lb, problem.ub):
            return "x is outside its bounds"
        if not problem.terms.holds(v):
            return "v is outside the slopes of its hinge, norm or cone"
        return "" if self.limits.have_sides(y, z) else "a multiplier points to an infinite limit"

    def is_optimal(self, residuals: Residuals, tol: float, criterion: str = "full") -> bool:
        """The least that the status asks of a point."""
        return self.passes(residuals, tol, criterion) and (criterion != "full" or self.suffices(residuals, tol))

    def suffices(self, residuals: Residuals, tol: float) -> bool:
        return self.rows_suffice(residuals, tol) and self.gradient_suffices(residuals, tol)

    def rows_suffice(self, residuals: Residuals, tol: float) -> bool:
        return residuals.meets_rows or bool(
            (residuals.violation <= self.allowed_violation(residuals, tol, _row_share(tol))).all()
        )

    def allowed_violation(self, residuals: Residuals, tol: Vector | float, share: float = ROW_ROUNDING) -> Vector:
        """In small units, tol would hide a whole row. So it shrinks with the row's terms and its largest step."""
        terms = residuals.row_terms
        return tol * np.minimum(RELATIVE_FACTOR * (terms + self._row_steps), 1) + share * terms

    @cached_property
    def _row_steps(self) -> Vector:
        """The most that each row changes with a step of 1 in one variable, within its bounds unless all are fixed."""
        problem = self.problem
        changes = self.A.inf_norms(np.ones(problem.m), np.minimum(problem.ub - problem.lb, 1))[0]
        if not changes.all():
            changes = np.where(changes > 0, changes, row_units(self.A, EMPTY_ROW_UNIT))
        return np.append(changes, np.ones(len(problem.terms.cone_rows)))

    def row_shortfall(self, residuals: Residuals, tol: float) -> float:
        return float((residuals.violation / self.allowed_violation(residuals, tol)).max(initial=0))

    def shortfalls(self, residuals: Residuals, tol: float) -> Shortfalls:
        if tol not in residuals.shortfalls:
            residuals.shortfalls[tol] = self._shortfalls(residuals, tol)
        return residuals.shortfalls[tol]

    def _shortfalls(self, residuals: Residuals, tol: float) -> Shortfalls:
        problem = self.problem
        dual = 0.0
        if magnitude(residuals.e) > tol and problem.c.any() and not problem.structure.is_bounded_below:
            is_open = np.isinf(np.where(residuals.g > 0, problem.lb, problem.ub))
            dual = (is_open * residuals.e / (tol + GRADIENT_ROUNDING * residuals.gradient_terms)).max()
        allowed = RELATIVE_FACTOR * tol * abs(residuals.objective) + self._objective_rounding(residuals)
        objective = (residuals.absolute_gap + self.distant_gap(residuals)) / allowed if allowed else 0.0
        rows = 0.0 if residuals.meets_rows else self.row_shortfall(residuals, tol)
        return Shortfalls(max(rows, self.hidden_miss(residuals, tol)), float(dual), float(objective))

    def hidden_miss(self, residuals: Residuals, tol: float) -> float:
        """Above 1, rounding may hide a conflict among the rows and cones, as it does far out along a ray."""
        problem = self.problem
        allowed = max(tol, HIDDEN_MISS)
        if ROW_ROUNDING * magnitude(residuals.row_terms) <= allowed:
            return 0.0
        values = residuals.Ax
        misses = np.maximum(problem.row_lower - values, values - problem.row_upper)
        if groups := problem.terms.groups:
            heads = residuals.t[groups.first]
            sizes = groups.sizes * groups.is_cone
            values = np.append(values, np.repeat(heads, sizes))
            misses = np.append(misses, np.repeat(groups.lengths(residuals.t) - heads, sizes))
        misses += ROUNDING * residuals.row_terms
        return float((misses / (allowed + _row_share(tol) * abs(values))).max(initial=0))

    def _objective_rounding(self, residuals: Residuals) -> float:
        return OBJECTIVE_ROUNDING * (abs(self.problem.c0) + residuals.gradient_terms @ (abs(residuals.point.x) + 1))

    def gradient_suffices(self, residuals: Residuals, tol: float) -> bool:
        """Whether the dual residual of a close fit hides little of 1 + |objective|. An answer needs that much."""
        excess = self.distant_gap(residuals) - RELATIVE_FACTOR * tol * (1 + abs(residuals.objective))
        return excess <= 0 or excess <= self._objective_rounding(residuals)

    def distant_gap(self, residuals: Residuals) -> float:
        """What the dual residual may hide in a close fit, whose objective is far below its value at zero.

        The gap counts e_j over the distance 1 + |x_j|, but an intercept near 0 may belong among targets of 1e5.
        """
        is_close = RELATIVE_FACTOR * abs(residuals.objective) < self._misfit_at_origin
        return float(residuals.e @ self._reaches) if is_close and residuals.e.any() else 0.0

    @cached_property
    def _misfit_at_origin(self) -> float:
        problem = self.problem
        squares = self._loss_at_origin if problem.loss and problem.loss.is_quadratic else 0.0
        return squares + (problem.terms.values(problem.d).sum() if problem.hinges else 0.0)

    @cached_property
    def _reaches(self) -> Vector:
        return reaches(self.problem)

    def passes(self, residuals: Residuals, tol: float, criterion: str = "full") -> bool:
        if criterion != "full":
            return worst(self.measures(residuals, criterion)) <= tol and not self.defect(residuals.point)
        return (
            worst(residuals.relative()) <= tol
            and not residuals.is_lost_to_rounding
            and not self.defect(residuals.point)
            and self._holds_in_any_units(residuals, tol)
        )

    def _holds_in_any_units(self, residuals: Residuals, tol: float) -> bool:
        """In small units, the 1 under the dual residual would hide a whole gradient. So it gives way to a scale."""
        excess = residuals.e - tol * residuals.gradient_terms
        return bool((excess <= 0).all() or (excess <= tol * self._gradient_scales(residuals, tol)).all())

    def _gradient_scales(self, residuals: Residuals, tol: float) -> Vector:
        """The slope at which each variable would change the objective by its size, within the reach of its terms.

        Each scales with its variable as the gradient does, and none changes with the units of a row.
        """
        problem = self.problem
        size = 1 + abs(residuals.objective)
        own = problem.D + np.sqrt(size * abs(self.Q.sparse().diagonal()))
        if problem.hinges:
            own += self.C.tdot_terms(problem.terms.steepness(size))[1]
        if problem.loss:
            own += self.F.tdot_terms(np.sqrt(size * problem.loss.derivatives(problem.loss.centre)[1]))[1]
        scales = own + size / np.maximum(problem.ub - problem.lb, TINY)
        if (rows := self.constraints).problem.m:
            terms = residuals.gradient_terms
            prices = np.where((problem.c != 0) | (terms > tol), terms, own)
            scales = rows._with_row_scales(scales, residuals, size, prices)
        return scales

    def _with_row_scales(self, scales: Vector, residuals: Residuals, size: float, prices: Vector) -> Vector:
        """Adds |A|' times a scale of each multiplier: the objective's size over the row's.

        The terms of a row whose limit is zero can vanish, so there the least price of its variables caps that scale.
        A variable without a price takes one from its bounds, and from the rows that have a scale.
        """
        problem = self.problem
        limits = np.minimum(abs(problem.row_lower), abs(problem.row_upper))
        of_rows = size / np.maximum(residuals.row_terms + limits, TINY)

        def caps(prices: Vector, unknown: float) -> Vector:
            cheapness = self.A.inf_norms(np.ones(problem.m), (prices > 0) / np.maximum(prices, TINY))[0]
            return np.where(limits == 0, np.where(cheapness > 0, 1 / np.maximum(cheapness, TINY), unknown), np.inf)

        for _ in range(PRICE_PASSES):
            if prices.all():
                break
            inferred = scales + self.A.tdot_terms(np.minimum(of_rows, caps(prices, 0.0)))[1]
            prices = np.where(prices > 0, prices, inferred)
        return scales + self.A.tdot_terms(np.minimum(of_rows, PRICE_MARGIN * caps(prices, np.inf)))[1]

    def sides(self, y: Vector, z: Vector) -> Vector:
        """The limit or bound that each multiplier points to."""
        problem = self.problem
        return np.concatenate([_side(-y, problem.row_lower, problem.row_upper), _side(z, problem.lb, problem.ub)])


def is_stationary(problem: Problem, slopes: Vector, point: Point, tol: float) -> bool:
    """Whether these slopes give a majorant that touches the objective at the point, and that the point minimises."""
    if not (problem.concave and problem.concave.admits(slopes)):
        return False
    check = OptimalityTest(problem.majorant(slopes))
    residuals = check.residuals(*point)
    excess = problem.concave.excess(point.x, slopes)
    # The rule for close fits is left to the Judge and to pmm check, which waives it for older solutions.
    is_minimum = check.passes(residuals, tol) and check.rows_suffice(residuals, tol)
    return is_minimum and excess <= tol * (1 + abs(residuals.objective))


def _row_share(tol: float) -> float:
    """The most of its terms by which an answer may miss a row."""
    return max(ROW_SHARE * tol, ROW_ROUNDING)


def _side(multipliers: Vector, lower: Vector, upper: Vector) -> Vector:
    return np.where(multipliers > 0, upper, np.where(multipliers < 0, lower, 0.0))
