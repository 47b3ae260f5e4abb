"""The start, penalties, line search and inner stopping rule of the active-set method: ours and the paper's."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pmmcli.core.problem import Vector
from pmmcli.core.settings import Settings
from pmmcli.methods._envelope import Envelope
from pmmcli.prepare.saddle import Iterate, StandardForm

MAX_STEPS = 50  # on one subproblem
MAX_PRODUCT = 1e16  # of beta and rho, which is about the condition number of the Newton system


class Patience:
    """Runs out when an error has not fallen for so many rounds."""

    def __init__(self, rounds: int) -> None:
        self.rounds = rounds
        self._least = np.inf
        self._idle = 0

    def observe(self, error: float) -> None:
        self._least, self._idle = (error, 0) if error < 0.8 * self._least else (self._least, self._idle + 1)

    @property
    def is_over(self) -> bool:
        return self._idle > self.rounds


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


class Schedule(ABC):
    start: tuple[Vector, Vector]
    weights: Vector  # the penalty of each term, over beta
    beta: float
    rho: float
    accuracy: float  # of a Krylov solve
    exhausted = False

    @abstractmethod
    def step(self, envelope: Envelope, ds: Vector, slope: float, curvature: float, at: Progress) -> tuple[float, int]:
        """The step length, and the number of kinks that it crosses."""

    @abstractmethod
    def is_solved(self, progress: Progress) -> bool: ...

    @abstractmethod
    def advance(self, progress: Progress) -> None: ...


class TunedSchedule(Schedule):
    """A term's penalty is proportional to the width of its box, so 1/beta is the distance at which any kink is felt."""

    accuracy = 0.1

    def __init__(self, form: StandardForm, start: Iterate | None, settings: Settings) -> None:
        _, _, lo, hi = form.terms
        self.weights = np.where(hi - lo < np.inf, hi - lo, 1.0)
        iterate = start or form.cold_start()
        self.start = iterate.x, form.multipliers(iterate)
        if len(form.kink):
            self.beta = 1 / max(abs(form.kink - form.R.dot(iterate.x)[form.hinges]).mean(), 1e-2)
        else:
            self.beta = 5.0 if form.loss else 1.0
        if start:
            self.beta = start.penalties.get("beta", 100 * self.beta)
        self.rho = min(100 * self.beta, MAX_PRODUCT / self.beta)
        self._patience = Patience(25)

    def step(self, envelope: Envelope, ds: Vector, slope: float, curvature: float, at: Progress) -> tuple[float, int]:
        return envelope.line_search(ds, slope, curvature)

    def is_solved(self, progress: Progress) -> bool:
        """Rockafellar's relative rule, measured by the Newton decrement, which does not depend on scale."""
        moved = progress.dual_move + progress.primal_move
        stuck = progress.steps >= MAX_STEPS or progress.length == 0 or not progress.gradient.any()
        return stuck or progress.settled or progress.decrement <= 0.1 * moved

    def advance(self, progress: Progress) -> None:
        growth = 5 if progress.steps <= 8 else 2 if progress.steps < MAX_STEPS else 1
        primal = progress.dual_move / self.beta
        dual = progress.primal_move / self.rho  # the squared residuals
        self.beta = growth * self.beta
        self.rho = growth * self.rho
        if self.beta * self.rho > MAX_PRODUCT:  # what one penalty gains, the other must then give up
            self.beta = min(self.beta if primal > 0.1 * dual else self.beta / growth**2, 1e13)
            self.rho = MAX_PRODUCT / self.beta
        self._patience.observe((progress.dual_move + progress.primal_move) / self.beta)
        self.exhausted = self._patience.is_over


class PublishedPenalties:
    """The growth of beta and rho, and the inner tolerance, that the authors of [AS] and [L1] use in both."""

    def __init__(self, form: StandardForm, settings: Settings, beta: float, rho: float) -> None:
        at, kink, _, _ = form.terms
        self.beta = beta
        self.rho = rho
        self.tol = settings.tol
        self._scales = 1 + np.linalg.norm(kink[at < form.m]), 1 + np.linalg.norm(form.c)
        self._residuals = np.full(2, np.inf)
        self._rounds = 0

    @property
    def inner_tolerance(self) -> float:
        return max(0.1 * self.tol, min(0.1 * self._residuals.min(), 1))

    def grow(self, primal: float, dual: float) -> None:
        residuals = np.array([primal, dual]) / self._scales
        fell = (residuals < 0.95 * self._residuals).any()
        self.beta = min(self.beta * (1.2 if fell else 1.1), 1e6)
        self.rho = min(self.rho * (1.4 if fell else 1.1), 1e8)
        self._residuals = residuals
        self._rounds = self._rounds + 1
        self.exhausted = self._rounds >= 200


class PublishedSchedule(PublishedPenalties, Schedule):
    """Section 5 of [AS], and the authors' code where the paper is silent."""

    accuracy = 1e-10

    def __init__(self, form: StandardForm, start: Iterate | None, settings: Settings) -> None:
        super().__init__(form, settings, beta=50.0, rho=100.0)
        _, _, lo, hi = form.terms
        is_l1 = form.l1_terms
        self.weights = np.where(is_l1, hi - lo, 1.0) ** 2  # the paper writes an l1 term as a hinge on the row 2 D_j
        self.start = (start.x, form.multipliers(start)) if start else (np.zeros(form.n), np.where(is_l1, lo, 0.0))

    def step(self, envelope: Envelope, ds: Vector, slope: float, curvature: float, at: Progress) -> tuple[float, int]:
        """The first step is not checked; later ones backtrack by Armijo's rule."""
        t = 0.995
        while at.steps and t > 1e-12 and t * slope + t * t * curvature / 2 + envelope.excess(ds, t) > 0.25 * t * slope:
            t *= 0.37
        return t, 1

    def is_solved(self, progress: Progress) -> bool:
        small = bool(np.linalg.norm(progress.gradient) <= self.inner_tolerance)
        return small or progress.steps >= 40 or progress.length == 0

    def advance(self, progress: Progress) -> None:
        dual = np.sqrt(progress.primal_move / self.rho) + np.linalg.norm(progress.gradient)
        self.grow(np.sqrt(progress.dual_move / self.beta), dual)
