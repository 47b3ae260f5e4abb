"""The part of a polished face that norms and cones give.

A norm at zero, or a cone at its apex, holds its rows as equations. A slack cone has no rows. The others are bent: with
u = t1 / |t1| for the tail t1, a norm has the multiplier radius u, and a cone lambda (-1, u) with |t1| = t0.
"""

from __future__ import annotations

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.kkt.grouped import Bends
from pmmcli.presolve.standard_form import TINY, Iterate, StandardForm


class CurvedFace:
    def __init__(self, form: StandardForm, iterate: Iterate) -> None:
        """Each group's kind follows from where y + t lies, beside its set."""
        self.form = form
        groups = form.groups
        y = form.multipliers(iterate)
        pushed = y + np.where(form.widths < np.inf, form.widths, 1) * (form.offsets(iterate.x) - form.softness * y)
        self.holding = form.is_inside(pushed) & ~form.is_box
        first = form.first_hinge + groups.first
        is_slack = groups.is_cone & (form.project(pushed)[first] == 0)
        self.is_bent = ~(self.holding[first] | is_slack)
        self.slack_rows = form.constraints + groups.rows[groups.spread(is_slack)]
        self.bent_rows = form.constraints + groups.rows[groups.spread(self.is_bent)]
        self.first, self.sizes, self.is_cone = (
            part[self.is_bent] for part in (groups.first, groups.sizes, groups.is_cone)
        )
        self.heads = (np.cumsum(self.sizes) - self.sizes)[self.is_cone]  # among the bent rows

    def linearise(self, Rx: Vector, y: Vector) -> tuple[Vector, Vector]:
        """Writes the multipliers of the bent rows, and returns their right sides and their deltas."""
        form = self.form
        t = Rx[form.hinges] - form.kink
        lengths = form.groups.lengths(t)[self.is_bent] + TINY
        weights = np.where(self.is_cone, np.maximum(-y[form.hinges][self.first], TINY), form.hinge_terms.hi[self.first])
        self.direction = t[self.bent_rows - form.constraints] / np.repeat(lengths, self.sizes)
        self.direction[self.heads] = -1
        y[self.bent_rows] = np.repeat(weights, self.sizes) * self.direction
        sides = np.zeros(len(self.bent_rows))
        sides[self.heads] = (lengths - t[self.first])[self.is_cone]
        delta = np.repeat(lengths / weights, self.sizes)
        delta[self.heads] = 0
        return sides, delta

    def bend(self, bends: Bends) -> None:
        """Writes those of the last linearisation."""
        bends.direction[self.bent_rows] = self.direction
        bends.share[:] = ~self.is_bent
        bends.tilt[:] = -1.0 * (self.is_bent & self.form.groups.is_cone)
