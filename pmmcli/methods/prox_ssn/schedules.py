"""The penalties, the step sizes and the inner stopping rule of prox-ssn: ours and the paper's."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.settings import Settings
from pmmcli.methods.algorithm import StallCounter
from pmmcli.methods.prox_ssn.parameters import AdaptiveGrowth, Parameters
from pmmcli.methods.published import PublishedGrowth, PublishedPenalties
from pmmcli.presolve.standard_form import Iterate, StandardForm


class Progress(NamedTuple):
    """Where the Newton steps on one subproblem stand."""

    merits: list[float]
    is_stuck: bool  # the line search found no step
    primal_move: float
    dual_move: float

    @property
    def steps(self) -> int:
        return len(self.merits) - 1


class Steps(NamedTuple):
    rho: Vector  # for each variable
    beta: Vector  # for each term
    zeta: Vector
    kappa: Vector
    x_weights: Vector  # of the residuals, in the merit function
    y_weights: Vector


class Schedule(Protocol):
    beta: float
    rho: float
    exhausted: bool

    def steps(self, form: StandardForm, x: Vector) -> Steps: ...

    def allowed_merit(self, progress: Progress) -> float:
        """That with which the line search compares a trial."""

    def krylov_accuracy(self, progress: Progress) -> float: ...

    def is_solved(self, progress: Progress) -> bool: ...

    def advance(self, progress: Progress) -> bool:
        """Sets the next penalties, and says whether the centre moves."""


def schedule_for(form: StandardForm, start: Iterate | None, parameters: Parameters, settings: Settings) -> Schedule:
    if isinstance(parameters.growth, PublishedGrowth):
        return PublishedSchedule(form, parameters.growth, settings, parameters.max_newton)
    return AdaptiveSchedule(form, start, parameters.growth, hands_over=settings.method == "auto")


class AdaptiveSchedule:
    def __init__(self, form: StandardForm, start: Iterate | None, growth: AdaptiveGrowth, hands_over: bool) -> None:
        """With `hands_over`, another method takes a subproblem's failure from here."""
        self.growth = growth
        self.exhausted = False
        self._hinged = len(form.kink) > 0
        self._hands_over = hands_over
        self._is_smooth = (form.D == 0) & (form.lb == -np.inf) & (form.ub == np.inf) & (form.q > 0)
        self._patience = StallCounter(growth.patience)
        warm = growth.warm_rho_with_hinges if self._hinged else growth.warm_rho
        self.rho = growth.rho0 or ((start.next_penalty or warm) if start else growth.cold_rho)
        self.beta = growth.beta0 or self.rho

    def steps(self, form: StandardForm, x: Vector) -> Steps:
        """zeta is the inverse of the Hessian's diagonal, and kappa that of the Schur complement's."""
        growth = self.growth
        is_hinge = form.widths < np.inf
        _, weights = form.with_loss(form.R.dot(x)[form.smooth], np.zeros(form.m), np.zeros(form.m))
        weights[form.hinges] = form.hinge_terms.width
        rho = np.minimum(np.where(self._is_smooth, growth.smooth_weight, 1) * self.rho, growth.max_rho)
        zeta = 1 / (form.q + 1 / rho + form.R.gram_diagonals(weights, x)[1])
        shares = np.where(is_hinge, growth.hinge_weight * form.widths, growth.limit_weight)
        beta = np.minimum(self.beta * shares, growth.max_beta)
        kappa = 1 / (np.append(form.R.gram_diagonals(weights, zeta)[0], zeta).take(form.terms.at) + 1 / beta)
        return Steps(rho, beta, zeta, np.where(is_hinge, beta, kappa), zeta, kappa)

    def allowed_merit(self, progress: Progress) -> float:
        growth = self.growth
        recent = max(progress.merits[-growth.memory :])
        if self._hinged:
            return recent
        return recent * (growth.later_rise if progress.steps else growth.first_rise)

    def krylov_accuracy(self, progress: Progress) -> float:
        return self.growth.krylov_accuracy

    def is_solved(self, progress: Progress) -> bool:
        max_steps = self.growth.max_steps_with_hinges if self._hinged else self.growth.max_steps
        return progress.steps >= (self.growth.max_newton or max_steps) or progress.is_stuck or self._converged(progress)

    def advance(self, progress: Progress) -> bool:
        growth = self.growth
        converged = self._converged(progress)
        earned = next(factor for steps, factor in growth.factors if progress.steps <= steps)
        most = earned if converged else growth.retreat
        self.rho = min(min(growth.rho_growth, most) * self.rho, growth.max_rho)
        self.beta = min(min(growth.beta_growth, most) * self.beta, max(growth.max_rho, growth.max_beta))
        self._patience.observe(progress.primal_move + progress.dual_move if converged else np.inf)
        self.exhausted = self._patience.is_over or (self._hands_over and not converged)
        return converged or progress.merits[-1] < growth.useful * progress.merits[0]

    def _converged(self, progress: Progress) -> bool:
        moved = progress.primal_move + progress.dual_move
        return progress.merits[-1] <= max(self.growth.inner_tol * moved, self.growth.exact * progress.merits[0])


class PublishedSchedule(PublishedPenalties):
    def __init__(self, form: StandardForm, growth: PublishedGrowth, settings: Settings, max_steps: int) -> None:
        super().__init__(form, growth, settings)
        self.max_steps = max_steps
        self._has_unit_step = settings.follows_authors and not len(form.kink)

    def steps(self, form: StandardForm, x: Vector) -> Steps:
        """The authors' zeta = 1 makes controls jump across their kink, which only their own test tolerates."""
        at = form.terms.at
        beta = np.full(len(at), self.beta)
        zeta = np.ones(form.n)
        kappa = beta
        if not self._has_unit_step:
            weights = np.zeros(form.m)
            weights[form.hinges] = self.beta
            zeta = 1 / (form.q + 1 / self.rho + form.R.gram_diagonals(weights, x)[1])
            kappa = np.where(at < form.m, beta, np.append(np.ones(form.m), 1 / zeta).take(at))
        return Steps(np.full(form.n, self.rho), beta, zeta, kappa, np.ones(form.n), np.ones(len(at)))

    def allowed_merit(self, progress: Progress) -> float:
        return progress.merits[-1] if progress.steps else np.inf

    def krylov_accuracy(self, progress: Progress) -> float:
        growth = self.growth
        forcing = min(growth.inner_tol * self.inner_tolerance, progress.merits[-1] ** (growth.forcing_power / 2))
        return float(np.clip(forcing, *growth.krylov_accuracies))

    def is_solved(self, progress: Progress) -> bool:
        is_small = progress.steps > 0 and progress.merits[-1] <= self.inner_tolerance**2
        return is_small or progress.steps >= self.max_steps

    def advance(self, progress: Progress) -> bool:
        self.grow(np.sqrt(progress.dual_move), np.sqrt(progress.primal_move) + np.sqrt(progress.merits[-1]))
        return True
