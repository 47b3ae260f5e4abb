"""The penalties and the inner stopping rule of dual-alm: ours and the paper's, which has rho = sigma = tau eta."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.methods.dual_alm.parameters import BalancedGrowth, PublishedGrowth
from pmmcli.methods.dual_alm.regression import Regression
from pmmcli.presolve.standard_form import Iterate


class Schedule(Protocol):
    rho: float
    sigma: float
    eta: float

    def is_solved(self, gradient: Vector, moved: float, decrement: float) -> bool: ...

    def grow(self, factor: float) -> None: ...


def schedule_for(data: Regression, start: Iterate | None, growth: BalancedGrowth | PublishedGrowth) -> Schedule:
    if isinstance(growth, PublishedGrowth):
        return PublishedSchedule(data, growth)
    return BalancedSchedule(data, start, growth)


class BalancedSchedule:
    def __init__(self, data: Regression, start: Iterate | None, growth: BalancedGrowth) -> None:
        self.growth = growth
        self._spread = abs(data.b[: data.samples]).mean() or 1.0
        self._weight = min(max(data.D.mean(), growth.least_weight), 1)
        self.eta = (start.next_penalty or growth.warm_eta / self._spread) if start else growth.cold_eta / self._spread
        self.grow(1)

    def is_solved(self, gradient: Vector, moved: float, decrement: float) -> bool:
        return self.eta * (gradient @ gradient) <= moved or decrement <= self.growth.negligible * moved

    def grow(self, factor: float) -> None:
        growth = self.growth
        self.eta = min(factor * self.eta, growth.max_eta)
        self.sigma = min(growth.sigma_over_eta * self.eta * self._spread**2, growth.max_sigma)
        self.rho = growth.rho_over_sigma * self.sigma / self._weight


class PublishedSchedule:
    def __init__(self, data: Regression, growth: PublishedGrowth) -> None:
        self.growth = growth
        self.rho = self.sigma = self._tau = growth.first * abs(data.AT.dot(data.b)).max() / (data.D.max() or 1.0) or 1.0
        self.eta = 1.0
        self._rounds = 0

    def is_solved(self, gradient: Vector, moved: float, decrement: float) -> bool:
        epsilon = (self._rounds + 1) ** -self.growth.decay
        allowed = min(epsilon, min(epsilon, self.growth.max_delta) * np.sqrt(self.sigma * moved))  # (A) and (B)
        return bool(np.linalg.norm(gradient) <= min(allowed * min(np.sqrt(self._tau), 1) / self.sigma, 1))

    def grow(self, factor: float) -> None:
        growth = self.growth
        self._rounds += 1
        self.rho = self.sigma = min(max(np.sqrt(factor), growth.least_factor) * self.sigma, growth.max_sigma)
        self._tau = max(self._tau / np.sqrt(factor), growth.least_tau)
        self.eta = self.sigma / self._tau
