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

    def linearise(self, Rx: Vector, y: Vector, bends: Bends) -> tuple[Vector, Vector]:
        """Writes the bent rows' multipliers and the bends. Returns the right sides and the deltas of those rows."""
        form = self.form
        groups = form.groups
        t = Rx[form.hinges] - form.kink
        sizes = groups.sizes[self.is_bent]
        first = groups.first[self.is_bent]
        is_cone = groups.is_cone[self.is_bent]
        lengths = groups.lengths(t)[self.is_bent] + TINY
        weights = np.where(is_cone, np.maximum(-y[form.hinges][first], TINY), form.hinge_terms.hi[first])
        heads = (np.cumsum(sizes) - sizes)[is_cone]
        direction = t[self.bent_rows - form.constraints] / np.repeat(lengths, sizes)
        direction[heads] = -1
        y[self.bent_rows] = np.repeat(weights, sizes) * direction
        bends.direction[self.bent_rows] = direction
        bends.share[:] = ~self.is_bent
        bends.tilt[:] = -1.0 * (self.is_bent & groups.is_cone)
        sides = np.zeros(len(direction))
        sides[heads] = (lengths - t[first])[is_cone]
        delta = np.repeat(lengths / weights, sizes)
        delta[heads] = 0
        return sides, delta
