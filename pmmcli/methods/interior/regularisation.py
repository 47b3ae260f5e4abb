"""The proximal terms rho and delta of the interior method: ours and the paper's."""

from __future__ import annotations

from typing import NamedTuple

from pmmcli.methods.interior.parameters import LeastRegularisation, PublishedRegularisation


class Measures(NamedTuple):
    """The largest residuals of a point, its barrier parameter, and its largest x and y."""

    primal: float
    dual: float
    mu: float
    x: float
    y: float


class Regularisation:
    def __init__(self, rule: LeastRegularisation | PublishedRegularisation) -> None:
        self.rule = rule
        self.rho = self.delta = rule.first
        self._factor = 1.0

    def raise_to(self, least: float) -> None:
        self.rho = max(self.rho, least)
        self.delta = max(self.delta, least)

    def update(self, before: Measures, now: Measures, solve_error: float, idle: int) -> None:
        if isinstance(self.rule, PublishedRegularisation):
            self._follow_mu(self.rule, before, now, idle)
        else:
            self._follow_accuracy(self.rule, now, solve_error)

    def _follow_mu(self, rule: PublishedRegularisation, before: Measures, now: Measures, idle: int) -> None:
        rate = abs(now.mu - before.mu) / max(now.mu, before.mu) if now.mu > 0 else rule.rate_without_pairs
        gained = now.primal < rule.decrease * before.primal or now.dual < rule.decrease * before.dual
        factor = 1 - (rate if gained else rule.slow_share * rate)
        self.rho = self.delta = max(factor * self.rho, rule.stalled_floor if idle > rule.stalls else rule.floor)

    def _follow_accuracy(self, rule: LeastRegularisation, now: Measures, solve_error: float) -> None:
        if solve_error > rule.inaccurate:
            self._factor = min(rule.rise * self._factor, rule.max_factor)
        else:
            self._factor = max(self._factor / rule.fall, 1)
        balance = (now.y + rule.least_size) / (now.x + rule.least_size)
        balance = min(max(balance, rule.balance[0]), rule.balance[1])
        self.rho = rule.rho * balance * self._factor
        self.delta = rule.delta / balance
