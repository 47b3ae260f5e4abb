"""The iterate of the interior method: its residuals, its Newton directions and its proximal penalties."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pmmcli.linalg.system import System
from pmmcli.losses import Loss
from pmmcli.methods._barrier import Barrier
from pmmcli.monitor import Monitor
from pmmcli.prepare.saddle import Iterate, Saddle
from pmmcli.problem import Vector

PATIENCE = 10  # iterations without progress


class State(NamedTuple):
    x: Vector
    y: Vector  # for each term
    z: Vector  # for each pair
    s: Vector
    t: Vector  # the argument of the loss, which stays in its domain and meets Fx in the end


class Direction(NamedTuple):
    dx: Vector
    dy: Vector
    dz: Vector
    ds: Vector
    primal: float  # the longest steps that keep s and z positive
    dual: float


class InteriorPoint:
    def __init__(self, saddle: Saddle, system: System, state: State, patience: int = PATIENCE) -> None:
        self.saddle, self.system, (at, _, lo, hi) = saddle, system, saddle.terms
        self.x, self.y, self.z, self.s, self.t = state
        self.barrier = Barrier(at, *saddle.pairs, self.z, self.s, saddle.m, saddle.m + saddle.n)
        self.regularised = ((at < saddle.m) | (hi - lo == np.inf) & (lo == -hi)).astype(float)
        self.patience, self.as_published = patience, system.settings.as_published
        self.rho = self.delta = 8.0 if self.as_published else 1e-13
        self.exhausted, self._records, self._idle, self._caution = False, np.full(3, np.inf), 0, 1.0
        self._measure()

    def _measure(self) -> None:
        saddle, Sx = self.saddle, self.saddle.S_dot(self.x)
        totals, self.curvature = saddle.with_loss(self.t, saddle.total(self.y), np.zeros(len(Sx)))
        self.primal_residual = Sx.take(saddle.terms.at) - saddle.terms.kink + self.barrier.slacks()
        self.loss_residual = Sx[saddle.smooth] - self.t
        self.dual_residual = saddle.c + saddle.Q_dot(self.x) + saddle.S_tdot(totals)
        self.mu = self.s @ self.z / max(len(self.s), 1)
        primal = max(abs(self.primal_residual).max(initial=0), abs(self.loss_residual).max(initial=0))
        self.errors = np.array([primal, abs(self.dual_residual).max(initial=0), self.mu])

    def linearise(self) -> None:
        m, n = self.saddle.m, self.saddle.n
        if self.system.only_krylov:  # a preconditioner needs more regularisation than a factor does
            least = min(max(0.1 * self.mu, 3e-7), 1e-4)
            self.rho, self.delta = max(self.rho, least), max(self.delta, least)
        self.weights = self.barrier.weigh(self.delta * self.regularised) + self.curvature + 1e-30
        self.system.update(self.rho + self.weights[m:], 1 / self.weights[:m])
        # Without a factor a refinement costs as much as a step, so it waits until progress stops.
        share = 1e4 if self.saddle.R.matrix_free and self.system.only_krylov and not self._idle else 1e-2
        primal, dual, _ = np.maximum(share * np.maximum(self.errors, 1e-3 * min(self.mu, 1)), 1e-14)
        self.tolerance = np.concatenate([np.full(n, dual), np.full(m, primal)])
        self.tolerance[n:][self.saddle.smooth] = dual / self.weights[self.saddle.smooth]

    def direction(self, change: Vector, rough: bool = False) -> Direction:
        """The Newton step (2.8) that removes the residuals and changes the products s z by `change`."""
        m, b = self.saddle.m, self.barrier.condense(self.primal_residual, change)
        b[self.saddle.smooth] = self.loss_residual
        a = -self.dual_residual - self.weights[m:] * b[m:]
        dx, d_rows = self.system.solve(a, -b[:m], self.tolerance, rough)
        return Direction(dx, *self.barrier.expand(dx, d_rows, change))

    def centring_target(self, predictor: Direction) -> float:
        lengths = min(predictor.primal, 1), min(predictor.dual, 1)
        reached = self.barrier.mean_product(predictor.ds, predictor.dz, *lengths)
        return self.mu * min(reached / self.mu, 1) ** 3 if self.mu else 0.0

    def second_order(self, predictor: Direction) -> Vector:
        """Mehrotra's term. After a short predictor it is huge, and would throw a curved loss into its flat tails."""
        share = 1.0 if self.saddle.is_quadratic else min(predictor.primal, predictor.dual, 1)
        return share * predictor.ds * predictor.dz

    def recentred(self, step: Direction, change: Vector, target: float) -> Direction:
        """Gondzio's centrality correctors, for as long as they lengthen the step."""
        for _ in range(0 if self.as_published else self.system.spare_solves):
            primal, dual = min(step.primal, 1), min(step.dual, 1)
            if min(primal, dual) > 0.8:
                break
            hoped = (min(1.5 * length + 0.1, 1) for length in (primal, dual))
            change = self.barrier.recentre(change, step.ds, step.dz, *hoped, target)
            trial = self.direction(change)
            if min(trial.primal, 1) + min(trial.dual, 1) < 1.01 * (primal + dual):
                break
            step = trial
        return step

    def advance(self, step: Direction) -> None:
        saddle, before, fraction = self.saddle, self.errors, 0.995 if self.as_published else 0.998
        primal, dual = min(fraction * step.primal, 1), min(fraction * step.dual, 1)
        if saddle.loss:
            move = saddle.R.dot(step.dx)[saddle.smooth] + self.loss_residual
            primal = dual = min(primal, dual) * trusted_share(saddle.loss, self.t, min(primal, dual) * move)
            self.t = self.t + primal * move
        self.x = self.x + primal * step.dx
        self.s += primal * step.ds
        self.y = self.y + dual * step.dy
        self.z += dual * step.dz
        self._measure()
        self._update_penalties(before)
        improved = self.errors < 0.9 * self._records
        self._records = np.where(improved, self.errors, self._records)
        self._idle = 0 if improved[:2].any() or (improved[2] and self.mu > 1e-24) else self._idle + 1
        self.exhausted = self._idle > self.patience or not np.isfinite(self.errors).all() or 0 < self.mu < 1e-40

    def _update_penalties(self, before: Vector) -> None:
        """Ours are as small as rounding allows, in the units of |y|/|x|, and rho rises while solves are inaccurate."""
        if self.as_published:
            rate = abs(self.mu - before[2]) / max(self.mu, before[2]) if self.mu else 0.9
            factor = 1 - (rate if (self.errors[:2] < 0.95 * before[:2]).any() else 2 * rate / 3)
            self.rho = self.delta = max(factor * self.rho, 5e-13 if self._idle > 5 else 5e-10)
            return
        self._caution = min(30 * self._caution, 1e4) if self.system.error > 10 else max(self._caution / 3, 1)
        ratio = min(max((abs(self.y).max(initial=0) + 1e-8) / (abs(self.x).max() + 1e-8), 1e-4), 1e3)
        self.rho, self.delta = 3e-13 * ratio * self._caution, 1e-13 / ratio

    def iterate(self) -> Iterate:
        saddle, (_, _, lo, hi), term = self.saddle, self.saddle.terms, self.saddle.pairs.term
        x = self.x
        if saddle.D.any():
            holding = hi - lo < np.inf
            holding[term[self.s > 1e-2 * self.z / (hi - lo)[term]]] = False
            x = saddle.snapped(x, holding)
        y = saddle.total(np.minimum(np.maximum(self.y, lo), hi))[: saddle.m]
        if saddle.loss:
            y[saddle.smooth] = saddle.loss.derivatives(self.t)[0]
        return Iterate(x, y, {"beta": 1 / self.delta, "rho": 1 / self.rho, "mu": self.mu})


def system_for(saddle: Saddle, monitor: Monitor) -> System:
    """With a loss and no other rows, nothing in the system is stiff, and CG can stand in for a factorisation."""
    return saddle.system(monitor, inexact=saddle.smooth.start == 0 and monitor.settings.linear_solver == "auto")


def trusted_share(loss: Loss, t: Vector, move: Vector) -> float:
    """How much of the move keeps the loss in its domain, and within twice its quadratic model."""
    share, predicted = 1.0, loss.derivatives(t)[1] @ move**2 / 2
    while share > 1e-8 and not loss.excess(t, 1.05 * share * move) <= 2.2 * share**2 * predicted + 1e-300:
        share *= 0.7
    return share
