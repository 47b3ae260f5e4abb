"""The growth of the penalties, the inner tolerance and the scaling that the authors of [AS] and of [L1] use."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pmmcli.core.settings import Settings
from pmmcli.presolve.standard_form import StandardForm


class PublishedGrowth(NamedTuple):
    """From Section 5 of each paper, and from the authors' code where the papers are silent."""

    beta0: float
    rho0: float
    is_relative: bool = True  # whether the residuals that set the inner tolerance are over 1 + |b| and 1 + |c|
    decrease: float = 0.95  # of either residual, which earns the faster growth
    beta_growth: float = 1.2
    rho_growth: float = 1.4
    slow_growth: float = 1.1
    max_beta: float = 1e6
    max_rho: float = 1e8
    max_rounds: int = 200
    max_steps: int = 4000  # of [AS], in all
    forcing_power: float = 1.1  # of the residual, which MINRES must reach in [L1]
    krylov_accuracies: tuple[float, float] = (1e-8, 1e-3)
    bad_miss: float = 100.0  # times the inner tolerance, from which [AS] restarts Newton
    inner_tol: float = 0.1  # over the smaller residual; under the full test also its floor, over tol


class PublishedPenalties:
    def __init__(self, form: StandardForm, growth: PublishedGrowth, settings: Settings) -> None:
        at, kink, _, _ = form.terms
        self.growth = growth
        self.least_tolerance = settings.tol * (growth.inner_tol if settings.criterion == "full" else 1)
        self.beta = growth.beta0
        self.rho = growth.rho0
        self.exhausted = False
        self._scales = 1 + growth.is_relative * np.array([np.linalg.norm(kink[at < form.m]), np.linalg.norm(form.c)])
        self._residuals = np.full(2, np.inf)
        self._rounds = 0

    @property
    def inner_tolerance(self) -> float:
        return max(self.least_tolerance, min(self.growth.inner_tol * self._residuals.min(), 1))

    def grow(self, primal: float, dual: float) -> None:
        growth = self.growth
        residuals = np.array([primal, dual]) / self._scales
        fell = (residuals < growth.decrease * self._residuals).any()
        most = np.inf if fell else growth.slow_growth
        self.beta = min(self.beta * min(growth.beta_growth, most), growth.max_beta)
        self.rho = min(self.rho * min(growth.rho_growth, most), growth.max_rho)
        self._residuals = residuals
        self._rounds += 1
        self.exhausted = self._rounds >= growth.max_rounds
