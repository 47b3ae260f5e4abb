"""The numbers of prox-ssn."""

from __future__ import annotations

import math
from typing import NamedTuple

from pmmcli.methods.published import PublishedGrowth


class AdaptiveGrowth(NamedTuple):
    """Our penalties, tuned on control problems. Where full steps fail, smaller ones make the subproblem easier."""

    beta0: float | None = None  # by default beta equals rho, which follows from the start
    rho0: float | None = None
    beta_growth: float = 10.0  # after the fewest steps
    rho_growth: float = 10.0
    cold_rho: float = 1e2
    warm_rho: float = 1e7
    warm_rho_with_hinges: float = 1e4
    hinge_weight: float = 1e-2  # the beta of a hinge, over rho and its width
    limit_weight: float = 1e6  # the beta of a constraint or a bound, over rho
    max_beta: float = 1e10
    max_rho: float = 1e12
    factors: tuple[tuple[int, float], ...] = ((3, math.inf), (6, 3.0), (10**9, 1.2))  # limits on those, by steps
    retreat: float = 0.1  # the factor after a subproblem that was not solved
    max_newton: int | None = None  # by default one of these two
    max_steps: int = 12
    max_steps_with_hinges: int = 30
    inner_tol: float = 0.1  # the merit that ends a subproblem, over the squared move of its point
    exact: float = 1e-10  # or over its first merit
    useful: float = 1e-2  # the share of the first merit below which the centre moves all the same
    first_rise: float = 1e6  # of the merit in the first step, which often overshoots bounds that the next one holds
    later_rise: float = 100.0
    smooth_weight: float = 1e2  # on the rho of a curved variable without a kink or a bound, which needs no damping
    memory: int = 3  # the merits with which a trial is compared
    patience: int = 50
    krylov_accuracy: float = 1e-7


class LineSearch(NamedTuple):
    backtrack: float
    decrease: float
    first: float = 1.0
    shortest: float = 1e-3


class Parameters(NamedTuple):
    growth: AdaptiveGrowth | PublishedGrowth
    line_search: LineSearch
    refinement: float | None  # the residual of a Newton system, over that of the subproblem
    admm_start: bool
    max_newton: int = 8  # on one subproblem, under the published growth
    admm_iterations: int = 400
    admm_tolerance: float = 1e-3


TUNED = Parameters(AdaptiveGrowth(), LineSearch(0.5, 1e-4), 1e-5, admm_start=False)
PAPER = Parameters(
    PublishedGrowth(1e2, 5e2, is_relative=False), LineSearch(0.86, 0.4995, first=0.995), None, admm_start=True
)
