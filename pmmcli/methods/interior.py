"""IP-PMM of [IPM]: one predictor-corrector step on each subproblem of a proximal method of multipliers.

Hinges, l1 terms and ranges are taken as they are: their slacks are eliminated term by term, so the Newton system has
one row for each row of R, and nothing is split into positive and negative parts.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmmcli.linalg.system import System
from pmmcli.methods._barrier import Barrier
from pmmcli.monitor import Monitor
from pmmcli.prepare.saddle import Iterate, Saddle
from pmmcli.problem import Vector
from pmmcli.prepare.scaling import T


class Direction(NamedTuple):
    dx: Vector
    dy: Vector
    dz: Vector
    ds: Vector
    primal: float  # the longest steps that keep s and z positive
    dual: float


def interior(saddle: Saddle, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    """The method makes its own start, since an earlier solution lies too near the boundary."""
    state = InteriorPoint(saddle, monitor)
    while not state.exhausted:
        monitor.count("interior")
        state.linearise()
        products = state.s * state.z
        predictor = state.direction(-products)
        target = state.centring_target(predictor)
        change = target - products - predictor.ds * predictor.dz
        corrector = state.direction(change) if len(products) else predictor
        state.advance(state.recentred(corrector, change, target))
        yield state.iterate()


class InteriorPoint:
    def __init__(self, saddle: Saddle, monitor: Monitor) -> None:
        self.saddle, (at, _, lo, hi) = saddle, saddle.terms
        self.system = System(saddle.q, saddle.coupling, saddle.R, monitor.settings, monitor)
        lower_ends, upper_ends = np.flatnonzero(lo > -np.inf), np.flatnonzero(hi < np.inf)
        self.term = np.concatenate([lower_ends, upper_ends]).astype(np.int32)
        self.sign = np.concatenate([np.ones(len(lower_ends)), -np.ones(len(upper_ends))])
        self.regularised = ((at < saddle.m) | (hi - lo == np.inf) & (lo == -hi)).astype(float)
        self.rho = self.delta = T('R0',1e-6)
        self.x, self.y, self.z, self.s = self._starting_point()
        self.barrier = Barrier(at, self.term, self.sign, self.z, self.s, saddle.m, saddle.m + saddle.n)
        self.exhausted, self._records, self._idle = False, np.full(3, np.inf), 0
        self.boost = 1
        self._measure()

    def _starting_point(self) -> tuple[Vector, Vector, Vector, Vector]:
        """Mehrotra's: the least-squares point of all terms, with its pairs shifted well inside."""
        saddle, (at, kink, lo, hi), m = self.saddle, self.saddle.terms, self.saddle.m
        width, term, sign = hi - lo, self.term, self.sign
        boxed, equality = width < np.inf, (lo == -np.inf) & (hi == np.inf)
        far = np.maximum(1, abs(kink) / T('FAR',100)) ** 2  # a distant limit must not drag the point along
        weights = np.where(boxed, width, np.where(equality, T('EW',1e4), 1 / far))
        y = np.zeros(len(at))
        if boxed.any():
            guess = np.append(saddle.cold_start().y, np.zeros(saddle.n))[at[boxed]]
            y[boxed] = np.clip(guess, lo[boxed] + 0.05 * width[boxed], hi[boxed] - 0.05 * width[boxed])
        totals, pulls = saddle.total(weights) + 1e-30, saddle.total(weights * kink - y)
        self.system.update(self.rho + totals[m:], 1 / totals[:m])
        a, b = pulls[m:] - saddle.c, pulls[:m] / totals[:m]
        x, _ = self.system.solve(a, b, np.full(m + saddle.n, 1e-4 * (1 + abs(a).max(initial=0))))
        offsets = saddle.offsets(x)
        y[~boxed] = (weights * offsets)[~boxed]
        s, z = -sign * offsets[term], sign * (y[term] - np.where(sign > 0, lo[term], hi[term]))
        cone = ~boxed[term]
        if cone.any():
            near = cone & (far[term] == 1) if (cone & (far[term] == 1)).any() else cone
            s[cone] += max(-1.5 * s[cone].min(), 0) + T('SM',1e-2)
            z[cone] += max(-1.5 * z[cone].min(), 0) + T('SM',1e-2)
            product = s[near] @ z[near]
            s[cone], z[cone] = s[cone] + product / z[near].sum() / 2, z[cone] + product / s[near].sum() / 2
            mu = s[near] @ z[near] / near.sum()
            z[cone] = np.minimum(z[cone], T('ZC',100) * mu / s[cone])
            y[term[cone]] = (sign * z)[cone]
        if not cone.all():
            box = ~cone
            distance = np.average(abs(s[box]), weights=width[term[box]]) + 1e-2
            s[box] = np.maximum(s[box], 0) + T('BS',1) * distance
        return x, y, z, s

    def _measure(self) -> None:
        saddle = self.saddle
        self.totals = saddle.total(self.y)
        self.primal_residual = saddle.offsets(self.x) + self.barrier.slacks()
        self.dual_residual = saddle.c + saddle.Q_dot(self.x) + saddle.S_tdot(self.totals)
        self.mu = self.s @ self.z / max(len(self.s), 1)
        self.errors = np.array([abs(self.primal_residual).max(initial=0), abs(self.dual_residual).max(initial=0), self.mu])

    def linearise(self) -> None:
        m = self.saddle.m
        self.weights = self.barrier.weigh(self.delta * self.regularised) + 1e-30
        self.system.update(self.rho + self.weights[m:], 1 / self.weights[:m])
        primal, dual, _ = np.maximum(T('RT',1e-3) * np.maximum(self.errors, T('MT',1e-3)*min(self.mu,1)), T('RF',1e-14))
        self.tolerance = np.concatenate([np.full(self.saddle.n, dual), primal + dual / self.weights[:m] * T('DW',0)])

    def direction(self, change: Vector) -> Direction:
        """The Newton step (2.8) that removes both residuals and changes the products s z by `change`."""
        m, b = self.saddle.m, self.barrier.condense(self.primal_residual, change)
        dx, d_rows = self.system.solve(-self.dual_residual - self.weights[m:] * b[m:], -b[:m], self.tolerance)
        return Direction(dx, *self.barrier.expand(dx, d_rows, change))

    def centring_target(self, predictor: Direction) -> float:
        reached = self.barrier.mean_product(predictor.ds, predictor.dz, min(predictor.primal, 1), min(predictor.dual, 1))
        return self.mu * min(reached / self.mu, 1) ** 3 if self.mu else 0.0

    def recentred(self, step: Direction, change: Vector, target: float) -> Direction:
        """Gondzio's centrality correctors, for as long as they lengthen the step."""
        for _ in range(int(T('NC',2))):
            primal, dual = min(step.primal, 1), min(step.dual, 1)
            if min(primal, dual) > T('CS',0.9):
                break
            hoped = (min(1.5 * length + 0.1, 1) for length in (primal, dual))
            change = self.barrier.recentre(change, step.ds, step.dz, *hoped, target)
            trial = self.direction(change)
            if min(trial.primal, 1) + min(trial.dual, 1) < 1.01 * (primal + dual):
                break
            step = trial
        return step

    def advance(self, step: Direction) -> None:
        fraction = T('FR',0.995)
        primal, dual = min(fraction * step.primal, 1), min(fraction * step.dual, 1)
        if T('SAME',0) and (self.saddle.q.any()):
            primal = dual = min(primal, dual)
        self.x = self.x + primal * step.dx
        self.s += primal * step.ds
        self.y = self.y + dual * step.dy
        self.z += dual * step.dz
        self._measure()
        if T('V',0): print(f'   {primal:.3f} {dual:.3f}', self.errors, f'reg {self.rho:.1e} {self.delta:.1e} err {self.system.error:.1e} rep',getattr(self.system.strategy,'repairs',''), f'x {abs(self.x).max():.1e} y {abs(self.y).max():.1e}')
        self.rho = max(min(self.rho, T('RMU',1e-3)*self.mu), T('RFL',1e-10))
        self.delta = max(min(self.delta, T('RMU',1e-3)*self.mu), T('DFL',1e-10))
        improved = self.errors < 0.9 * self._records
        self._records = np.where(improved, self.errors, self._records)
        self._idle = 0 if improved[:2].any() or (improved[2] and self.mu > 1e-18) else self._idle + 1
        self.exhausted = self._idle > 10 or not np.isfinite(self.errors).all() or 0 < self.mu < 1e-40

    def iterate(self) -> Iterate:
        saddle, (_, _, lo, hi) = self.saddle, self.saddle.terms
        x = self.x
        if saddle.D.any():
            holding = hi - lo < np.inf
            holding[self.term[self.s > self.z / (hi - lo)[self.term] * 1e-2]] = False
            x = saddle.snapped(x, holding)
        y = saddle.total(np.minimum(np.maximum(self.y, lo), hi))[: saddle.m]
        return Iterate(x, y, {"beta": 1 / self.delta, "rho": 1 / self.rho, "mu": self.mu})
