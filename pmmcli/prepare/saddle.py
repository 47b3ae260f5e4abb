"""The form in which the methods see (P): every non-smooth term is a row with a box on its multiplier.

    min_x max_y   c'x + x'Qx/2 + sum_k y_k ((Sx)_at[k] - kink_k),    lo <= y <= hi,    S = [R; I]

A hinge has the box [0, width], an l1 weight [-D, D], an equality the whole line and an inequality or a bound a
half-line. A range is two terms on one row. The multiplier of a row is the sum of those of its terms.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmmcli.linalg.matrix import Matrix, Sparse
from pmmcli.problem import Vector


@dataclass
class Iterate:
    """x, and the multiplier of each row of R. The penalties go to the log, and let a method resume."""

    x: Vector
    y: Vector
    penalties: dict[str, float] = field(default_factory=dict)


class Terms(NamedTuple):
    at: Vector
    kink: Vector
    lo: Vector
    hi: Vector


@dataclass(frozen=True)
class Saddle:
    """R holds the constraints, which have limits, and below them the hinges, which have a kink and a width."""

    c: Vector
    q: Vector  # the diagonal of Q
    coupling: Sparse | None  # the rest of Q
    R: Matrix
    lower: Vector
    upper: Vector
    kink: Vector
    width: Vector
    D: Vector
    lb: Vector
    ub: Vector
    penalty: float = np.inf  # of violating a constraint; finite in the search for a feasible point

    @property
    def n(self) -> int:
        return len(self.c)

    @property
    def m(self) -> int:
        return self.R.shape[0]

    @property
    def constraints(self) -> int:
        return len(self.lower)

    @cached_property
    def terms(self) -> Terms:
        """Those of the rows come first."""
        hinges, l1 = np.arange(self.constraints, self.m), np.flatnonzero(self.D)
        groups: list[tuple[Vector, ...]] = [
            *_limit_terms(self.lower, self.upper, 0, self.penalty),
            (hinges, self.kink, np.zeros(len(hinges)), self.width),
            (self.m + l1, np.zeros(len(l1)), -self.D[l1], self.D[l1]),
            *_limit_terms(self.lb, self.ub, self.m, np.inf),
        ]
        at, kink, lo, hi = (np.concatenate(parts) for parts in zip(*groups, strict=True))
        return Terms(at.astype(np.int32), kink, lo, hi)

    def Q_dot(self, x: Vector) -> Vector:
        return self.q * x if self.coupling is None else self.q * x + self.coupling.dot(x)

    def S_dot(self, x: Vector) -> Vector:
        return np.concatenate([self.R.dot(x), x])

    def S_tdot(self, totals: Vector) -> Vector:
        return self.R.tdot(totals[: self.m]) + totals[self.m :]

    def total(self, values: Vector) -> Vector:
        """Sums values of the terms over each row of S."""
        return np.bincount(self.terms.at, values, self.m + self.n).astype(float, copy=False)

    def offsets(self, x: Vector) -> Vector:
        """How far each term is from its kink."""
        return self.S_dot(x).take(self.terms.at) - self.terms.kink

    def gradient(self, iterate: Iterate) -> Vector:
        """Of the Lagrangian, without the l1 term and the bounds."""
        return self.c + self.Q_dot(iterate.x) + self.R.tdot(iterate.y)

    def multipliers(self, iterate: Iterate) -> Vector:
        """Those of all terms. The l1 terms and the bounds that x touches take up the gradient."""
        x, need = iterate.x, -self.gradient(iterate)
        p = np.where(x == 0, np.clip(need, -self.D, self.D), np.sign(x) * self.D)
        z = need - p
        z[np.where(z > 0, self.ub - x, x - self.lb) > 1e-3 * abs(z)] = 0
        at, _, lo, hi = self.terms
        y = np.concatenate([iterate.y, z]).take(at)
        is_l1 = (at >= self.m) & (hi - lo < np.inf)
        y[is_l1] = p[at[is_l1] - self.m]
        return np.clip(y, lo, hi)

    def cold_start(self) -> Iterate:
        """The origin, with every hinge at the one share of its box that best cancels c (1 - q in a q-quantile fit)."""
        y = np.concatenate([np.zeros(self.constraints), self.width])
        pull = self.R.tdot(y)
        share = np.clip(-(self.c @ pull) / (pull @ pull), 0, 1) if pull @ pull > 1e-16 else 0.5
        return Iterate(np.clip(np.zeros(self.n), self.lb, self.ub), share * y)

    def snapped(self, x: Vector, holding: Vector) -> Vector:
        """x, placed exactly on the kinks and bounds that hold it."""
        at, kink, _, _ = self.terms
        held = np.flatnonzero(holding & (at >= self.m))
        x = x.copy()
        x[at[held] - self.m] = kink[held]
        return x

    def on_columns(self, columns: Vector) -> Saddle:
        """The problem with all other variables at zero."""
        coupling = self.coupling and self.coupling.take_rows(columns).take_columns(columns)
        vectors = {name: getattr(self, name)[columns] for name in ("c", "q", "D", "lb", "ub")}
        return replace(self, coupling=coupling, R=self.R.take_columns(columns), **vectors)


def _limit_terms(lower: Vector, upper: Vector, first: int, penalty: float) -> list[tuple[Vector, ...]]:
    equal = lower == upper
    kinds = [
        (equal, lower, -penalty, penalty),
        (~equal & (lower > -np.inf), lower, -penalty, 0.0),
        (~equal & (upper < np.inf), upper, 0.0, penalty),
    ]
    found = [(np.flatnonzero(chosen), limit, lo, hi) for chosen, limit, lo, hi in kinds]
    return [(first + at, limit[at], np.full(len(at), lo), np.full(len(at), hi)) for at, limit, lo, hi in found]
