"""Variable dropping for the interior method (Section 3.1.1 of [IPM]), with recovery.

Variables that have settled at zero leave the problem. The gradient of every one is still watched, and a variable that
it would move comes back for good.
"""

from __future__ import annotations

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import Monitor
from pmmcli.methods.interior.parameters import Parameters
from pmmcli.methods.interior.point import InteriorPoint, State, kkt_solver
from pmmcli.presolve.standard_form import Iterate, StandardForm


class Dropping:
    def __init__(self, form: StandardForm, monitor: Monitor, parameters: Parameters) -> None:
        self.form = form
        self.monitor = monitor
        self.parameters = parameters
        self.kept = np.ones(form.n, bool)
        asked = monitor.settings.dropping
        self.drops = not form.groups and (asked == "on" or (asked == "auto" and self._pays()))
        self.droppable = form.screenable.copy() if self.drops else ~self.kept

    def widened(self, iterate: Iterate) -> Iterate:
        return iterate if len(iterate.x) == len(self.kept) else iterate.widened(self.kept, self.form.n)

    def revised(self, point: InteriorPoint, iterate: Iterate) -> InteriorPoint:
        if not self.drops:
            return point
        rule = self.parameters.dropping
        scores = self.form.screening_scores(iterate)
        if (~self.kept & (scores > 0)).any():
            returning = ~self.kept & (scores > -rule.margin / 2)
            self.droppable &= ~returning
            return self._moved(point, iterate, self.kept | returning)
        settled = self.kept & self.droppable & self._has_settled(point, iterate, scores)
        if np.count_nonzero(settled) >= max(rule.share * len(point.x), 1):
            return self._moved(point, iterate, self.kept & ~settled)
        return point

    def _has_settled(self, point: InteriorPoint, iterate: Iterate, scores: Vector) -> Vector:
        rule = self.parameters.dropping
        size = abs(iterate.x)
        if not (rule.drop_epsilon or rule.drop_xi):
            return (scores < -rule.margin) & (size < rule.small * size.max())
        epsilon = rule.drop_epsilon or rule.published[0]
        xi = rule.drop_xi or rule.published[1]
        slack = -scores * self.form.D  # the smaller z of the variable's two halves
        return (size <= epsilon) & (slack >= xi * epsilon) & (point.measures.dual <= epsilon)  # (3.5)

    def _moved(self, point: InteriorPoint, iterate: Iterate, kept: Vector) -> InteriorPoint:
        """The point on other columns. Those that return are centred, with multipliers that cancel their gradient."""
        whole = self.form
        at, kink, lo, hi = whole.terms
        term, sign = whole.pairs
        old, new = (np.append(np.ones(whole.m, bool), columns)[at] for columns in (self.kept, kept))
        box_margin = self.parameters.start.box_margin * (hi - lo)
        margin = np.where(hi - lo < np.inf, box_margin, np.sqrt(point.mu) / (1 + abs(kink)))
        y = np.clip(whole.multipliers(iterate), lo + margin, hi - margin)
        z = sign * (y[term] - whole.ends)
        s = np.maximum(point.mu / z, sign * kink[term])
        x = np.zeros(whole.n)
        x[self.kept] = point.x
        y[old] = point.y
        z[old[term]] = point.z
        s[old[term]] = point.s
        self.monitor.note(f"dropping: {np.count_nonzero(kept)} of {whole.n} variables are active")
        self.kept = kept
        form = whole.on_columns(np.flatnonzero(kept))
        state = State(x[kept], y[new], z[new[term]], s[new[term]], point.t)
        moved = InteriorPoint(form, kkt_solver(form, self.monitor), state, self.parameters)
        moved.regularisation = point.regularisation
        return moved

    def _pays(self) -> bool:
        """Differences lose their multipliers when all their variables go."""
        structure = self.form.structure
        is_wide = int(np.count_nonzero(self.form.D)) >= self.parameters.dropping.least_weights
        return is_wide and structure.is_fit and not (structure.image or structure.differences)
