"""The numbers of the active-set method."""

from __future__ import annotations

import math
from typing import NamedTuple

from pmmcli.kkt.solver import Policy
from pmmcli.methods.published import PublishedGrowth


class BalancedGrowth(NamedTuple):
    """Our penalties, tuned on regressions, SVMs and portfolios. 1/beta is the distance at which a kink is felt."""

    beta0: float | None = None  # by default it follows from the start
    rho0: float | None = None
    least_distance: float = 1e-2  # that the first beta assumes between a hinge and its kink
    smooth_beta: float = 5.0  # the first beta, where there is a loss and no hinge
    warm_factor: float = 3.0  # on the first beta after a warm start, which may be far from the new active set
    rho_over_beta: float = 100.0  # at least,
    rho_over_size: float = 10.0  # and at least this times |x|^2 / |y|^2,
    most_ratio: float = 1e5  # up to this
    few_steps: int = 8  # on a subproblem, which earn the faster growth
    beta_growth: float = 5.0
    rho_growth: float = 5.0
    slow_growth: float = 2.0
    retreat: float = 0.2  # after a subproblem that was cut short
    max_product: float = 1e16  # of beta and rho, which is about the condition number of the Newton system
    max_beta: float = 1e13
    max_rho: float = math.inf
    primal_share: float = 0.1  # of the squared dual residual, below which beta gives way to rho
    inner_tol: float = 0.03  # the Newton decrement that ends a subproblem, over the squared move of its point
    patience: int = 25  # subproblems without progress


class Armijo(NamedTuple):
    first: float = 0.995
    backtrack: float = 0.37
    decrease: float = 0.25
    shortest: float = 1e-12


class Parameters(NamedTuple):
    growth: BalancedGrowth | PublishedGrowth
    line_search: Armijo | None  # None is the exact one
    max_newton: int | None  # on one subproblem; by default it follows from the size
    krylov_accuracy: float
    linear_algebra: Policy
    holds_active_set: bool = False  # whether the first step on a subproblem keeps the active set of the one before


TUNED = Parameters(
    BalancedGrowth(),
    None,
    max_newton=None,
    krylov_accuracy=0.1,
    linear_algebra=Policy(inexact=True),
    holds_active_set=True,
)
PAPER = Parameters(
    PublishedGrowth(beta0=50.0, rho0=100.0),
    Armijo(),
    max_newton=40,
    krylov_accuracy=1e-10,
    linear_algebra=Policy(inexact=True, lazy_schur=True),
)
