"""The form in which the methods see (P): every non-smooth term is a row with a box on its multiplier.

    min_x max_y   c'x + x'Qx/2 + f(x) + sum_k y_k ((Sx)_at[k] - kink_k) - softness_k y_k^2 / 2,
    lo <= y <= hi,    S = [R; I]

A hinge has the box [0, width], an l1 weight [-D, D], an equality the whole line and an inequality or a bound a
half-line. A range is two terms on one row. The multiplier of a row is the sum of those of its terms.

Each row of a norm or a cone has an entry among the terms too, with a box that holds the round set of its group.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmmcli.core._groups import Groups
from pmmcli.core.arrays import Vector, clip
from pmmcli.core.losses import Loss
from pmmcli.core.monitor import Monitor, Penalties
from pmmcli.core.structure import Structure
from pmmcli.core.terms import HingeTerms, limit_slopes
from pmmcli.kkt.factors import Workspace
from pmmcli.kkt.grouped import Bends, GroupedSolver, TurnedRows
from pmmcli.kkt.solver import KKTSolver, Policy
from pmmcli.linalg.matrix import Matrix, Sparse
from pmmcli.presolve import screening

TINY = 1e-30  # the curvature of a row that has none
NEAR_BOUND = 1e-3  # times its multiplier: the distance within which a bound takes up the gradient
ZERO_GRADIENT = 1e-16  # a gradient whose squared norm is below this is zero


@dataclass
class Iterate:
    """x, and the multiplier of each row of R."""

    x: Vector
    y: Vector
    penalties: Penalties | None = None  # for the log
    next_penalty: float | None = None  # with which a method can go on from here
    barrier: float | None = None  # mu, if the point is on a central path
    unsnapped: Vector | None = None  # x on that path, if some of it has been moved onto its kinks

    def widened(self, columns: Vector, n: int) -> Iterate:
        """With zeros around these columns."""
        x = np.zeros(n)
        x[columns] = self.x
        return replace(self, x=x, unsnapped=None)


class Pairs(NamedTuple):
    """The finite ends of the terms' boxes; the sign is +1 at a lower end."""

    term: Vector
    sign: Vector


class Terms(NamedTuple):
    at: Vector
    kink: Vector
    lo: Vector
    hi: Vector


