"""The proximal ADMM of [L1], Section 4. Every row of S has a copy w, which takes the row's terms by their proximal map.

w = prox(Sx + y/sigma),    x = argmin of the augmented Lagrangian + |x - x_k|^2_R / 2,    y += gamma sigma (Sx - w)
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

import numpy as np

from pmmcli.core.monitor import Monitor
from pmmcli.core.problem import Vector
from pmmcli.linalg.blocks import KKTMatrix
from pmmcli.linalg.circulant import Circulant
from pmmcli.methods._splitting import prox_of_terms, push
from pmmcli.prepare.saddle import Iterate, StandardForm

GAMMA = 1.618
RELAXATION = 1.85  # of Eckstein and Bertsekas, which gains more than gamma does where the step in x is inexact
REPORT_EVERY = 20
MAX_ITERATIONS = 200_000


def admm(form: StandardForm, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    """Algorithm pADMM."""
    split = Splitting(form, monitor)
    x, y = _first_point(form, start, monitor)
    Sx = form.S_dot(x)
    for k in count(1):
        monitor.count("admm")
        w = split.prox(Sx, y)
        if k % REPORT_EVERY == 0:
            subgradient = y + split.sigma * (Sx - w)
            yield form.iterate(w[form.m :], _admissible(form, subgradient), {"beta": split.typical_sigma})
            if k >= MAX_ITERATIONS or not np.isfinite(x).all():
                return
            split.balance(k, w, subgradient)
        x, Sx, y = split.minimise(x, Sx, w, y)


def _first_point(form: StandardForm, start: Iterate | None, monitor: Monitor) -> tuple[Vector, Vector]:
    if start is None and (monitor.settings.as_published or form.loss):
        return np.zeros(form.n), np.zeros(form.m + form.n)
    start = start or form.cold_start()
    return start.x, np.concatenate([start.y, form.total(form.multipliers(start))[form.m :]])


def _admissible(form: StandardForm, y: Vector) -> Vector:
    """The multipliers of the rows, without the rounding errors that would put them outside their boxes."""
    at, _, lo, hi = form.terms
    return form.total(np.clip(y.take(at), lo, hi))[: form.m]


def _pieces(form: StandardForm) -> list[tuple[slice, tuple[Vector, ...]]]:
    """Each kind of row of S, with its terms as `prox_of_terms` takes them. The rows of the loss have none."""
    free = -np.inf, np.inf
    kinds: list[tuple[slice, tuple[Vector | float, ...]]] = [
        (slice(0, form.constraints), (form.lower, form.upper, -form.penalty, form.penalty, *free)),
        (form.hinges, (form.kink, form.kink, 0.0, form.width, *free)),
        (form.smooth, (0.0, 0.0, 0.0, 0.0, *free)),
        (slice(form.m, form.m + form.n), (0.0, 0.0, -form.D, form.D, form.lb, form.ub)),
    ]
    return [(rows, tuple(np.broadcast_to(part, rows.stop - rows.start) for part in terms)) for rows, terms in kinds]


class Splitting:
    """The penalty sigma of each row of S, and the two minimisations."""

    def __init__(self, form: StandardForm, monitor: Monitor) -> None:
        self.form = form
        self.monitor = monitor
        self.as_published = monitor.settings.as_published
        m = form.m
        rows = np.arange(form.m + form.n)
        equal = form.lower == form.upper
        limited = (form.D > 0) | (form.lb > -np.inf) | (form.ub < np.inf)
        self.groups = [np.flatnonzero(~equal), rows[form.hinges], rows[form.smooth], m + np.flatnonzero(limited)]
        self.sigma = np.full(len(rows), 0.1 if self.as_published else 1.0)
        if not self.as_published:
            # Equalities hold almost exactly at every step, unless one FFT has to carry them beside the other rows.
            self.sigma[np.flatnonzero(equal & (form.penalty == np.inf))] = 1 / form.n if form.R.grid else 1e6
            self.sigma[m:][~limited] = 1e-8
            self.sigma[form.hinges] = 10 * form.width
            if form.loss:
                self.sigma[form.smooth] = 2 * np.median(form.loss.derivatives(form.loss.centre)[1]) or 1.0
        self._first = self.sigma.copy()
        self._next_balance = float(REPORT_EVERY)
        self._anchor: tuple[Vector, ...] = ()
        self._by_fft = bool(form.R.grid) and monitor.settings.linear_solver == "auto" and not self.as_published
        if self.as_published:  # R = sigma_hat I - Off(Q)
            sums = form.q + (form.Q_off.products(np.ones(form.n), form.q)[1] if form.Q_off else 0)
            self.system = form.without_coupling().system(monitor)
            self._proximal = max(sums.max(), 1e-4)
        else:
            self.system = form.system(monitor)
            self._proximal = 0.0
        self._terms = _pieces(form)
        self._factor()

    @property
    def typical_sigma(self) -> float:
        return float(np.median(self.sigma))

    def prox(self, Sx: Vector, y: Vector) -> Vector:
        loss = self.form.loss
        smooth = self.form.smooth
        w = np.empty(len(y))
        for rows, terms in self._terms:
            prox_of_terms(Sx[rows], y[rows], self._steps[rows], w[rows], *terms)
        if loss:
            w[smooth] = loss.prox(w[smooth], self.sigma[smooth])
        return w

    def minimise(self, x: Vector, Sx: Vector, w: Vector, y: Vector) -> tuple[Vector, Vector, Vector]:
        """The next x, its Sx, and the next y."""
        form = self.form
        m = self.form.m
        sigma = self.sigma
        if self._by_fft:
            push(y, RELAXATION, sigma, Sx, w)
            x = x - self._circulant.solve(form.c + form.Q_dot(x) + form.S_tdot(y))
            moved = form.S_dot(x)
            push(y, 1, sigma, moved, Sx)
            return x, moved, y
        miss = Sx - w
        a = -(form.c + form.Q_dot(x) + form.S_tdot(y) + sigma[m:] * miss[m:])
        dx, dy = self.system.solve(a, -miss[:m])  # dy = sigma (Rx - w), without the rounding of a large sigma
        x = x + dx
        return x, form.S_dot(x), y + GAMMA * np.concatenate([dy, sigma[m:] * (x - w[m:])])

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
        self._anchor = (w, y)
        self._next_balance = 1.3 * k
        if abs(np.log(factors)).max() > np.log(1.3):
            self.sigma = np.clip(factors * self.sigma, 1e-6 * self._first, 1e6 * self._first)
            self._factor()

    def _factor(self) -> None:
        form = self.form
        m = self.form.m
        self._steps = 1 / self.sigma
        shift = self._proximal + self.sigma[m:]
        delta = self._steps[:m]
        if self._by_fft:
            self.monitor.note("linear algebra: FFT")
            self._circulant = Circulant(KKTMatrix(form.q, form.Q_off, shift, form.R, np.arange(m), delta))
        else:
            self.system.update(shift, delta)
