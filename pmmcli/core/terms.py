"""The non-smooth terms of (P), as functions of t = Cx + d. Most have one row, and a box for their set.

term(t) = max over v in a set of  v't - softness |v|^2 / 2

hinge (t)_+             [0, 1]             absolute value   [-1, 1]
Huber's function        [-delta, delta], softness 1
squared hinge (t)_+^2   [0, inf), softness 1/2

A group of rows has a round set: a ball for the norm |t|, and minus the cone for the constraint |t[1:]| <= t[0].
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmmcli.core._groups import Groups, Kind
from pmmcli.core.arrays import Vector, clip

ROUND_SET_ROUNDING = 1e-13  # the share of its size by which a multiplier may leave a ball or a cone
NO_GROUPS = Groups(np.zeros(0, np.int8))


@dataclass(frozen=True)
class HingeTerms:
    """Each box holds 0, so no term is negative. A box with an infinite end has a softness above 0.

    The rows of a norm have the box around its ball. Those of a cone have [0, 0], since it costs nothing.
    """

    lo: Vector
    hi: Vector
    softness: Vector
    kinds: Vector | None = None  # the Kind of each row, if some are in groups

    @classmethod
    def of(
        cls, count: int, lo: Vector | float = 0.0, hi: Vector | float = 1.0, softness: Vector | float = 0.0
    ) -> HingeTerms:
        return cls(*(np.broadcast_to(part, count) for part in (lo, hi, softness)))

    @classmethod
    def grouped(cls, kind: Kind, sizes: Vector, radius: Vector | float = 1.0) -> HingeTerms:
        """Norms or cones of these sizes. The norm of one entry is an absolute value."""
        hi = np.repeat(np.broadcast_to(radius if kind == Kind.NORM else 0.0, len(sizes)), sizes)
        kinds = np.full(len(hi), Kind.FURTHER, np.int8)
        kinds[np.cumsum(sizes) - sizes] = np.where((sizes == 1) & (kind == Kind.NORM), Kind.BOX, kind)
        return cls(0.0 - hi, hi, np.zeros(len(hi)), kinds if kinds.any() else None)

    @classmethod
    def joined(cls, parts: Sequence[HingeTerms]) -> HingeTerms:
        parts = [part for part in parts if len(part)] or [cls.of(0)]
        if len(parts) == 1:
            return parts[0]
        lo, hi, softness = (np.concatenate(column) for column in zip(*((p.lo, p.hi, p.softness) for p in parts)))
        if all(part.kinds is None for part in parts):
            return cls(lo, hi, softness)
        kinds = [np.zeros(len(part), np.int8) if part.kinds is None else part.kinds for part in parts]
        return cls(lo, hi, softness, np.concatenate(kinds))

    def __len__(self) -> int:
        return len(self.lo)

    @cached_property
    def groups(self) -> Groups:
        return NO_GROUPS if self.kinds is None else Groups(self.kinds)

    @property
    def is_box(self) -> Vector:
        """Whether each row is a term by itself."""
        return np.ones(len(self), bool) if self.kinds is None else self.kinds == Kind.BOX

    @property
    def cone_rows(self) -> Vector:
        return self.groups.cone_rows

    @cached_property
    def is_soft(self) -> bool:
        return bool(self.softness.any())

    @cached_property
    def is_plain(self) -> bool:
        """Whether every term is (t)_+."""
        return not (self.is_soft or self.lo.any() or (self.hi != 1).any())

    @cached_property
    def width(self) -> Vector:
        """By how much the slope of each term changes within a unit distance."""
        if not self.is_soft:
            return self.hi - self.lo
        with np.errstate(divide="ignore"):
            return np.minimum(self.hi - self.lo, 1 / self.softness)

    def steepness(self, value: float) -> Vector:
        """By how much the slope of each term can change before the term has grown by this value."""
        with np.errstate(divide="ignore"):
            return np.minimum(self.hi - self.lo, np.sqrt(value / self.softness))

    def is_like(self, other: HingeTerms) -> bool:
        """Whether the two differ at most in their weights."""
        if self.kinds is not other.kinds:
            return False
        return self.softness is other.softness or np.array_equal(self.softness > 0, other.softness > 0)

    def take(self, rows: Vector | slice) -> HingeTerms:
        """A group is taken whole or not at all."""
        kinds = None if self.kinds is None or not self.kinds[rows].any() else self.kinds[rows]
        return HingeTerms(self.lo[rows], self.hi[rows], self.softness[rows], kinds)

    def scaled(self, rows: Vector, cost: float) -> HingeTerms:
        """`cost` times these terms, as functions of rows * t. The rows of a group have one factor."""
        unit = cost / rows
        lo = unit * self.lo if self.lo.any() else self.lo
        softness = self.softness * rows / unit if self.is_soft else self.softness
        return HingeTerms(lo, unit * self.hi, softness, self.kinds)

    def slopes(self, t: Vector) -> Vector:
        """The v that attains each term."""
        if self.is_soft:
            unlimited = np.divide(t, self.softness, out=np.copysign(np.inf, t), where=self.softness > 0)
            slopes = clip(unlimited, self.lo, self.hi)
        else:
            slopes = np.where(t > 0, self.hi, self.lo)
        if self.groups:
            self.groups.slopes(t, self.hi, self.softness, slopes)
        return slopes

    def project(self, v: Vector) -> Vector:
        """The nearest multipliers that lie in their sets."""
        nearest = clip(v, self.lo, self.hi) if len(v) else v
        if self.groups:
            self.groups.project(v, self.hi, nearest)
        return nearest

    def holds(self, v: Vector) -> bool:
        is_kept = (nearest := self.project(v)) == v
        if groups := self.groups:
            allowed = ROUND_SET_ROUNDING * groups.spread(groups.reduced(np.maximum, abs(v)))
            is_kept[groups.rows] = abs(nearest - v)[groups.rows] <= allowed
        return bool(is_kept.all())

    def values(self, t: Vector) -> Vector:
        return np.maximum(t, 0) if self.is_plain else self.minorants(t, self.slopes(t))

    def minorants(self, t: Vector, v: Vector) -> Vector:
        """What these multipliers make of each term. The difference from `values` is their share of the gap."""
        return v * (t - self.softness * v / 2) if self.is_soft else v * t


def limit_slopes(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """The box of the multiplier of a row with these limits."""
    return np.where(lower > -np.inf, -np.inf, 0.0), np.where(upper < np.inf, np.inf, 0.0)
