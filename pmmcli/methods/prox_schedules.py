"""The penalties, the step sizes, the line search and the inner stopping rule of prox-ssn: ours and the paper's."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from pmmcli.core.problem import Vector
from pmmcli.core.settings import Settings
from pmmcli.methods.schedules import Patience, PublishedPenalties
from pmmcli.prepare.saddle import Iterate, StandardForm

MAX_PENALTY = 1e10
SHORTEST = 1e-3  # step


class Outcome(NamedTuple):
    """Where the Newton steps on one subproblem stand."""

    merits: list[float]
    length: float  # of the last step
    primal_move: float
    dual_move: float


class Steps(NamedTuple):
    beta: Vector  # for each term
    zeta: Vector
    kappa: Vector
    x_weights: Vector  # of the residuals, in the merit function
    y_weights: Vector


class ProxSchedule(ABC):
    beta: float
    rho: float
    backtrack: float
    accuracy: float  # of a Krylov solve
    exhausted = False

    @abstractmethod
    def steps(self, form: StandardForm, x: Vector) -> Steps: ...

    @abstractmethod
    def accepts(self, merit: float, length: float, merits: list[float]) -> bool: ...

    @abstractmethod
    def is_solved(self, outcome: Outcome) -> bool: ...

    @abstractmethod
    def advance(self, outcome: Outcome) -> bool:
        """Sets the next penalties, and says whether the centre moves."""


class TunedProxSchedule(ProxSchedule):
    """Full steps while they work. Where they do not, smaller penalties make the subproblem easier."""

    backtrack = 0.5
    accuracy = 1e-7

    def __init__(self, form: StandardForm, start: Iterate | None, settings: Settings) -> None:
        self._hinged = len(form.kink) > 0
        self._has_deputy = settings.method == "auto"
        self._patience = Patience(50)
        self.rho = self.beta = start.penalties.get("rho", 1e4 if self._hinged else 1e7) if start else 1e2

    def steps(self, form: StandardForm, x: Vector) -> Steps:
        """zeta is the inverse of the Hessian's diagonal, and kappa that of the Schur complement's."""
        at, _, lo, hi = form.terms
        _, weights = form.with_loss(form.R.dot(x)[form.smooth], np.zeros(form.m), np.zeros(form.m))
        weights[form.hinges] = form.width
        zeta = 1 / (form.q + 1 / self.rho + form.R.gram_diagonals(weights, x)[1])
        beta = np.minimum(self.beta * np.where(hi - lo < np.inf, 1e-2 * (hi - lo), 1e6), MAX_PENALTY)
        kappa = 1 / (np.append(form.R.gram_diagonals(weights, zeta)[0], zeta).take(at) + 1 / beta)
        return Steps(beta, zeta, np.where(hi - lo < np.inf, beta, kappa), zeta, kappa)

    def accepts(self, merit: float, length: float, merits: list[float]) -> bool:
        """A full step often overshoots bounds that the next one then holds, so the merit may rise for a while."""
        allowed = max(merits[-3:]) * (1 if self._hinged else 1e6 if len(merits) == 1 else 100)
        return length < SHORTEST or merit <= (1 - 1e-4 * length) * allowed

    def _converged(self, outcome: Outcome) -> bool:
        return outcome.merits[-1] <= max(0.1 * (outcome.primal_move + outcome.dual_move), 1e-10 * outcome.merits[0])

    def is_solved(self, outcome: Outcome) -> bool:
        stuck = len(outcome.merits) > (30 if self._hinged else 12) or outcome.length < SHORTEST
        return stuck or self._converged(outcome)

    def advance(self, outcome: Outcome) -> bool:
        converged = self._converged(outcome)
        steps = len(outcome.merits) - 1
        growth = (10 if steps <= 3 else 3 if steps <= 6 else 1.2) if converged else 0.1
        self.rho = self.beta = min(growth * self.rho, 1e12)
        self._patience.observe(outcome.primal_move + outcome.dual_move if converged else np.inf)
        self.exhausted = self._patience.is_over or (self._has_deputy and not converged)
        return converged or outcome.merits[-1] < 1e-2 * outcome.merits[0]


class PublishedProxSchedule(PublishedPenalties, ProxSchedule):
    """Section 5 of [L1], and the authors' code where the paper is silent."""

    backtrack = 0.86
    accuracy = 1e-6

    def __init__(self, form: StandardForm, start: Iterate | None, settings: Settings) -> None:
        super().__init__(form, settings, beta=1e2, rho=5e2)

    def steps(self, form: StandardForm, x: Vector) -> Steps:
        """The authors' zeta = 1 makes controls jump across the kink on an unscaled grid, so zeta is ours."""
        at = form.terms.at
        weights = np.zeros(form.m)
        weights[form.hinges] = self.beta
        zeta = 1 / (form.q + 1 / self.rho + form.R.gram_diagonals(weights, x)[1])
        beta = np.full(len(at), self.beta)
        kappa = np.where(at < form.m, beta, np.append(np.ones(form.m), 1 / zeta).take(at))
        return Steps(beta, zeta, kappa, np.ones(form.n), np.ones(len(at)))

    def accepts(self, merit: float, length: float, merits: list[float]) -> bool:
        return len(merits) == 1 or length < SHORTEST or merit <= (1 - 2e-4 * length) * max(merits[-2:])

    def is_solved(self, outcome: Outcome) -> bool:
        steps = len(outcome.merits) - 1
        return steps >= 8 or (steps > 0 and outcome.merits[-1] <= self.inner_tolerance**2)

    def advance(self, outcome: Outcome) -> bool:
        self.grow(np.sqrt(outcome.dual_move), np.sqrt(outcome.primal_move) + np.sqrt(outcome.merits[-1]))
        return True
