"""The numbers of dual-alm."""

from __future__ import annotations

from typing import NamedTuple

from pmmcli.kkt.solver import Policy


class BalancedGrowth(NamedTuple):
    """Our penalties, tuned on the data of [RISK]. They make sigma u comparable to the residuals, and rho D to x."""

    cold_eta: float = 2.0  # over the mean target
    warm_eta: float = 200.0
    max_eta: float = 1e8
    sigma_over_eta: float = 0.05  # times the squared mean target
    max_sigma: float = 1e6
    rho_over_sigma: float = 2.0  # over the mean l1 weight
    least_weight: float = 1e-6
    negligible: float = 1e-6  # a Newton decrement that ends a subproblem, over the squared move of its point


class PublishedGrowth(NamedTuple):
    """From the authors' code."""

    first: float = 1e-4  # sigma and tau, over |A'b| / lambda
    least_factor: float = 1.1
    max_sigma: float = 1e7
    least_tau: float = 1e-4
    decay: float = 1.2  # the power of the round by which epsilon falls
    max_delta: float = 0.5


class Parameters(NamedTuple):
    growth: BalancedGrowth | PublishedGrowth
    search_accuracy: float  # the share of the slope that a line search may leave
    linear_algebra: Policy
    factors: tuple[tuple[int, float], ...] = ((8, 4.0), (24, 2.0), (10**9, 1.0))  # by the most steps that earn each
    max_steps: int = 50  # on one subproblem
    slack_step: float = 100.0  # the sigma of a constraint over that of a sample, so that a slack one lets x move
    patience: int = 25
    krylov_accuracy: float = 1e-2


TUNED = Parameters(BalancedGrowth(), 0.1, Policy(inexact=True))
PAPER = Parameters(PublishedGrowth(), 0.9, Policy(inexact=True, lazy_schur=True))
