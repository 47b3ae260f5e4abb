"""The iterate of the interior method: its residuals, its Newton directions and its proximal penalties."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pmmcli.core.losses import Loss
from pmmcli.core.monitor import Monitor
from pmmcli.core.problem import Vector
from pmmcli.linalg.system import KKTSolver
from pmmcli.methods._barrier import Barrier, Direction
from pmmcli.prepare.saddle import Iterate, StandardForm

PATIENCE = 10  # iterations without progress
SHORT_STEP = 0.25
LIFT = 50  # times their mean, by which slacks and multipliers grow after two short steps
ERROR_GROWTH = 100  # the most by which one iteration is expected to raise the error of a direct solve


class State(NamedTuple):
    x: Vector
    y: Vector  # for each term
    z: Vector  # for each pair
    s: Vector
    t: Vector  # the argument of the loss, which stays in its domain and meets Fx in the end


class Errors(NamedTuple):
    primal: float
    dual: float
    mu: float


class InteriorPoint:
    def __init__(self, form: StandardForm, system: KKTSolver, state: State, patience: int = PATIENCE) -> None:
        self.form = form
        self.system = system
        self.has_l1 = bool(form.D.any())
        self.x, self.y, self.z, self.s, self.t = state
        self.barrier = Barrier(form, self.y, self.z, self.s)
        self.tolerance = np.empty(form.n + form.m)
        self.patience = patience
        self.as_published = system.settings.as_published
        self.rho = self.delta = 8.0 if self.as_published else 1e-13
        self.exhausted = False
        self._records = [math.inf] * 3
        self._idle = 0
        self._caution = 1.0
        self._recentrings = 0
        self._expected_error = 1.0
        self._measure()
        self._first_errors = self.errors
        self._short_steps = 0
        self._may_lift = form.is_quadratic and not (self.as_published or system.only_krylov)

    def _measure(self) -> None:
        form = self.form
        Rx = self.form.R.dot(self.x)
        y = self.barrier.row_multipliers()
        if form.loss:
            y[form.smooth], self.curvature = form.loss.derivatives(self.t)
            self.loss_residual = Rx[form.smooth] - self.t
        pull = form.R.tdot(y) if form.Q_off is None else form.R.tdot(y) + form.Q_off.dot(self.x)
        primal, dual, self.mu, x_size, y_size = self.barrier.measure(self.x, Rx, pull)
        self.errors = Errors(abs(self.loss_residual).max(initial=primal) if form.loss else primal, dual, self.mu)
        self._balance = min(max((y_size + 1e-8) / (x_size + 1e-8), 1e-4), 1e3)

    def linearise(self) -> None:
        form = self.form
        n = len(self.x)
        if self.system.only_krylov:  # a preconditioner needs more regularisation than a factor does
            least = min(max(0.1 * self.mu, 3e-7), 1e-4)
            self.rho = max(self.rho, least)
            self.delta = max(self.delta, least)
        shift, delta = self.barrier.weigh(self.rho, self.delta)
        # Without a factor a refinement costs as much as a step, so it waits until progress stops.
        share = 1e4 if form.R.matrix_free and self.system.only_krylov and not self._idle else 5e-2
        primal, dual = (max(share * max(error, 1e-3 * min(self.mu, 1)), 1e-14) for error in self.errors[:2])
        self.tolerance[:n] = dual
        self.tolerance[n:] = primal
        if form.loss:
            delta[form.smooth] = 1 / (self.curvature + 2e-30)
            self.tolerance[n:][form.smooth] = dual * delta[form.smooth]
        self.system.update(shift, delta)
        self._recentrings = 0 if self.as_published else self.system.spare_solves

    def predictor(self) -> Direction:
        """With no pairs to centre, this is the whole step."""
        return self._solved(self.barrier.predictor(), rough=len(self.s) > 0)

    def centring_target(self, predictor: Direction) -> float:
        return self.mu * self._share_left(predictor) ** 3

    def _share_left(self, step: Direction) -> float:
        """Of mu, after as much of the step as keeps s and z positive."""
        reached = self.barrier.mean_product(step, min(step.primal, 1), min(step.dual, 1))
        return min(abs(reached / self.mu), 1) if self.mu else 0.0

    def corrector(self, predictor: Direction, target: float) -> Direction:
        """After a short predictor Mehrotra's term is huge, and would throw a curved loss into its flat tails."""
        share = 1.0 if self.form.is_quadratic else min(predictor.primal, predictor.dual, 1)
        return self._solved(self.barrier.corrector(predictor, target, share), rough=self._recentrings > 0)

    def recentred(self, step: Direction, target: float) -> Direction:
        """Gondzio's centrality correctors, while they lengthen the step. Only the one that is taken is refined."""
        for _ in range(self._recentrings):
            primal = min(step.primal, 1)
            dual = min(step.dual, 1)
            if min(primal, dual) > 0.9:
                break
            hoped = min(1.5 * primal + 0.1, 1), min(1.5 * dual + 0.1, 1)
            trial = self._solved(self.barrier.recentring(step, *hoped, target), rough=True)
            if min(trial.primal, 1) + min(trial.dual, 1) < 1.01 * (primal + dual):
                break
            step = trial
        return self._refined(step) if self._recentrings else step

    def _solved(self, step: Direction, rough: bool) -> Direction:
        """The Newton step (2.8) that removes the residuals and changes the products s z as it aims to."""
        rhs = self.barrier.condense(step)
        if self.form.loss:
            rhs[len(self.x) :][self.form.smooth] = -self.loss_residual
        self.barrier.expand(step, self.system.solve_stacked(rhs, self.tolerance, rough))
        return step

    def _refined(self, step: Direction) -> Direction:
        """Early solves are so far within their tolerance that few need to be checked."""
        self._expected_error *= ERROR_GROWTH
        if self._expected_error < 1:
            return step
        solution = self.system.refined(step.rhs, step.solution, self.tolerance)
        self._expected_error = max(self.system.error, 1e-10)
        if solution is not step.solution:
            self.barrier.condense(step)
            self.barrier.expand(step, solution)
        return step

    def advance(self, step: Direction) -> None:
        """The more a step gains, the nearer to the boundary it may go."""
        form = self.form
        before = self.errors
        dx = step.solution[: len(self.x)]
        fraction = 0.995 if self.as_published else 1 - min(max(0.1 * self._share_left(step), 1e-5), 0.05)
        primal = min(fraction * step.primal, 1)
        dual = min(fraction * step.dual, 1)
        if form.loss:
            move = form.R.dot(dx)[form.smooth] + self.loss_residual
            primal = dual = min(primal, dual) * damping(form.loss, self.t, min(primal, dual) * move)
            self.t = self.t + primal * move
        self.x = self.x + primal * dx
        self.barrier.advance(step, primal, dual)
        self._short_steps = self._short_steps + 1 if max(primal, dual) < SHORT_STEP else 0
        if self._short_steps >= 2 and self._may_lift and self._is_far_from_feasible():
            self._lift()
        self._measure()
        self._update_penalties(before)
        self._watch_progress()

    def _is_far_from_feasible(self) -> bool:
        """By more than the rounding of an x that runs away along a ray."""
        return self.errors.primal > max(1e-3 * self._first_errors.primal, 1e-6 * abs(self.x).max())

    def _lift(self) -> None:
        """Short exact steps far from feasibility mean that the start was too small. Limits' pairs move inside, once."""
        _, _, lo, hi = self.form.terms
        term, sign = self.form.pairs
        self._may_lift = False
        if (cone := (hi - lo)[term] == np.inf).any():
            self.s[cone] += LIFT * self.s[cone].mean()
            self.z[cone] += LIFT * self.z[cone].mean()
            self.y[term[cone]] = (sign * self.z)[cone]
            self._records = [math.inf] * 3

    def _update_penalties(self, before: Errors) -> None:
        """Ours are as small as rounding allows, in the units of |y|/|x|, and rho rises while solves are inaccurate."""
        if self.as_published:
            rate = abs(self.mu - before.mu) / max(self.mu, before.mu) if self.mu > 0 else 0.9
            gained = self.errors.primal < 0.95 * before.primal or self.errors.dual < 0.95 * before.dual
            factor = 1 - (rate if gained else 2 * rate / 3)
            self.rho = self.delta = max(factor * self.rho, 5e-13 if self._idle > 5 else 5e-10)
            return
        self._caution = min(30 * self._caution, 1e4) if self.system.error > 10 else max(self._caution / 3, 1)
        self.rho = 3e-11 * self._balance * self._caution
        self.delta = 1e-13 / self._balance

    def _watch_progress(self) -> None:
        self._idle += 1
        for k, error in enumerate(self.errors):
            if error < 0.9 * self._records[k]:
                self._records[k] = error
                self._idle = 0 if k < 2 or self.mu > 1e-24 else self._idle
        self.exhausted = self._idle > self.patience or not math.isfinite(sum(self.errors)) or 0 < self.mu < 1e-40

    def iterate(self) -> Iterate:
        form = self.form
        x = self.x
        y = self.barrier.row_multipliers(clipped=True)
        if self.has_l1:
            width = form.terms.hi - form.terms.lo
            term = form.pairs.term
            holding = width < np.inf
            holding[term[self.s > 1e-2 * self.z / width[term]]] = False
            x = form.snapped(x, holding)
        if form.loss:
            y[form.smooth] = form.loss.derivatives(self.t)[0]
        return Iterate(x, y, {"beta": 1 / self.delta, "rho": 1 / self.rho, "mu": self.mu})


def system_for(form: StandardForm, monitor: Monitor) -> KKTSolver:
    """With a loss and no other rows, nothing in the system is stiff, and CG can stand in for a factorisation."""
    return form.system(monitor, inexact=form.smooth.start == 0 and monitor.settings.linear_solver == "auto")


def damping(loss: Loss, t: Vector, move: Vector) -> float:
    """How much of the move keeps the loss in its domain, and within twice its quadratic model."""
    share = 1.0
    predicted = loss.derivatives(t)[1] @ move**2 / 2
    while share > 1e-8 and not loss.excess(t, 1.05 * share * move) <= 2.2 * share**2 * predicted + 1e-300:
        share *= 0.7
    return share
