"""The part of a polished face that norms and cones give.

A norm at zero, or a cone at its apex, holds its rows as equations. A slack cone has no rows. The others are bent: with
u = t1 / |t1| for the tail t1, a norm has the multiplier radius u, and a cone lambda (-1, u) with |t1| = t0.
"""

from __future__ import annotations

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.kkt.grouped import Bends
from pmmcli.presolve.standard_form import TINY, Iterate, StandardForm
from pmmcli.solver._polish import CLEAR, SIZE_POWER

ROUNDING = 1e-13  # of its size: a vector with less room is on the boundary of its set


class CurvedFace:
    def __init__(self, form: StandardForm, iterate: Iterate, before: Iterate | None) -> None:
        """A group is held or slack by the rule that `ActiveSet` has for a box."""
        self.form = form
        ratios = _ratios(form, iterate)
        is_small = ratios < 1
        if before and before.barrier and iterate.barrier:
            earlier = _ratios(form, before)
            is_unclear = (ratios > 1 / CLEAR) & (ratios < CLEAR) & (earlier > 0) & (earlier < np.inf)
            is_small = np.where(is_unclear, ratios ** (1 + SIZE_POWER) < earlier, is_small)
        self._take(is_small[0], is_small[1] & ~is_small[0])

    def _take(self, is_held: Vector, is_slack: Vector) -> None:
        form = self.form
        groups = form.groups
        self._kinds = is_held, is_slack
        self._has_crossed = np.zeros(len(groups), bool)
        self.direction = np.zeros(0)
        self.holding = np.zeros(len(form.is_box), bool)
        self.holding[form.first_hinge + groups.rows] = groups.spread(is_held)
        self.is_bent = ~(is_held | is_slack)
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
        before = self.direction
        self.direction = t[self.bent_rows - form.constraints] / np.repeat(lengths, self.sizes)
        self.direction[self.heads] = -1
        if len(before):
            turns = np.add.reduceat(before * self.direction, np.cumsum(self.sizes) - self.sizes)
            self._has_crossed[self.is_bent] |= (turns < 0) & ~self.is_cone
        y[self.bent_rows] = np.repeat(weights, self.sizes) * self.direction
        sides = np.zeros(len(self.bent_rows))
        sides[self.heads] = (lengths - t[self.first])[self.is_cone]
        delta = np.repeat(lengths / weights, self.sizes)
        delta[self.heads] = 0
        return sides, delta

    def revise(self) -> int:
        """A norm that a step has taken through zero belongs there. Returns how many did."""
        is_held, is_slack = self._kinds
        if changes := int(self._has_crossed.sum()):
            self._take(is_held | self._has_crossed, is_slack)
        return changes

    def bend(self, bends: Bends) -> None:
        """Writes those of the last linearisation."""
        bends.direction[self.bent_rows] = self.direction
        bends.share[:] = ~self.is_bent
        bends.tilt[:] = -1.0 * (self.is_bent & self.form.groups.is_cone)


def _ratios(form: StandardForm, iterate: Iterate) -> Vector:
    """For each group: the size of t over the room that y has in its set, and for a cone the size of y over t's room."""
    groups = form.groups
    y = iterate.y[form.hinges]
    t = form.offsets_of_hinges(iterate.x) - form.hinge_terms.softness * y
    y_length, t_length = groups.lengths(y), groups.lengths(t)
    radius = np.where(groups.is_cone, -y[groups.first], form.hinge_terms.hi[groups.first])
    head = t[groups.first] * groups.is_cone
    sizes = np.array([np.where(groups.is_cone, abs(head) + t_length, 2 * radius * t_length), radius + y_length])
    rooms = np.array([radius - y_length, head - t_length])
    return np.where(rooms > ROUNDING * np.array([radius, abs(head)]), sizes / rooms, np.inf)
