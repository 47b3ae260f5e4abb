"""The proximal ADMM of [L1], Section 4. Every row of S has a copy w, which takes the row's terms by their proximal map.

w = prox(Sx + y/sigma),    x = argmin of the augmented Lagrangian + |x - x_k|^2_R / 2,    y += gamma sigma (Sx - w)
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

import numpy as np

from pmmcli.linalg.blocks import Blocks
from pmmcli.linalg.circulant import Circulant
from pmmcli.methods._splitting import prox_of_terms, push
from pmmcli.monitor import Monitor
from pmmcli.prepare.saddle import Iterate, Saddle
from pmmcli.problem import Vector

GAMMA = 1.618
RELAXATION = 1.85  # of Eckstein and Bertsekas, which gains more than gamma does where the step in x is inexact
REPORT_EVERY = 20
MAX_ITERATIONS = 200_000


def admm(saddle: Saddle, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    """Algorithm pADMM."""
    split, (x, y) = Splitting(saddle, monitor), _first_point(saddle, start, monitor)
    Sx = saddle.S_dot(x)
    for k in count(1):
        monitor.count("admm")
        w = split.prox(Sx, y)
        if k % REPORT_EVERY == 0:
            subgradient = y + split.sigma * (Sx - w)
            yield saddle.iterate(w[saddle.m :], _admissible(saddle, subgradient), {"beta": split.typical_sigma})
            if k >= MAX_ITERATIONS or not np.isfinite(x).all():
                return
            split.balance(k, w, subgradient)
        x, Sx, y = split.minimise(x, Sx, w, y)


def _first_point(saddle: Saddle, start: Iterate | None, monitor: Monitor) -> tuple[Vector, Vector]:
    if start is None and (monitor.settings.as_published or saddle.loss):
        return np.zeros(saddle.n), np.zeros(saddle.m + saddle.n)
    start = start or saddle.cold_start()
    return start.x, np.concatenate([start.y, saddle.total(saddle.multipliers(start))[saddle.m :]])


def _admissible(saddle: Saddle, y: Vector) -> Vector:
    """The multipliers of the rows, without the rounding errors that would put them outside their boxes."""
    at, _, lo, hi = saddle.terms
    return saddle.total(np.clip(y.take(at), lo, hi))[: saddle.m]


def _pieces(saddle: Saddle) -> list[tuple[slice, tuple[Vector, ...]]]:
    """Each kind of row of S, with its terms as `prox_of_terms` takes them. The rows of the loss have none."""
    free = -np.inf, np.inf
    kinds: list[tuple[slice, tuple[Vector | float, ...]]] = [
        (slice(0, saddle.constraints), (saddle.lower, saddle.upper, -saddle.penalty, saddle.penalty, *free)),
        (saddle.hinges, (saddle.kink, saddle.kink, 0.0, saddle.width, *free)),
        (saddle.smooth, (0.0, 0.0, 0.0, 0.0, *free)),
        (slice(saddle.m, saddle.m + saddle.n), (0.0, 0.0, -saddle.D, saddle.D, saddle.lb, saddle.ub)),
    ]
    return [(rows, tuple(np.broadcast_to(part, rows.stop - rows.start) for part in terms)) for rows, terms in kinds]


class Splitting:
    """The penalty sigma of each row of S, and the two minimisations."""

    def __init__(self, saddle: Saddle, monitor: Monitor) -> None:
        self.saddle, self.monitor, self.as_published = saddle, monitor, monitor.settings.as_published
        m, rows = saddle.m, np.arange(saddle.m + saddle.n)
        equal = saddle.lower == saddle.upper
        limited = (saddle.D > 0) | (saddle.lb > -np.inf) | (saddle.ub < np.inf)
        self.groups = [np.flatnonzero(~equal), rows[saddle.hinges], rows[saddle.smooth], m + np.flatnonzero(limited)]
        self.sigma = np.full(len(rows), 0.1 if self.as_published else 1.0)
        if not self.as_published:
            # Equalities hold almost exactly at every step, unless one FFT has to carry them beside the other rows.
            self.sigma[np.flatnonzero(equal & (saddle.penalty == np.inf))] = 1 / saddle.n if saddle.R.grid else 1e6
            self.sigma[m:][~limited], self.sigma[saddle.hinges] = 1e-8, 10 * saddle.width
            if saddle.loss:
                self.sigma[saddle.smooth] = 2 * np.median(saddle.loss.derivatives(saddle.loss.centre)[1]) or 1.0
        self._first, self._next_balance = self.sigma.copy(), float(REPORT_EVERY)
        self._anchor: tuple[Vector, ...] = ()
        self._by_fft = bool(saddle.R.grid) and monitor.settings.linear_solver == "auto" and not self.as_published
        if self.as_published:  # R = sigma_hat I - Off(Q)
            sums = saddle.q + (saddle.coupling.products(np.ones(saddle.n), saddle.q)[1] if saddle.coupling else 0)
            self.system, self._proximal = saddle.without_coupling().system(monitor), max(sums.max(), 1e-4)
        else:
            self.system, self._proximal = saddle.system(monitor), 0.0
        self._terms = _pieces(saddle)
        self._factor()

    @property
    def typical_sigma(self) -> float:
        return float(np.median(self.sigma))

    def prox(self, Sx: Vector, y: Vector) -> Vector:
        loss, smooth, w = self.saddle.loss, self.saddle.smooth, np.empty(len(y))
        for rows, terms in self._terms:
            prox_of_terms(Sx[rows], y[rows], self._steps[rows], w[rows], *terms)
        if loss:
            w[smooth] = loss.prox(w[smooth], self.sigma[smooth])
        return w

    def minimise(self, x: Vector, Sx: Vector, w: Vector, y: Vector) -> tuple[Vector, Vector, Vector]:
        """The next x, its Sx, and the next y."""
        saddle, m, sigma = self.saddle, self.saddle.m, self.sigma
        if self._by_fft:
            push(y, RELAXATION, sigma, Sx, w)
            x = x - self._circulant.solve(saddle.c + saddle.Q_dot(x) + saddle.S_tdot(y))
            moved = saddle.S_dot(x)
            push(y, 1, sigma, moved, Sx)
            return x, moved, y
        miss = Sx - w
        a = -(saddle.c + saddle.Q_dot(x) + saddle.S_tdot(y) + sigma[m:] * miss[m:])
        dx, dy = self.system.solve(a, -miss[:m])  # dy = sigma (Rx - w), without the rounding of a large sigma
        x = x + dx
        return x, saddle.S_dot(x), y + GAMMA * np.concatenate([dy, sigma[m:] * (x - w[m:])])

    def balance(self, k: int, w: Vector, y: Vector) -> None:
        """At ever longer intervals, moves each kind of row's sigma towards |change of y| / |change of w|."""
        if self.as_published or k < self._next_balance:
            return
        factors = np.ones(len(w))
        for rows in self.groups if self._anchor else ():
            moved_w = self.sigma[rows] @ (w[rows] - self._anchor[0][rows]) ** 2
            moved_y = (y[rows] - self._anchor[1][rows]) ** 2 @ (1 / self.sigma[rows])
            if moved_w + moved_y > 0:
                factors[rows] = np.clip((moved_y / moved_w) ** 0.25, 0.2, 5)
        self._anchor, self._next_balance = (w, y), 1.3 * k
        if abs(np.log(factors)).max() > np.log(1.3):
            self.sigma = np.clip(factors * self.sigma, 1e-6 * self._first, 1e6 * self._first)
            self._factor()

    def _factor(self) -> None:
        saddle, m = self.saddle, self.saddle.m
        self._steps = 1 / self.sigma
        shift, delta = self._proximal + self.sigma[m:], self._steps[:m]
        if self._by_fft:
            self.monitor.note("linear algebra: FFT")
            self._circulant = Circulant(Blocks(saddle.q, saddle.coupling, shift, saddle.R, np.arange(m), delta))
        else:
            self.system.update(shift, delta)
