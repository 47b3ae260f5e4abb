"""The terms of the augmented Lagrangian where some are norms or cones, and so not piecewise quadratic."""

from __future__ import annotations

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.kkt.grouped import Bends
from pmmcli.presolve.standard_form import StandardForm

FLAT = 1e-3  # the line search ends where the slope is below this share of the first
MAX_TRIALS = 60
WIDENING = 4.0  # of a step that is too short


class RoundEnvelope:
    """The interface of Envelope. A term's multiplier is the projection of u on its set."""

    def __init__(self, form: StandardForm, bends: Bends) -> None:
        self.form = form
        self.bends = bends

    def load(self, u: Vector, beta: Vector, penalty: Vector) -> None:
        self.u = u
        self.beta = beta
        self.penalty = penalty

    def project(self, centre: Vector) -> tuple[Vector, Vector, float]:
        form = self.form
        self.y = form.project(self.u)
        weights = form.total(self.beta * form.linearise(self.u, self.bends))
        return form.total(self.y), weights, float(np.sum((self.y - centre) ** 2 / self.penalty))

    def move(self, ds: Vector, t: float) -> None:
        self.u += t * self.beta * ds[self.form.terms.at]

    def excess(self, ds: Vector, t: float) -> float:
        u = self.u + t * self.beta * ds[self.form.terms.at]
        y = self.form.project(u)
        return float(np.sum((y - self.y) * (u - (y + self.y) / 2) / self.beta))

    def line_search(self, ds: Vector, slope: float, curvature: float) -> tuple[float, int]:
        """Regula falsi on the derivative, in its Illinois form. Every step counts as crossing a kink."""
        ds = ds[self.form.terms.at]
        du = self.beta * ds
        low, at_low, high, at_high = 0.0, slope, np.inf, 0.0
        t = 1.0
        was_short = None
        for _ in range(MAX_TRIALS):
            derivative = slope + t * curvature + (self.form.project(self.u + t * du) - self.y) @ ds
            if not abs(derivative) > -FLAT * slope:
                return t, 1
            is_short = derivative < 0
            other = 0.5 if is_short == was_short else 1.0
            if was_short := is_short:
                low, at_low, at_high = t, derivative, other * at_high
            else:
                high, at_high, at_low = t, derivative, other * at_low
            t = WIDENING * t if high == np.inf else low + (high - low) * at_low / (at_low - at_high)
        return low, 1
