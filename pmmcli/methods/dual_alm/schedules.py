"""The penalties and the inner stopping rule of dual-alm: ours and the paper's, which has rho = sigma = tau eta."""

from __future__ import annotations

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.methods.dual_alm.parameters import BalancedGrowth, PublishedGrowth
from pmmcli.methods.dual_alm.regression import Regression
from pmmcli.methods.dual_alm.subproblem import Trial
from pmmcli.presolve.standard_form import Iterate


def schedule_for(
    data: Regression, start: Iterate | None, growth: BalancedGrowth | PublishedGrowth
) -> BalancedSchedule | PublishedSchedule:
    if isinstance(growth, PublishedGrowth):
        return PublishedSchedule(data, growth)
    return BalancedSchedule(data, start, growth)


class BalancedSchedule:
    """Where the fit interpolates, u shrinks to the size of the l1 weights. eta shrinks with it, and sigma grows."""

    def __init__(self, data: Regression, start: Iterate | None, growth: BalancedGrowth) -> None:
        self.growth = growth
        self._k = data.k
        self._spread = abs(data.b[: data.samples]).mean() or 1.0
        self._weight = min(max(data.D.mean(), growth.least_weight), 1)
        self.base_eta = growth.beta0 or (
            (start.next_penalty or growth.warm_eta / self._spread) if start else growth.cold_eta / self._spread
        )
        self.grow(1, data.unpack(start)[0])

    def is_solved(self, at: Trial, decrement: float) -> bool:
        return self.eta * (at.gradient @ at.gradient) <= at.moved or decrement <= self.growth.negligible * at.moved

    def grow(self, factor: float, u: Vector) -> None:
        growth = self.growth
        share = min(max(abs(u).sum() / self._k or 1.0, growth.least_share), 1)  # of the dual ball's radius
        self.base_eta = min(factor * self.base_eta, growth.max_beta)
        sigma = min(growth.sigma_over_eta * self.base_eta * self._spread**2, growth.max_sigma)
        self.eta = share * self.base_eta
        self.sigma = sigma / share
        self.rho = growth.rho_over_sigma * sigma / self._weight


class PublishedSchedule:
    def __init__(self, data: Regression, growth: PublishedGrowth) -> None:
        self.growth = growth
        first = growth.first * abs(data.AT.dot(data.b)).max() / (data.D.max() or 1.0) or 1.0
        self.rho = self.sigma = growth.rho0 or first
        self.eta = self.base_eta = growth.beta0
        self._tau = self.sigma / self.eta
        self._rounds = 0

    def is_solved(self, at: Trial, decrement: float) -> bool:
        epsilon = (self._rounds + 1) ** -self.growth.decay
        allowed = min(epsilon, min(epsilon, self.growth.max_delta) * np.sqrt(self.sigma * at.moved))  # (A) and (B)
        return bool(np.linalg.norm(at.gradient) <= min(allowed * min(np.sqrt(self._tau), 1) / self.sigma, 1))

    def grow(self, factor: float, u: Vector) -> None:
        growth = self.growth
        if self._rounds % growth.every == 0:
            self.rho = self.sigma = min(growth.rho_growth * self.sigma, growth.max_rho)
            self._tau = max(growth.tau_factor * self._tau, growth.least_tau)
            self.eta = self.base_eta = self.sigma / self._tau
        self._rounds += 1