@dataclass(frozen=True)
class StandardForm:
    """R holds the constraints, with their limits, then the hinges, with their kinks, then the rows of the loss."""

    c: Vector
    q: Vector  # the diagonal of Q
    Q_off: Sparse | None  # the rest of Q
    R: Matrix
    lower: Vector
    upper: Vector
    kink: Vector
    hinge_terms: HingeTerms
    D: Vector
    lb: Vector
    ub: Vector
    loss: Loss | None = None
    penalty: float = np.inf  # of violating a constraint; finite in the search for a feasible point
    structure: Structure = field(default_factory=Structure)
    workspace: Workspace = field(default_factory=Workspace, init=False)  # a changed copy gets its own

    @property
    def n(self) -> int:
        return len(self.c)

    @property
    def m(self) -> int:
        return self.R.shape[0]

    @property
    def constraints(self) -> int:
        return len(self.lower)

    @property
    def hinges(self) -> slice:
        return slice(self.constraints, self.constraints + len(self.kink))

    @property
    def smooth(self) -> slice:
        return slice(self.hinges.stop, self.m)

    @property
    def groups(self) -> Groups:
        """Their rows count from the first hinge."""
        return self.hinge_terms.groups

    @cached_property
    def first_hinge(self) -> int:
        """Among the terms."""
        return int(np.count_nonzero(self.terms.at < self.constraints))

    @cached_property
    def limiting_rows(self) -> Vector:
        """The constraints, and then the rows of the cones."""
        return np.append(np.arange(self.constraints), self.constraints + self.hinge_terms.cone_rows)

    @property
    def is_quadratic(self) -> bool:
        """Whether the smooth part is."""
        return self.loss is None or self.loss.is_quadratic

    @cached_property
    def is_piecewise_linear(self) -> bool:
        return self.loss is None and self.Q_off is None and not self.q.any()

    def kkt_solver(self, monitor: Monitor, policy: Policy | None = None) -> KKTSolver:
        return KKTSolver(self.q, self.Q_off, self.R, monitor.settings, monitor, policy, self.loss, self.workspace)

    def grouped_solver(self, monitor: Monitor, policy: Policy | None = None) -> KKTSolver | GroupedSolver:
        """For the methods that take norms and cones."""
        if not self.groups:
            return self.kkt_solver(monitor, policy)
        self.workspace.curving_rows = self.constraints + self.groups.rows
        return GroupedSolver(self.kkt_solver(monitor, policy), self._turned_rows)

    @cached_property
    def _turned_rows(self) -> TurnedRows:
        return TurnedRows(self.R, self.groups, self.constraints)

    @cached_property
    def _hinge_boxes(self) -> tuple[Vector, Vector]:
        terms = self.hinge_terms
        if not len(terms.cone_rows):
            return terms.lo, terms.hi
        boxes = np.array([terms.lo, terms.hi])
        boxes[:, terms.cone_rows] = [[-np.inf], [np.inf]]
        return boxes[0], boxes[1]

    @cached_property
    def terms(self) -> Terms:
        """Those of the rows come first."""
        l1 = np.flatnonzero(self.D)
        kinds: list[tuple[Vector, ...]] = [
            *_limit_terms(self.lower, self.upper, 0, self.penalty),
            (np.arange(self.m)[self.hinges], self.kink, *self._hinge_boxes),
            (self.m + l1, np.zeros(len(l1)), -self.D[l1], self.D[l1]),
            *_limit_terms(self.lb, self.ub, self.m, np.inf),
        ]
        at, kink, lo, hi = (np.concatenate(parts) for parts in zip(*kinds, strict=True))
        return Terms(at.astype(np.int32), kink, lo, hi)

    @cached_property
    def softness(self) -> Vector:
        """Of each term."""
        softness = np.zeros(len(self.terms.at))
        if self.hinge_terms.is_soft:
            softness[(self.terms.at >= self.hinges.start) & (self.terms.at < self.m)] = self.hinge_terms.softness
        return softness

    @cached_property
    def widths(self) -> Vector:
        """By how much the multiplier of each term changes within a unit distance. That of a limit is infinite."""
        return HingeTerms(self.terms.lo, self.terms.hi, self.softness).width

    @cached_property
    def is_box(self) -> Vector:
        """Whether each term is one by itself, and no row of a group."""
        is_box = np.ones(len(self.terms.at), bool)
        if self.groups:
            is_box[self.first_hinge + self.groups.rows] = False
        return is_box

    @cached_property
    def pairs(self) -> Pairs:
        lower = np.flatnonzero((self.terms.lo > -np.inf) & self.is_box)
        upper = np.flatnonzero((self.terms.hi < np.inf) & self.is_box)
        return Pairs(np.concatenate([lower, upper]).astype(np.int32), np.repeat([1.0, -1.0], [len(lower), len(upper)]))

    @property
    def ends(self) -> Vector:
        """The end of its box that each pair stands for. The half-line of a soft term need not end at zero."""
        term, sign = self.pairs
        return np.where(sign > 0, self.terms.lo[term], self.terms.hi[term])

    @cached_property
    def l1_terms(self) -> Vector:
        return (self.terms.at >= self.m) & (self.widths < np.inf)

    @cached_property
    def screenable(self) -> Vector:
        """Whether each variable has a kink at zero or, where none has, a bound: it can then be left out."""
        return screening.screenable(self.D, self.lb, self.ub)

    def Q_dot(self, x: Vector) -> Vector:
        return self.q * x if self.Q_off is None else self.q * x + self.Q_off.dot(x)

    def S_dot(self, x: Vector) -> Vector:
        return np.concatenate([self.R.dot(x), x])

    def S_tdot(self, totals: Vector) -> Vector:
        return self.R.tdot(totals[: self.m]) + totals[self.m :]

    def total(self, values: Vector) -> Vector:
        """Sums values of the terms over each row of S."""
        return np.bincount(self.terms.at, values, self.m + self.n).astype(float, copy=False)

    def with_loss(self, s: Vector, totals: Vector, weights: Vector) -> tuple[Vector, Vector]:
        """Completes the multipliers and the curvatures of the rows with those of the loss at s."""
        if self.loss:
            totals[self.smooth], curvature = self.loss.derivatives(s)
            weights[self.smooth] = curvature + TINY
        return totals, weights

    def offsets(self, x: Vector) -> Vector:
        """How far each term is from its kink."""
        return self.S_dot(x).take(self.terms.at) - self.terms.kink

    def gradient(self, iterate: Iterate) -> Vector:
        """Of the Lagrangian, without the l1 term and the bounds."""
        return self.c + self.Q_dot(iterate.x) + self.R.tdot(iterate.y)

    def screening_scores(self, iterate: Iterate) -> Vector:
        """By how much the gradient exceeds each l1 weight, relatively. Above 0, a variable at zero would move."""
        return screening.scores(self.gradient(iterate), self.D, self.lb, self.ub)

    def multipliers(self, iterate: Iterate, reach: float = NEAR_BOUND) -> Vector:
        """Those of all terms. The l1 terms and the bounds within reach of x take up the gradient."""
        x = iterate.x
        need = -self.gradient(iterate)
        p = np.where(x == 0, np.clip(need, -self.D, self.D), np.sign(x) * self.D)
        z = need - p
        z[np.where(z > 0, self.ub - x, x - self.lb) > reach * abs(z)] = 0
        y = np.concatenate([iterate.y, z]).take(self.terms.at)
        y[self.l1_terms] = p[self.D != 0]
        return self.project(y)

    def project(self, y: Vector) -> Vector:
        """The nearest multipliers of all terms that lie in their sets."""
        nearest = clip(y, self.terms.lo, self.terms.hi)
        if self.groups:
            self.groups.project(y[self.first_hinge :], self.hinge_terms.hi, nearest[self.first_hinge :])
        return nearest

    def linearise(self, u: Vector, bends: Bends) -> Vector:
        """The Jacobian of `project`: a rate for each term, and the bends, which it writes."""
        rates = self.is_inside(u).astype(float)
        first = self.first_hinge
        direction = bends.direction[self.constraints :]
        self.groups.linearise(u[first:], self.hinge_terms.hi, rates[first:], direction, bends.share, bends.tilt)
        return rates

    def is_inside(self, y: Vector) -> Vector:
        """Whether each multiplier is in the interior of its set."""
        is_inside = (self.terms.lo < y) & (y < self.terms.hi)
        if groups := self.groups:
            own = y[self.first_hinge :]
            radii = np.where(groups.is_cone, -own[groups.first], self.hinge_terms.hi[groups.first])
            is_inside[self.first_hinge + groups.rows] = groups.spread(groups.lengths(own) < radii)
        return is_inside

    def admissible(self, y: Vector) -> Vector:
        """The multipliers of the rows, without the rounding errors that would put them outside their boxes."""
        free = np.full(self.m - self.smooth.start, np.inf)
        below, above = limit_slopes(self.lower, self.upper)
        lo = np.concatenate([np.maximum(below, -self.penalty), self._hinge_boxes[0], -free])
        return clip(y, lo, np.concatenate([np.minimum(above, self.penalty), self._hinge_boxes[1], free]))

    def cold_start(self) -> Iterate:
        """The origin, with every hinge at the one share of its box that best cancels c (1 - q in a q-quantile fit)."""
        x = np.clip(np.zeros(self.n), self.lb, self.ub)
        terms = self.hinge_terms
        base, spans = np.zeros((2, self.m))
        base[self.hinges] = terms.lo
        spans[self.hinges] = terms.width
        if terms.is_soft:
            base[self.hinges] = np.where(terms.softness > 0, terms.slopes(self.offsets_of_hinges(x)), terms.lo)
            spans[self.hinges][terms.softness > 0] = 0
        if self.groups:
            base[self.hinges][self.groups.rows] = spans[self.hinges][self.groups.rows] = 0
        g = self.c + self.R.tdot(base) if base.any() else self.c
        change = self.R.tdot(spans)
        share = np.clip(-(g @ change) / (change @ change), 0, 1) if change @ change > ZERO_GRADIENT else 0.5
        return self.iterate(x, base + share * spans)

    def offsets_of_hinges(self, x: Vector) -> Vector:
        return self.R.dot(x)[self.hinges] - self.kink

    def iterate(self, x: Vector, y: Vector, penalties: Penalties | None = None) -> Iterate:
        """The rows of the loss get its slopes at x."""
        if self.loss:
            y = np.concatenate([y[: self.smooth.start], self.loss.derivatives(self.R.dot(x)[self.smooth])[0]])
        return Iterate(x, y, penalties)

    def snapped(self, x: Vector, holding: Vector) -> Vector:
        """x, placed exactly on the kinks and bounds that hold it."""
        at, kink, _, _ = self.terms
        held = np.flatnonzero(holding & (at >= self.m))
        x = x.copy()
        x[at[held] - self.m] = kink[held]
        if self.groups:
            rows, columns, _ = self.lasso_entries
            x[columns[holding[self.first_hinge + rows]]] = 0
        return x

    @cached_property
    def lasso_entries(self) -> screening.LassoEntries:
        return screening.lasso_entries(self.R, self.groups, self.kink, self.constraints)

    def on_columns(self, columns: Vector) -> StandardForm:
        """The problem with all other variables at zero."""
        Q_off = self.Q_off and self.Q_off.take(columns, columns)
        vectors = {name: getattr(self, name)[columns] for name in ("c", "q", "D", "lb", "ub")}
        return replace(self, Q_off=Q_off, R=self.R.take_columns(columns), **vectors)


def _limit_terms(lower: Vector, upper: Vector, first: int, penalty: float) -> list[tuple[Vector, ...]]:
    equal = lower == upper
    kinds = [
        (equal, lower, -penalty, penalty),
        (~equal & (lower > -np.inf), lower, -penalty, 0.0),
        (~equal & (upper < np.inf), upper, 0.0, penalty),
    ]
    found = [(np.flatnonzero(chosen), limit, lo, hi) for chosen, limit, lo, hi in kinds]
    return [(first + at, limit[at], np.full(len(at), lo), np.full(len(at), hi)) for at, limit, lo, hi in found]
