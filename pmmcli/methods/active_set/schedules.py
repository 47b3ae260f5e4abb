"""The start, the penalties and the inner stopping rule of the active-set method: ours and the paper's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.settings import Settings
from pmmcli.methods.active_set.parameters import BalancedGrowth, Parameters
from pmmcli.methods.algorithm import StallCounter
from pmmcli.methods.published import PublishedGrowth, PublishedPenalties
from pmmcli.presolve.standard_form import Iterate, StandardForm


@dataclass
class Progress:
    """Where the Newton steps on one subproblem stand."""

    gradient: Vector
    totals: Vector  # the multiplier of each row of S
    dual_move: float  # |y - y_k|^2 / beta
    primal_move: float = 0.0  # |x - x_k|^2 / rho
    steps: int = 0
    decrement: float = np.inf  # -gradient'dx of the last step
    length: float = 1.0
    settled: bool = False  # the last step was exact and crossed no kink
    is_cut_short: bool = False  # no more steps are allowed


class Schedule(Protocol):
    start: tuple[Vector, Vector]
    weights: Vector  # the penalty of each term, over beta
    beta: float
    rho: float
    exhausted: bool

    def is_solved(self, progress: Progress) -> bool: ...

    def restarts(self, progress: Progress) -> bool:
        """Whether Newton goes on from a new centre in x, before y and the penalties change."""

    def advance(self, progress: Progress, x: Vector, y: Vector) -> None: ...


def schedule_for(form: StandardForm, start: Iterate | None, parameters: Parameters, settings: Settings) -> Schedule:
    if isinstance(parameters.growth, PublishedGrowth):
        return PublishedSchedule(form, start, parameters.growth, settings)
    return BalancedSchedule(form, start, parameters.growth)


class BalancedSchedule:
    """A term's penalty is proportional to the width of its box, so that all kinks are felt at the same distance."""

    def __init__(self, form: StandardForm, start: Iterate | None, growth: BalancedGrowth) -> None:
        self.growth = growth
        self.weights = np.where(form.widths < np.inf, form.widths, 1.0)
        iterate = start or form.cold_start()
        self.start = iterate.x, form.multipliers(iterate)
        if len(form.kink):
            self.beta = 1 / max(abs(form.offsets_of_hinges(iterate.x)).mean(), growth.least_distance)
        else:
            self.beta = growth.smooth_beta if form.loss else 1.0
        if start:
            self.beta = start.next_penalty or growth.warm_factor * self.beta
        self.beta = min(growth.beta0 or self.beta, growth.max_beta)
        self.rho = growth.rho0 or min(
            self._least_ratio(*self.start) * self.beta, growth.max_product / self.beta, growth.max_rho
        )
        self.exhausted = False
        self._patience = StallCounter(growth.patience)

    def _least_ratio(self, x: Vector, y: Vector) -> float:
        """Of rho over beta. Where x is large beside y, it also has further to go."""
        rule = self.growth
        size = x @ x / max(y @ (y / self.weights), np.finfo(float).tiny)
        return max(rule.rho_over_beta, min(rule.rho_over_size * size, rule.most_ratio))

    def is_solved(self, progress: Progress) -> bool:
        """Rockafellar's relative rule, measured by the Newton decrement, which does not depend on scale."""
        moved = progress.dual_move + progress.primal_move
        return progress.settled or progress.decrement <= self.growth.inner_tol * moved or not progress.gradient.any()

    def restarts(self, progress: Progress) -> bool:
        return False

    def advance(self, progress: Progress, x: Vector, y: Vector) -> None:
        rule = self.growth
        most = np.inf if progress.steps <= rule.few_steps else rule.slow_growth
        most = rule.retreat if progress.is_cut_short and not self.is_solved(progress) else most
        factor = min(rule.beta_growth, most)
        primal = progress.dual_move / self.beta  # the squared residuals
        dual = progress.primal_move / self.rho
        self.beta *= factor
        self.rho *= min(rule.rho_growth, max(most, self._least_ratio(x, y) * self.beta / self.rho))
        if self.beta * self.rho > rule.max_product:  # what one penalty gains, the other must then give up
            giving_way = 1 if primal > rule.primal_share * dual else max(factor, 1) ** 2
            self.beta = min(self.beta / giving_way, rule.max_beta)
            self.rho = rule.max_product / self.beta
        self.beta = min(self.beta, rule.max_beta)
        self.rho = min(self.rho, rule.max_rho)
        self._patience.observe((progress.dual_move + progress.primal_move) / self.beta)
        self.exhausted = self._patience.is_over


class PublishedSchedule(PublishedPenalties):
    def __init__(self, form: StandardForm, start: Iterate | None, growth: PublishedGrowth, settings: Settings) -> None:
        super().__init__(form, growth, settings)
        is_l1 = form.l1_terms
        self.weights = np.where(is_l1, form.widths, 1.0) ** 2  # the paper writes an l1 term as a hinge on the row 2 D_j
        origin = np.zeros(form.n), np.where(is_l1, form.terms.lo, 0.0)
        self.start = (start.x, form.multipliers(start)) if start else origin
        self._steps = 0

    def is_solved(self, progress: Progress) -> bool:
        return bool(np.linalg.norm(progress.gradient) <= self.inner_tolerance)

    def restarts(self, progress: Progress) -> bool:
        self._steps += progress.steps
        is_missed = np.linalg.norm(progress.gradient) > self.growth.bad_miss * self.inner_tolerance
        return bool(is_missed and progress.length > 0 and self._steps < self.growth.max_steps)

    def advance(self, progress: Progress, x: Vector, y: Vector) -> None:
        dual = np.sqrt(progress.primal_move / self.rho) + np.linalg.norm(progress.gradient)
        self.grow(np.sqrt(progress.dual_move / self.beta), dual)
        self.exhausted |= self._steps >= self.growth.max_steps
