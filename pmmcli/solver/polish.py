"""Polishing: the optimality conditions on the active set, solved as equations.

An active term sits on its kink or limit, and every other has its multiplier at an end of its box. The equations may
have many solutions, so proximal steps find one near the iterate.
"""

from __future__ import annotations

import numpy as np

from pmmcli.core.arrays import Vector, clip
from pmmcli.core.monitor import Monitor
from pmmcli.kkt.grouped import GroupedSolver
from pmmcli.kkt.matrix import PINNED
from pmmcli.kkt.solver import KKTSolver
from pmmcli.linalg._dense import magnitude
from pmmcli.presolve.standard_form import TINY, Iterate, StandardForm
from pmmcli.solver._polish import ActiveSet
from pmmcli.solver.curved_face import CurvedFace

RHO = 1e-8
DELTA = 1e-10
ROUNDS = 3  # of revising the active set
FEW_CHANGES = 10  # a revision with more is no correction but another guess
MAX_STEPS = 12
SLOW = 0.25  # a step that leaves more of the residual is the last
EXACT = 2e-16
ZERO = 1e-14  # of the largest variable
SOLVED = 1e-9  # a larger residual means that the equations have no solution
FREE_FLOPS = 1e9  # that a factor may always take
FLOPS_SHARE = 0.5  # of those that the solve has spent
SMALL_IMAGE = 1024  # pixels, up to which a convolution is stored
FEW_ROWS = 20


class TooCostly(Exception):
    """Polishing would take about as long as the solve."""


def polish(form: StandardForm, iterate: Iterate, before: Iterate | None, monitor: Monitor) -> Iterate | None:
    """None if the active set could not be found. The iterate `before` shows which terms are closing in."""
    if form.structure.image and (form.n > SMALL_IMAGE or form.groups):
        raise TooCostly
    active = ActiveSet(form, form.multipliers(iterate, reach=np.inf), form.S_dot(iterate.x))
    if before and before.barrier and iterate.barrier:
        active.follow_trend(form.multipliers(before, reach=np.inf), form.S_dot(before.x))
    curved = CurvedFace(form, iterate, before) if form.groups else None
    for _ in range(ROUNDS):
        face = Face(form, active, monitor, curved)
        if (point := face.solve(iterate.x, iterate.y)) is None:
            return None
        x, y, g = point
        changes = (curved and curved.revise()) or active.revise(form.S_dot(x), np.concatenate([y, -g]))
        if not changes:
            x[(form.D > 0) & (abs(x) <= ZERO * magnitude(x))] = 0  # the active rows may hold it there, and not its kink
            x = form.snapped(x, curved.holding) if curved else x
            return Iterate(x, form.admissible(y)) if face.error <= SOLVED * (1 + magnitude(x) + magnitude(y)) else None
        if changes > FEW_CHANGES:
            break
    return None


class Face:
    """The equations of one active set."""

    def __init__(self, form: StandardForm, active: ActiveSet, monitor: Monitor, curved: CurvedFace | None) -> None:
        self.form = form
        self.monitor = monitor
        held, self.targets, self.forces, softness = active.by_row()
        held[form.smooth] = True
        self.curved = curved
        if curved:
            held[curved.slack_rows] = False
        self.held = held[: form.m]
        self.pinned = held[form.m :]
        self.rows = self.held.nonzero()[0]
        self.softness = softness[self.rows]
        self.smooth = slice(len(self.rows) - len(form.loss or ()), len(self.rows))
        self.error = np.inf
        self._kkt: KKTSolver | GroupedSolver | None = None

    def solve(self, x: Vector, y: Vector) -> tuple[Vector, Vector, Vector] | None:
        """x, y, and the gradient that the pinned variables must take up."""
        form = self.form
        m = form.m
        rows = self.rows
        x = np.where(self.pinned, self.targets[m:], x)
        y = np.where(self.held, y, self.forces[:m])
        c = form.c + self.forces[m:]
        targets = self.targets[rows]
        delta = DELTA + self.softness
        for steps in range(MAX_STEPS + 1):
            Rx = form.R.dot(x)
            if form.loss:
                y[form.smooth], curvature = form.loss.derivatives(Rx[form.smooth])
                delta[self.smooth] = 1 / (curvature + TINY)
            b = targets - Rx[rows] + self.softness * y[rows]
            b[self.smooth] = 0
            if self.curved:
                places = rows.searchsorted(self.curved.bent_rows)
                b[places], curvatures = self.curved.linearise(Rx, y)
                delta[places] = DELTA + curvatures
            g = c + form.Q_dot(x) + form.R.tdot(y)
            a = np.where(self.pinned, 0, -g)
            before = self.error
            self.error = max(magnitude(a), magnitude(b))
            if not np.isfinite(g).all():
                return None
            if self.error <= EXACT or steps == MAX_STEPS or (steps > 1 and self.error > SLOW * before):
                break
            if not (steps and form.is_quadratic):
                self._factor(delta)
            dx, dy = self._step(a, b)
            x += dx
            y[rows] += dy
        return x, y, g

    def _factor(self, delta: Vector) -> None:
        """An analysed system is masked. Otherwise the face gets a small one of its own."""
        form = self.form
        monitor = self.monitor
        is_masked = form.workspace.analysis is not None or self.curved is not None
        self.free = np.arange(form.n) if is_masked else (~self.pinned).nonzero()[0]
        if self._kkt is None and is_masked:
            self._kkt = form.grouped_solver(monitor)
        elif self._kkt is None:
            R = form.R.sparse() if form.structure.image else form.R
            Q_off = form.Q_off and form.Q_off.take(self.free, self.free)
            G = R.take(self.rows, self.free)
            self._kkt = KKTSolver(form.q[self.free], Q_off, G, monitor.settings, monitor, loss=form.loss)
        if self.curved and isinstance(self._kkt, GroupedSolver):
            self.curved.bend(self._kkt.bends)
        shift = np.where(self.pinned, PINNED, RHO) if is_masked else np.full(len(self.free), RHO)
        budget = max(FREE_FLOPS, FLOPS_SHARE * monitor.own_flops)
        if not self._kkt.update_within(budget, shift, delta, self.rows if is_masked else None):
            raise TooCostly

    def _step(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        assert self._kkt
        dx = np.zeros(len(a))
        dx[self.free], dy = self._kkt.solve(a[self.free], b)
        dx[self.pinned] = 0
        return dx, dy


def project_on_rows(form: StandardForm, iterate: Iterate) -> Iterate | None:
    """Where there are few constraints: the least relative change of x that meets the active ones."""
    if not (form.n and 0 < form.constraints <= FEW_ROWS):
        return None
    x = clip(iterate.x, form.lb, form.ub)
    A = form.R.take_rows(np.arange(form.constraints)).dense()
    miss = clip(A @ x, form.lower, form.upper) - A @ x
    rows = (miss != 0) | (form.lower == form.upper)
    room = np.minimum(np.minimum(x - form.lb, form.ub - x), abs(x) + (form.D == 0) * abs(x).mean())
    weights = np.linalg.lstsq(A[rows] * room @ A[rows].T, miss[rows])[0]
    return Iterate(x + room * (weights @ A[rows]), iterate.y)
