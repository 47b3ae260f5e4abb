"""The penalty sigma of each row of S, and the two minimisations of ADMM."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import Monitor
from pmmcli.kkt.circulant import Circulant
from pmmcli.kkt.matrix import KKTMatrix
from pmmcli.methods.admm._splitting import move_multipliers, prox_of_terms
from pmmcli.methods.admm.parameters import Parameters
from pmmcli.presolve.standard_form import StandardForm


class Splitting:
    def __init__(self, form: StandardForm, monitor: Monitor, parameters: Parameters) -> None:
        self.form = form
        self.monitor = monitor
        self.parameters = parameters
        self._has_term = (form.D > 0) | (form.lb > -np.inf) | (form.ub < np.inf)
        self.sigma = self._first_sigma = self._initial_sigma()
        self._next_balance = 0.0
        self._anchor: tuple[Vector, Vector] | None = None  # w and y at the last balancing
        self._by_fft = bool(form.structure.image) and monitor.settings.linear_solver == "auto" and parameters.uses_fft
        self._pieces = _pieces(form)
        self._sigma_hat = 0.0
        if parameters.linearises_Q:
            sums = form.q + (form.Q_off.dot_terms(np.ones(form.n))[1] if form.Q_off else 0)
            self._sigma_hat = max(sums.max(), parameters.least_sigma_hat)
        self.kkt = (replace(form, Q_off=None) if parameters.linearises_Q else form).kkt_solver(monitor)
        self._factor()

    def prox(self, Sx: Vector, y: Vector) -> Vector:
        w = np.empty(len(y))
        for rows, terms in self._pieces:
            prox_of_terms(Sx[rows], y[rows], self._steps[rows], w[rows], *terms)
        if (form := self.form).groups:  # by Moreau's identity, from the projection on the set
            steps = self._steps[form.hinges]
            v = Sx[form.hinges] + steps * y[form.hinges]
            w[form.hinges] = v - steps * form.hinge_terms.project((v - form.kink) / (steps + form.hinge_terms.softness))
        if loss := self.form.loss:
            w[self.form.smooth] = loss.prox(w[self.form.smooth], self.sigma[self.form.smooth])
        return w

    def minimise(self, x: Vector, Sx: Vector, w: Vector, y: Vector) -> tuple[Vector, Vector, Vector]:
        """The next x, its Sx, and the next y."""
        form = self.form
        m = form.m
        sigma = self.sigma
        if self._by_fft:
            move_multipliers(y, self.parameters.admm_gamma or self.parameters.relaxation, sigma, Sx, w)
            x = x - self._circulant.solve(form.c + form.Q_dot(x) + form.S_tdot(y))
            moved = form.S_dot(x)
            move_multipliers(y, 1, sigma, moved, Sx)
            return x, moved, y
        miss = Sx - w
        a = -(form.c + form.Q_dot(x) + form.S_tdot(y) + sigma[m:] * miss[m:])
        dx, dy = self.kkt.solve(a, -miss[:m])  # dy = sigma (Rx - w), without the rounding of a large sigma
        x = x + dx
        gamma = self.parameters.admm_gamma or self.parameters.gamma
        return x, form.S_dot(x), y + gamma * np.concatenate([dy, sigma[m:] * (x - w[m:])])

    def balance(self, k: int, w: Vector, y: Vector) -> None:
        """At ever longer intervals, moves each kind of row's sigma towards |change of y| / |change of w|."""
        rule = self.parameters.balancing
        if rule is None or k < self._next_balance:
            return
        factors = np.ones(len(w))
        for rows in self._kinds() if self._anchor else ():
            assert self._anchor
            moved_w = self.sigma[rows] @ (w[rows] - self._anchor[0][rows]) ** 2
            moved_y = (y[rows] - self._anchor[1][rows]) ** 2 @ (1 / self.sigma[rows])
            if moved_w + moved_y > 0:
                factors[rows] = np.clip((moved_y / moved_w) ** rule.power, 1 / rule.largest_factor, rule.largest_factor)
        self._anchor = w, y
        self._next_balance = rule.spacing * k
        if abs(np.log(factors)).max() > np.log(rule.least_factor):
            self.sigma = np.clip(factors * self.sigma, self._first_sigma / rule.span, self._first_sigma * rule.span)
            self._factor()

    def _kinds(self) -> list[Vector | slice]:
        form = self.form
        inequalities = np.flatnonzero(form.lower != form.upper)
        return [inequalities, form.hinges, form.smooth, form.m + np.flatnonzero(self._has_term)]

    def _initial_sigma(self) -> Vector:
        form = self.form
        sigma = np.ones(form.m + form.n)
        if rule := self.parameters.balancing:
            # Equalities hold almost exactly at every step, unless one FFT has to carry them beside the other rows.
            equalities = np.flatnonzero((form.lower == form.upper) & (form.penalty == np.inf))
            sigma[equalities] = 1 / form.n if form.structure.image else rule.equality
            sigma[form.m :][~self._has_term] = rule.free
            sigma[form.hinges] = rule.hinge * form.hinge_terms.width
            sigma[form.hinges][form.hinge_terms.cone_rows] = 1
            if form.loss:
                sigma[form.smooth] = rule.loss * np.median(form.loss.derivatives(form.loss.centre)[1]) or 1.0
        return self.parameters.admm_sigma * sigma

    def _factor(self) -> None:
        form = self.form
        self._steps = 1 / self.sigma
        shift = self._sigma_hat + self.sigma[form.m :]
        delta = self._steps[: form.m]
        if self._by_fft:
            self.monitor.note("linear algebra: FFT")
            matrix = KKTMatrix(form.q, form.Q_off, shift, form.R, np.arange(form.m), delta)
            self._circulant = Circulant(matrix, form.structure.image)
        else:
            self.kkt.update(shift, delta)


def _pieces(form: StandardForm) -> list[tuple[slice, tuple[Vector, ...]]]:
    """Each kind of row of S, with its terms as `prox_of_terms` takes them. The rows of the loss have none."""
    free = -np.inf, np.inf
    hinges = form.hinge_terms
    kinds: list[tuple[slice, tuple[Vector | float, ...]]] = [
        (slice(0, form.constraints), (form.lower, form.upper, -form.penalty, form.penalty, 0.0, *free)),
        (form.hinges, (form.kink, form.kink, hinges.lo, hinges.hi, hinges.softness, *free)),
        (form.smooth, (0.0, 0.0, 0.0, 0.0, 0.0, *free)),
        (slice(form.m, form.m + form.n), (0.0, 0.0, -form.D, form.D, 0.0, form.lb, form.ub)),
    ]
    return [(rows, tuple(np.broadcast_to(part, rows.stop - rows.start) for part in terms)) for rows, terms in kinds]
