"""The smooth convex terms f(x) = sum_i loss(w_i, t_i), with t = Fx + F0."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from pmmcli.core._logistic import logistic_derivatives, logistic_values
from pmmcli.core.arrays import Vector

SHORTEST_STEP = 1e-12
KEPT_GAIN = 0.75  # the share of a step's predicted gain that the loss must leave
SMALL_MOVE = 1e-4  # below this, the quadratic model is more exact than a difference of values
PROX_STEPS = 50
PROX_ACCURACY = 1e-7  # of the last Newton step, whose error is about its square
LARGEST_EXPONENT = 300.0  # beyond it a value is held, so that its square is still finite
POISSON_OFFSET = 0.1  # of the mean count, which keeps the first guess inside the domain


@dataclass(frozen=True)
class Loss(ABC):
    """`cost` times the loss at t = unit s + offset, as a function of s. On the user's own data s is Fx."""

    w: Vector
    offset: Vector
    unit: Vector | float = 1.0
    cost: float = 1.0
    name: ClassVar[str]
    is_quadratic: ClassVar[bool] = False
    least: ClassVar[float] = -np.inf  # t in the domain

    def __len__(self) -> int:
        return len(self.w)

    def value(self, s: Vector) -> float:
        return self.cost * float(self._values(self.unit * s + self.offset).sum())

    def derivatives(self, s: Vector) -> tuple[Vector, Vector]:
        """The slope and the curvature of each row."""
        slope, curvature = self._derivatives(self.unit * s + self.offset)
        return self.cost * self.unit * slope, self.cost * self.unit**2 * curvature

    def slopes(self, s: Vector, rows: slice) -> Vector:
        """The slopes of these rows. s holds their entries alone."""
        return (self if len(s) == len(self) else self.take(rows)).derivatives(s)[0]

    def excess(self, s: Vector, ds: Vector) -> float:
        """How far the value at s + ds lies above the tangent at s, free of the rounding error of the values."""
        return self.cost * float(self._excess(self.unit * s + self.offset, self.unit * ds).sum())

    def damped(self, s: Vector, ds: Vector, length: float, slope: float) -> float:
        """Shortens a step that was chosen on the quadratic model, until the model's error leaves most of the gain."""
        bend = self.derivatives(s)[1] @ ds**2 / 2
        allowed = (KEPT_GAIN - 1) * slope
        while length > SHORTEST_STEP and not self.excess(s, length * ds) - length**2 * bend <= allowed * length:
            length /= 2
        return length

    def prox(self, s: Vector, sigma: Vector) -> Vector:
        """The minimiser of the loss plus sigma/2 times the squared distance from s."""
        step = self.cost * self.unit**2 / sigma
        return (self._prox(self.unit * s + self.offset, step) - self.offset) / self.unit

    @property
    def centre(self) -> Vector:
        """An s inside the domain, at which a quadratic model of the loss is a fair first guess."""
        return (self._centre() - self.offset) / self.unit

    @property
    def reach(self) -> Vector:
        """How far s is likely to be from zero."""
        return abs(self.centre)

    @property
    def asymptotes(self) -> tuple[Vector, Vector]:
        """The slope of each row as s falls and as s grows without end. A direction with an infinite one is barred."""
        falling, growing = self._asymptotes()
        return self.cost * self.unit * falling, self.cost * self.unit * growing

    @property
    def domain(self) -> Vector:
        """The least s of each row. Where w is above 0, the loss itself keeps s from getting there."""
        return (self.least - self.offset) / self.unit

    @property
    def is_finite(self) -> bool:
        return self.least == -np.inf

    def take(self, rows: Vector | slice, weight: Vector | float = 1.0) -> Self:
        """These rows, each with so many times its weight."""
        return replace(self, w=weight * self.w[rows], offset=self.offset[rows])

    def scaled(self, rows: Vector, cost: float) -> Self:
        return replace(self, unit=self.unit / rows, cost=self.cost * cost)

    def shifted(self, s: Vector) -> Self:
        return replace(self, offset=self.offset + self.unit * s)

    def _centre(self) -> Vector:
        return np.zeros(len(self))

    @abstractmethod
    def _asymptotes(self) -> tuple[Vector, Vector]: ...

    @abstractmethod
    def _values(self, t: Vector) -> Vector: ...

    @abstractmethod
    def _derivatives(self, t: Vector) -> tuple[Vector, Vector]: ...

    @abstractmethod
    def _excess(self, t: Vector, dt: Vector) -> Vector: ...

    @abstractmethod
    def _prox(self, t: Vector, step: Vector) -> Vector: ...


