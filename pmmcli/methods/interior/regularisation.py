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


class Step(NamedTuple):
    """The largest entries of the last direction, and the errors of its solve in units of its tolerance."""

    dx: float
    dy: float
    error: float
    row_error: float  # of the factor alone, in the equations of the rows


class Regularisation:
    def __init__(self, rule: LeastRegularisation | PublishedRegularisation) -> None:
        self.rule = rule
        self.rho = self.delta = rule.first
        self.may_hold_centres = isinstance(rule, PublishedRegularisation)
        self.moves_centres = True  # whether the last step made the point the proximal centre
        self._rho_factor = self._delta_factor = 1.0
        self._floors = 0.0, 0.0  # of rho and delta, after a rejected step

    def raise_to(self, least: float) -> None:
        self.rho = max(self.rho, least)
        self.delta = max(self.delta, least)

    def rejects(self, error: float, length: float) -> bool:
        """Whether rounding has spoilt a step, which would only leave the point stuck at the boundary.

        Both terms then rise, since the digits of a quasi-definite factor rest on their product.
        """
        rule = self.rule
        if isinstance(rule, PublishedRegularisation) or error < rule.useless or length > rule.blocked:
            return False
        self._floors = self.rho, self.delta = rule.rise * self.rho, rule.rise * self.delta
        return True

    def update(self, before: Measures, now: Measures, step: Step, idle: int) -> None:
        if isinstance(self.rule, PublishedRegularisation):
            self._follow_mu(self.rule, before, now, idle)
        else:
            self._follow_accuracy(self.rule, now, step)

    def _follow_mu(self, rule: PublishedRegularisation, before: Measures, now: Measures, idle: int) -> None:
        rate = abs(now.mu - before.mu) / max(now.mu, before.mu) if now.mu > 0 else rule.rate_without_pairs
        gained = now.primal < rule.decrease * before.primal or now.dual < rule.decrease * before.dual
        factor = 1 - (rate if gained else rule.slow_share * rate)
        reached = min(factor * self.rho, rule.most_over_mu * now.mu or self.rho)
        self.moves_centres = gained or reached < factor * self.rho
        self.rho = self.delta = max(reached, rule.stalled_floor if idle > rule.stalls else rule.floor)

    def _follow_accuracy(self, rule: LeastRegularisation, now: Measures, step: Step) -> None:
        """A step leaves the dual residual rho dx and the primal one delta dy. Such a drag must not outweigh mu."""
        x = now.x + rule.least_size
        y = now.y + rule.least_size
        bearable = rule.drag_over_mu * now.mu
        rho_drags = self.rho * step.dx > max(rule.drag_share * now.dual, bearable / x)
        delta_drags = self.delta * step.dy > max(rule.drag_share * now.primal, bearable / y)
        delta_rise = rule.rise if rho_drags else rule.delta_rise
        if step.error <= rule.inaccurate < step.row_error and not rho_drags:
            # Pivots as small as rho cost the rows their digits. Refinement mends that, but at several solves a step.
            self._rho_factor = min(rule.fall * self._rho_factor, rule.max_factor)
        else:
            self._rho_factor = _adapted(rule, self._rho_factor, rho_drags, step.error, rule.rise)
        self._delta_factor = _adapted(rule, self._delta_factor, delta_drags, step.error, delta_rise)
        balance = min(max(y / x, rule.balance[0]), rule.balance[1])
        # A free variable has no curvature but rho, and the factor loses as many digits as rho is small.
        harmless = min(rule.harmless_rho_drag * now.mu / x**2, rule.max_harmless_rho)
        self._floors = least_rho, least_delta = self._floors[0] / rule.fall, self._floors[1] / rule.fall
        self.rho = max(rule.rho * balance * self._rho_factor, harmless, least_rho)
        # Rows that are nearly dependent would drive y along their null space, unless delta is as large as is harmless.
        harmless = min(rule.harmless_drag * now.mu / y**2, rule.max_harmless)
        self.delta = max(rule.delta / balance * self._delta_factor, harmless, least_delta)


def _adapted(rule: LeastRegularisation, factor: float, drags: bool, error: float, rise: float) -> float:
    if error > rule.inaccurate:
        return factor if drags else min(rise * factor, rule.max_factor)
    if drags:
        return max(factor / rule.relief, rule.min_factor)
    return max(factor / rule.fall, min(factor, 1))
