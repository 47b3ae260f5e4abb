"""The numbers of dual-alm."""

from __future__ import annotations

import math
from typing import NamedTuple

from pmmcli.kkt.solver import Policy


class BalancedGrowth(NamedTuple):
    """Our penalties, tuned on the data of [RISK]. They make sigma u comparable to the residuals, and rho D to x."""

    beta0: float | None = None  # the first eta, in place of the next two
    cold_eta: float = 2.0  # over the mean target
    warm_eta: float = 200.0
    max_beta: float = 1e8
    sigma_over_eta: float = 0.05  # times the squared mean target
    max_sigma: float = 1e6
    rho_over_sigma: float = 2.0  # over the mean l1 weight
    least_weight: float = 1e-2
    least_share: float = 1e-8
    negligible: float = 1e-6  # a Newton decrement that ends a subproblem, over the squared move of its point


class PublishedGrowth(NamedTuple):
    """From Section 6.1, and from the authors' code where it is silent."""

    beta0: float = 1.0  # the first eta, which is sigma over tau
    rho0: float | None = None  # the first sigma, in place of the next
    first: float = 1e-4  # sigma and tau, over |A'b| / lambda
    every: int = 3  # rounds between two changes
    rho_growth: float = 1.3
    tau_factor: float = 5 / 6
    max_rho: float = 1e6
    least_tau: float = 1e-6
    decay: float = 1.2  # the power of the round by which epsilon falls
    max_delta: float = 0.5


class Majorising(NamedTuple):
    """For a trimmed sum. The defaults are from the authors' code. A pair holds the steps rho and sigma."""

    cold_steps: tuple[float, float] = (1 / 15, 1 / 15)
    var_steps: tuple[float, float] = (1 / 15, 1 / 5)  # where one residual is left
    warm_steps: tuple[float, float] = (100.0, 100.0)
    longest: float = 1e6
    lengthen_every: int = 4
    factors: tuple[float, float] = (0.7, 0.6)
    steep_factors: tuple[float, float] = (0.2, 0.2)  # where most residuals are left, or few samples have many features
    few_samples: int = 300
    wide: int = 400
    light_penalty: float = 5e-6  # lambda_c, below which the minimax fit is the start in place of zero
    tries_both: bool = False  # both starts instead, where most of the k residuals are trimmed
    start_tol: float = 1e-4
    max_steps: int = 200
    least_eta: float = 1.0
    steep_eta: float = 10.0
    most_eta: float = 100.0
    eta_over_rho: float = 1 / 115
    eta_growth: float = 1.2
    eta_every: int = 3
    max_rounds: int = 200  # of N-PPA
    forcing: float = 0.3  # the gradient that ends a round, over the pull of its proximal term
    error_share: float = 0.5
    least_error: float = 5e-10
    enough_gain: float = math.inf  # over that of the step before; it ends a step if most residuals are trimmed
    dear_steps: float = math.inf  # of Newton's method, after which a small gain ends the descent
    small_gain: float = 2e-3  # of the objective
    rival_share: float = 0.5  # of the first descent's flops, within which the second must overtake it
    sifts: bool = False
    usual_support: float = 8.0  # times the root of the samples; beyond it, a step admits only the least
    least_newcomers: int = 20
    report_every: int = 1


class LineSearch(NamedTuple):
    accuracy: float  # the share of the slope that it may leave
    bisects: bool


class Parameters(NamedTuple):
    growth: BalancedGrowth | PublishedGrowth
    line_search: LineSearch
    linear_algebra: Policy
    majorising: Majorising
    factors: tuple[tuple[int, float], ...] = ((8, 4.0), (24, 2.0), (49, 1.0))  # by the most steps that earn each
    retreat: float = 0.2  # the factor after more steps
    max_newton: int = 50  # on one subproblem
    slack_step: float = 100.0  # the sigma of a constraint over that of a sample, so that a slack one lets x move
    patience: int = 25
    krylov_accuracy: float = 1e-2


TUNED_MAJORISING = Majorising(
    tries_both=True,
    enough_gain=0.7,
    dear_steps=40,
    eta_growth=4,
    eta_every=1,
    max_rounds=12,
    forcing=1,
    sifts=True,
    report_every=10,
)
TUNED = Parameters(BalancedGrowth(), LineSearch(0.1, bisects=False), Policy(inexact=True), TUNED_MAJORISING)
PAPER = Parameters(
    PublishedGrowth(),
    LineSearch(0.9, bisects=True),
    Policy(inexact=True, lazy_schur=True),
    Majorising(),
    max_newton=200,
    patience=200,
)
