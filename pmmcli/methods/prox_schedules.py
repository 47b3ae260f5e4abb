"""The penalties, the step sizes, the line search and the inner stopping rule of prox-ssn: ours and the paper's."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from pmmcli.methods.schedules import PublishedPenalties
from pmmcli.prepare.saddle import Iterate, Saddle
from pmmcli.prepare.scaling import T
from pmmcli.problem import Vector
from pmmcli.settings import Settings


class Outcome(NamedTuple):
    """Where the Newton steps on one subproblem stand."""

    merits: list[float]
    length: float  # of the last step
    primal_move: float
    dual_move: float


class ProxSchedule(ABC):
    beta: float
    rho: float
    backtrack: float
    exhausted = False

    @abstractmethod
    def steps(self, saddle: Saddle, x: Vector) -> tuple[Vector, Vector, Vector, Vector]:
        """beta of each term, zeta, kappa, and the weight of each term's residual in the merit function."""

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

    def __init__(self, saddle: Saddle, start: Iterate | None, settings: Settings) -> None:
        self.rho = self.beta = (start.penalties.get("rho", 1e7) if start else T('P0',1e2))
        self._hinged = len(saddle.kink) > 0
        self._least, self._idle, self._has_deputy = np.inf, 0, settings.method == "auto"

    def steps(self, saddle: Saddle, x: Vector) -> tuple[Vector, Vector, Vector, Vector]:
        at, _, lo, hi = saddle.terms
        curvature = saddle.q + 1 / self.rho
        if saddle.loss:
            weights = saddle.with_loss(saddle.R.dot(x)[saddle.smooth], np.zeros(saddle.m), np.zeros(saddle.m))[1]
            curvature = curvature + saddle.R.squares(weights, curvature)[1]
        if len(saddle.kink):
            weights = np.zeros(saddle.m)
            weights[saddle.hinges] = saddle.width * T('HZ',1)
            curvature = curvature + saddle.R.squares(weights, curvature)[1]
        zeta = 1 / curvature
        beta = self.beta * np.where(hi - lo < np.inf, (hi - lo) * T('HB',0.01), np.where(lo == -hi, T('PE',1e6), T('PB',1e6)))
        beta = np.minimum(beta, T('PBM',1e10))
        kappa = 1 / (np.append(saddle.R.squares(np.ones(saddle.m), zeta)[0], zeta).take(at) + 1 / beta)
        return beta, zeta, kappa, kappa

    def accepts(self, merit: float, length: float, merits: list[float]) -> bool:
        return length < 1e-3 or merit <= (1 - 1e-4 * length) * max(merits[-int(T('PM',3)):]) * (1 if self._hinged else 1e6 if len(merits) == 1 else T('PF2',100))

    def _converged(self, outcome: Outcome) -> bool:
        return outcome.merits[-1] <= max(T('PC',0.1) * (outcome.primal_move + outcome.dual_move), T('PD',1e-10) * outcome.merits[0])

    def is_solved(self, outcome: Outcome) -> bool:
        return self._converged(outcome) or len(outcome.merits) > (30 if self._hinged else 12) or outcome.length < 1e-3

    def advance(self, outcome: Outcome) -> bool:
        converged, steps = self._converged(outcome), len(outcome.merits) - 1
        growth = (T('PG1',10) if steps <= 3 else T('PG2',3) if steps <= 6 else 1.2) if converged else T('PG3',0.1)
        self.rho = self.beta = min(growth * self.rho, 1e12)
        error = (outcome.primal_move + outcome.dual_move) if converged else np.inf
        self._least, self._idle = (error, 0) if error < 0.9 * self._least else (self._least, self._idle + 1)
        self.exhausted = self._idle > 50 or (self._has_deputy and not converged)
        return converged or outcome.merits[-1] < 1e-2 * outcome.merits[0]


class PublishedProxSchedule(PublishedPenalties, ProxSchedule):
    """Section 5 of [L1], and the authors' code where the paper is silent."""

    backtrack = 0.86

    def __init__(self, saddle: Saddle, start: Iterate | None, settings: Settings) -> None:
        super().__init__(saddle, settings, beta=1e2, rho=5e2)

    def steps(self, saddle: Saddle, x: Vector) -> tuple[Vector, Vector, Vector, Vector]:
        beta = np.full(len(saddle.terms.at), self.beta)
        return beta, np.ones(saddle.n), beta, np.where(saddle.terms.at < saddle.m, 1.0, beta**2)

    def accepts(self, merit: float, length: float, merits: list[float]) -> bool:
        return len(merits) == 1 or length < 1e-3 or merit <= (1 - 2e-4 * length) * merits[-1]

    def is_solved(self, outcome: Outcome) -> bool:
        steps = len(outcome.merits) - 1
        return steps >= 8 or (steps > 0 and outcome.merits[-1] <= self.inner_tolerance**2)

    def advance(self, outcome: Outcome) -> bool:
        self.grow(np.sqrt(outcome.dual_move), np.sqrt(outcome.primal_move) + np.sqrt(outcome.merits[-1]))
        return True
