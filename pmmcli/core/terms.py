"""The piecewise linear-quadratic terms of (P), one for each entry of t = Cx + d.

term(t) = max over lo <= v <= hi of  v t - softness v^2 / 2

hinge (t)_+             [0, 1]             absolute value   [-1, 1]
Huber's function        [-delta, delta], softness 1
squared hinge (t)_+^2   [0, inf), softness 1/2
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmmcli.core.arrays import Vector, clip


@dataclass(frozen=True)
class HingeTerms:
    """Each box holds 0, so no term is negative. A box with an infinite end has a softness above 0."""

    lo: Vector
    hi: Vector
    softness: Vector

    @classmethod
    def of(
        cls, count: int, lo: Vector | float = 0.0, hi: Vector | float = 1.0, softness: Vector | float = 0.0
    ) -> HingeTerms:
        return cls(*(np.broadcast_to(part, count) for part in (lo, hi, softness)))

    @classmethod
    def joined(cls, parts: Sequence[HingeTerms]) -> HingeTerms:
        parts = [part for part in parts if len(part)] or [cls.of(0)]
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate(column) for column in zip(*((p.lo, p.hi, p.softness) for p in parts))))

    def __len__(self) -> int:
        return len(self.lo)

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

    def take(self, rows: Vector | slice) -> HingeTerms:
        return HingeTerms(self.lo[rows], self.hi[rows], self.softness[rows])

    def scaled(self, rows: Vector, cost: float) -> HingeTerms:
        """`cost` times these terms, as functions of rows * t."""
        unit = cost / rows
        lo = unit * self.lo if self.lo.any() else self.lo
        return HingeTerms(lo, unit * self.hi, self.softness * rows / unit if self.is_soft else self.softness)

    def slopes(self, t: Vector) -> Vector:
        """The v that attains each term."""
        if not self.is_soft:
            return np.where(t > 0, self.hi, self.lo)
        unlimited = np.divide(t, self.softness, out=np.copysign(np.inf, t), where=self.softness > 0)
        return clip(unlimited, self.lo, self.hi)

    def project(self, v: Vector) -> Vector:
        """The nearest multipliers that lie in their sets."""
        return clip(v, self.lo, self.hi) if len(v) else v

    def holds(self, v: Vector) -> bool:
        return bool((self.project(v) == v).all())

    def values(self, t: Vector) -> Vector:
        return np.maximum(t, 0) if self.is_plain else self.minorants(t, self.slopes(t))

    def minorants(self, t: Vector, v: Vector) -> Vector:
        """What these multipliers make of each term. The difference from `values` is their share of the gap."""
        return v * (t - self.softness * v / 2) if self.is_soft else v * t


def limit_slopes(lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """The box of the multiplier of a row with these limits."""
    return np.where(lower > -np.inf, -np.inf, 0.0), np.where(upper < np.inf, np.inf, 0.0)
