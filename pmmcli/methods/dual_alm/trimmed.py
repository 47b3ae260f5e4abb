"""Proximal majorisation for a trimmed sum of the largest residuals (Section 5 of [RISK]).

With z = Ax - b, and a the signs of the `trim` largest entries of z_k, each step solves (24):

    minimise  ||z||_(k) - a'z + ||Dx||_1 + |x - x_k|^2 / (2 rho) + |z - z_k|^2 / (2 sigma).

The paper's weights rho and c are our 1/rho and 1/sigma. N-PPA solves that by proximal steps on its dual, each of
which is a subproblem of dual-alm whose x and z keep their centre.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pmmcli.core.arrays import Vector, largest_marked
from pmmcli.core.monitor import Monitor, Penalties
from pmmcli.methods.dual_alm.loop import Newton
from pmmcli.methods.dual_alm.parameters import Majorising, Parameters
from pmmcli.methods.dual_alm.regression import Regression
from pmmcli.methods.dual_alm.subproblem import Subproblem, Trial
from pmmcli.presolve import screening
from pmmcli.presolve.standard_form import Iterate


def proximal_majorisation(
    data: Regression, trim: int, start: Iterate | None, monitor: Monitor, parameters: Parameters
) -> Iterator[Iterate]:
    """The objective never rises. It ends on (29), when a step gains less than tol."""
    rule = parameters.majorising
    schedule = ProximalSchedule(data, trim, rule, is_warm=start is not None)
    newton = Newton(data, schedule, parameters, monitor)
    u, x, _ = data.unpack(start)
    z = data.AT.tdot(x) - data.b
    objective = _objective(data, trim, x, z)
    for step in range(1, rule.max_steps + 1):
        monitor.count("pmm")
        signs = _signs_of_largest(z, trim)
        columns = (
            _worth_a_look(data, u if u.any() else np.sign(z) - signs, x, rule) if rule.sifts else np.arange(len(x))
        )
        at = _n_ppa(data.on_columns(columns), u, x[columns], z, signs, newton, schedule)  # (24)
        moved = np.zeros(len(x))
        moved[columns] = at.x
        reached = _objective(data, trim, moved, at.z - at.miss)
        gain = (objective - reached) / (1 + abs(objective))
        if gain > 0:
            u, x, z, objective = at.u, moved, at.z - at.miss, reached
        is_last = gain <= monitor.settings.tol or step == rule.max_steps
        if is_last or step % rule.report_every == 0:
            yield Iterate(*data.pack(u + signs, x, np.sort(abs(z))[-round(data.k)]), schedule.penalties)
        if is_last:
            return
        schedule.advance(step)


def _n_ppa(
    data: Regression, u: Vector, x: Vector, z: Vector, signs: Vector, newton: Newton, schedule: ProximalSchedule
) -> Trial:
    schedule.begin(z)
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

    def begin(self, z: Vector) -> None:
        rule = self.rule
        self._z = z
        least = rule.steep_eta if self._is_steep else rule.least_eta
        self.eta = min(rule.most_eta, max(least, rule.eta_over_rho * self.rho))

    def is_accurate(self, at: Trial) -> bool:
        """(26), for the residual e of the dual."""
        rule = self.rule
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
    distinct = not screening.is_limited(data.lb, data.ub)
    room = max(rule.least_newcomers, int(rule.usual_support * np.sqrt(len(u))) - np.count_nonzero(x))
    chosen[screening.newcomers(scores, chosen, min(screening.batch(x), room), distinct)] = True
    return np.flatnonzero(chosen)
