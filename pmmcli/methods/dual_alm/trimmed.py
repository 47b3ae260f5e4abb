"""Proximal majorisation for a trimmed sum of the largest residuals (Section 5 of [RISK]).

With z = Ax - b, and a the signs of the `trim` largest entries of z_k, each step solves (24):

    minimise  ||z||_(k) - a'z + ||Dx||_1 + |x - x_k|^2 / (2 rho) + |z - z_k|^2 / (2 sigma).

The paper's weights rho and c are our 1/rho and 1/sigma. N-PPA solves that by proximal steps on its dual, each of
which is a subproblem of dual-alm whose x and z keep their centre.
"""

from __future__ import annotations

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from pmmcli.core.arrays import Vector, largest_marked
from pmmcli.core.monitor import Monitor, Penalties
from pmmcli.methods.dual_alm.loop import Newton
from pmmcli.methods.dual_alm.parameters import Majorising, Parameters
from pmmcli.methods.dual_alm.regression import Regression
from pmmcli.methods.dual_alm.subproblem import Subproblem, Trial
from pmmcli.presolve import screening
from pmmcli.presolve.reduction import embed
from pmmcli.presolve.standard_form import Iterate


class Reached(NamedTuple):
    """The end of a descent."""

    objective: float
    flops: float


def proximal_majorisation(
    data: Regression, trim: int, start: Iterate | None, monitor: Monitor, parameters: Parameters, rival: Reached | None
) -> Generator[Iterate, None, Reached]:
    """The objective never rises. It ends on (29), when a step gains less than tol.

    Our own rule also ends when dear steps gain little, or when it is behind a `rival` after a share of its work.
    """
    rule = parameters.majorising
    schedule = ProximalSchedule(data, trim, rule, is_warm=start is not None)
    newton = Newton(data, schedule, parameters, monitor)
    u, x, _ = data.unpack(start)
    z = data.AT.tdot(x) - data.b
    objective = _objective(data, trim, x, z)
    gain = np.inf
    first = monitor.flops
    for step in range(1, rule.max_steps + 1):
        monitor.count("pmm")
        before = monitor.counts["ssn"]
        signs = _signs_of_largest(z, trim)
        guess = u if u.any() else np.sign(z) - signs
        columns = _worth_a_look(data, guess, x, rule) if rule.sifts else np.arange(len(x))
        part = data.on_columns(columns)
        enough = max(rule.enough_gain * gain, rule.small_gain * objective) if 2 * trim > data.k else np.inf
        schedule.begin(part, z, aim=objective - enough)
        at = _n_ppa(part, u, x[columns], z, signs, newton, schedule)  # (24)
        if (gain := objective - _objective(part, trim, at.x, at.z - at.miss)) > 0:
            u = at.u
            x = embed(at.x, columns, len(x))
            z = at.z - at.miss
        is_last = gain <= monitor.settings.tol * (1 + abs(objective)) or step == rule.max_steps
        objective -= max(gain, 0)
        is_last |= monitor.counts["ssn"] - before > rule.dear_steps and gain < rule.small_gain * objective
        is_last |= bool(
            rival and objective > rival.objective and monitor.flops - first > rule.rival_share * rival.flops
        )
        if is_last or step % rule.report_every == 0:
            yield Iterate(*data.pack(u + signs, x, np.sort(abs(z))[-round(data.k)]), schedule.penalties)
        if is_last:
            break
        schedule.advance(step)
    return Reached(objective, monitor.flops - first)


def _n_ppa(
    data: Regression, u: Vector, x: Vector, z: Vector, signs: Vector, newton: Newton, schedule: ProximalSchedule
) -> Trial:
    for rounds in range(1, schedule.rule.max_rounds + 1):
        at, _ = newton.minimise(Subproblem(data, schedule, u, x, z + schedule.sigma * signs, 1.0))
        if schedule.is_accurate(at):
            break
        u = at.u
        schedule.after_round(rounds)
    return at


class ProximalSchedule:
    """The proximal steps lengthen as the majorisation goes on, and those of N-PPA as its rounds do."""

    def __init__(self, data: Regression, trim: int, rule: Majorising, is_warm: bool) -> None:
        features, samples = data.AT.shape
        self.rule = rule
        self.trim = trim
        self.k = round(data.k)
        self._is_steep = 2 * (self.k - trim) > samples or (
            samples < rule.few_samples and features > rule.wide * samples
        )
        cold_steps = rule.var_steps if self.k - trim == 1 else rule.cold_steps
        self.rho, self.sigma = rule.warm_steps if is_warm else cold_steps
        self.eta = 1.0

    @property
    def penalties(self) -> Penalties:
        return Penalties(self.eta, self.rho)

    def begin(self, data: Regression, z: Vector, aim: float) -> None:
        """A point whose true objective is down to `aim` ends the step, however inexact it is."""
        rule = self.rule
        self._data = data
        self._aim = aim
        self._z = z
        least = rule.steep_eta if self._is_steep else rule.least_eta
        self.eta = min(rule.most_eta, max(least, rule.eta_over_rho * self.rho))

    def is_accurate(self, at: Trial) -> bool:
        """(26), for the residual e of the dual."""
        rule = self.rule
        if self._aim > 0 and _objective(self._data, self.trim, at.x, at.z - at.miss) <= self._aim:
            return True
        move = at.z - at.miss - self._z
        error = np.sort(abs(at.miss))[-self.k :].sum() + at.miss @ at.miss / self.sigma
        return bool(error <= max(rule.error_share * (move @ move) / self.sigma, rule.least_error))

    def is_solved(self, at: Trial, decrement: float) -> bool:
        pull = at.gradient - at.miss  # (u - u_t) / eta
        return bool(at.gradient @ at.gradient <= self.rule.forcing**2 * (pull @ pull)) or self.is_accurate(at)

    def after_round(self, rounds: int) -> None:
        if rounds % self.rule.eta_every == 0:
            self.eta *= self.rule.eta_growth

    def advance(self, steps: int) -> None:
        rule = self.rule
        if steps % rule.lengthen_every == 0:
            rho, sigma = rule.steep_factors if self._is_steep else rule.factors
            self.rho = min(self.rho / rho, rule.longest)
            self.sigma = min(self.sigma / sigma, rule.longest)


def _signs_of_largest(z: Vector, count: int) -> Vector:
    return np.sign(z) * largest_marked(abs(z), count)


def _objective(data: Regression, trim: int, x: Vector, z: Vector) -> float:
    return float(np.sort(abs(z))[::-1][trim : round(data.k)].sum() + data.D @ abs(x))


def _worth_a_look(data: Regression, u: Vector, x: Vector, rule: Majorising) -> Vector:
    """The features of the fit, and those that are the nearest to entering it.

    Short steps would let in thousands, at a cost that grows with their square, and nearly all would leave again.
    """
    chosen = (x != 0) | (data.D == 0)
    scores = abs(data.AT.dot(u)) / np.where(data.D > 0, data.D, 1) - 1
    marks = None if screening.is_limited(data.lb, data.ub) else screening.fingerprints(data.AT.dot, len(u))
    room = max(rule.least_newcomers, int(rule.usual_support * np.sqrt(len(u)) - np.count_nonzero(x)))
    chosen[screening.newcomers(scores, chosen, min(screening.batch(x), room), marks)] = True
    return np.flatnonzero(chosen)
