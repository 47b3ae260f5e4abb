"""Variable dropping for the interior method (Section 3.1.1 of [IPM]), with recovery.

Variables that have settled at zero leave the problem. The gradient of every one is still watched, and a variable that
it would move comes back for good.
"""

from __future__ import annotations

import numpy as np

from pmmcli.core.monitor import Monitor
from pmmcli.core.problem import Vector
from pmmcli.methods.interior_point import InteriorPoint, State, system_for
from pmmcli.prepare.saddle import Iterate, StandardForm

SMALL = 1e-3  # of the largest variable
MARGIN = 0.2  # by which the gradient must fall short of moving a variable, relative to its l1 weight
WORTH_A_NEW_SYSTEM = 0.5  # the share of the variables that must go at once


class Dropping:
    def __init__(self, form: StandardForm, monitor: Monitor) -> None:
        self.form = form
        self.monitor = monitor
        self.kept = np.ones(form.n, bool)
        self.drops = monitor.settings.dropping == "on" or (monitor.settings.dropping == "auto" and _pays(form))
        self.droppable = form.screenable.copy() if self.drops else ~self.kept

    def widened(self, iterate: Iterate) -> Iterate:
        return iterate if len(iterate.x) == len(self.kept) else iterate.widened(self.kept, self.form.n)

    def revised(self, point: InteriorPoint, iterate: Iterate) -> InteriorPoint:
        if not self.drops:
            return point
        pull = self.form.pull(iterate)
        if (~self.kept & (pull > 0)).any():
            returning = ~self.kept & (pull > -MARGIN / 2)
            self.droppable &= ~returning
            return self._moved(point, iterate, self.kept | returning)
        settled = self.kept & self.droppable & (pull < -MARGIN) & (abs(iterate.x) < SMALL * abs(iterate.x).max())
        if np.count_nonzero(settled) >= WORTH_A_NEW_SYSTEM * len(point.x):
            return self._moved(point, iterate, self.kept & ~settled)
        return point

    def _moved(self, point: InteriorPoint, iterate: Iterate, kept: Vector) -> InteriorPoint:
        """The point on other columns. Those that return are centred, with multipliers that cancel their gradient."""
        whole = self.form
        at, kink, lo, hi = self.form.terms
        term, sign = self.form.pairs
        old, new = (np.append(np.ones(whole.m, bool), columns)[at] for columns in (self.kept, kept))
        margin = np.where(hi - lo < np.inf, 0.05 * (hi - lo), np.sqrt(point.mu) / (1 + abs(kink)))
        y = np.clip(whole.multipliers(iterate), lo + margin, hi - margin)
        z = sign * (y[term] - np.where(sign > 0, lo[term], hi[term]))
        x = np.zeros(whole.n)
        s = np.maximum(point.mu / z, sign * kink[term])
        x[self.kept] = point.x
        y[old] = point.y
        z[old[term]] = point.z
        s[old[term]] = point.s
        self.monitor.note(f"dropping: {np.count_nonzero(kept)} of {whole.n} variables are in play")
        self.kept = kept
        form = whole.on_columns(np.flatnonzero(kept))
        state = State(x[kept], y[new], z[new[term]], s[new[term]], point.t)
        return InteriorPoint(form, system_for(form, self.monitor), state)


def _pays(form: StandardForm) -> bool:
    """Short hinge rows, such as differences, lose their multipliers when all their variables go."""
    if np.count_nonzero(form.D) < 200 or form.R.matrix_free or not form.is_fit:
        return False
    return not (len(form.kink) and (form.loss or form.Q_off))