class Squared(Loss):
    """w t^2 / 2: a quadratic term that is kept as its factor."""

    name = "squared"
    is_quadratic = True

    def _asymptotes(self) -> tuple[Vector, Vector]:
        steep = np.where(self.w > 0, np.inf, 0.0)
        return -steep, steep

    def _values(self, t: Vector) -> Vector:
        return self.w * t * t / 2

    def _derivatives(self, t: Vector) -> tuple[Vector, Vector]:
        return self.w * t, self.w

    def _excess(self, t: Vector, dt: Vector) -> Vector:
        return self._values(dt)

    def _prox(self, t: Vector, step: Vector) -> Vector:
        return t / (1 + step * self.w)


class Logistic(Loss):
    """w log(1 + exp(-t)). No exponential of a positive number is ever taken."""

    name = "logistic"

    @property
    def reach(self) -> Vector:
        return super().reach + 1 / self.unit

    def _asymptotes(self) -> tuple[Vector, Vector]:
        return -self.w, np.zeros(len(self))

    def _values(self, t: Vector) -> Vector:
        return logistic_values(t, self.w)

    def _derivatives(self, t: Vector) -> tuple[Vector, Vector]:
        return logistic_derivatives(t, self.w)

    def _excess(self, t: Vector, dt: Vector) -> Vector:
        slope, curvature = self._derivatives(t)
        difference = self._values(t + dt) - self._values(t) - slope * dt
        return np.where(abs(dt) < SMALL_MOVE, curvature * dt * dt / 2, difference)

    def _prox(self, t: Vector, step: Vector) -> Vector:
        """Newton's method converges monotonically from zero, where the slope turns from convex to concave."""
        u = np.clip(0, t, t + step * self.w)
        for _ in range(PROX_STEPS):
            slope, curvature = self._derivatives(u)
            change = (u - t + step * slope) / (1 + step * curvature)
            u = u - change
            if abs(change).max() < PROX_ACCURACY:
                break
        return u


class Exponential(Loss):
    """w exp(-t). With t = -fit and a linear cost, it is the loss of a Poisson regression."""

    name = "exponential"

    @property
    def reach(self) -> Vector:
        return super().reach + 1 / self.unit

    def _centre(self) -> Vector:
        return self.offset

    def _asymptotes(self) -> tuple[Vector, Vector]:
        return np.where(self.w > 0, -np.inf, 0.0), np.zeros(len(self))

    def _values(self, t: Vector) -> Vector:
        return self.w * np.exp(np.minimum(-t, LARGEST_EXPONENT))

    def _derivatives(self, t: Vector) -> tuple[Vector, Vector]:
        values = self._values(t)
        return -values, values

    def _excess(self, t: Vector, dt: Vector) -> Vector:
        growth = np.expm1(np.minimum(-dt, LARGEST_EXPONENT)) + dt
        return self._values(t) * np.where(abs(dt) < SMALL_MOVE, dt * dt / 2, growth)

    def _prox(self, t: Vector, step: Vector) -> Vector:
        from scipy.special import wrightomega

        with np.errstate(divide="ignore"):
            return t + wrightomega(np.log(step * self.w) - t)


class Poisson(Loss):
    """The Kullback-Leibler divergence of the counts w from the means t:  w log(w/t) - w + t."""

    name = "poisson"
    least = 0.0

    def _asymptotes(self) -> tuple[Vector, Vector]:
        return np.full(len(self), -np.inf), np.ones(len(self))

    def _centre(self) -> Vector:
        return self.w + POISSON_OFFSET * (self.w.mean() or 1.0)

    def _ratio(self, t: Vector) -> Vector:
        """w/t, which is 0 wherever the count is, and infinite outside the domain."""
        return np.divide(self.w, t, out=np.where(self.w > 0, np.inf, 0.0), where=t > 0)

    def _values(self, t: Vector) -> Vector:
        return self.w * np.log(self._ratio(t) + (self.w == 0)) - self.w + t

    def _derivatives(self, t: Vector) -> tuple[Vector, Vector]:
        ratio = self._ratio(t)
        return 1 - ratio, ratio * ratio / np.where(self.w > 0, self.w, 1)

    def _excess(self, t: Vector, dt: Vector) -> Vector:
        change = np.divide(dt, t, out=np.zeros(len(t)), where=self.w > 0)
        return self.w * (change - np.log1p(change)) if change.min() > -1 else np.full(1, np.inf)

    def _prox(self, t: Vector, step: Vector) -> Vector:
        half = (t - step) / 2
        return half + np.where(self.w > 0, np.sqrt(half * half + step * self.w), half)


LOSSES: dict[str, type[Loss]] = {loss.name: loss for loss in (Squared, Logistic, Exponential, Poisson)}
