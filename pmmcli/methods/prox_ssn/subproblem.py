"""One subproblem of prox-ssn, as an equation.

With r = c + Qx + grad f + S'y + (x - x_k)/rho and e = Sx - kink - softness y - (y - y_k)/beta, it is (3.1):

    F(x, y) = (x - soft(x - zeta r, zeta D),  y - clip(y + kappa e, lo, hi)) = 0,

where y holds the multipliers of the terms other than the l1 term. For a bound, kappa = beta gives the paper's form.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.kkt.matrix import PINNED
from pmmcli.kkt.solver import KKTSolver
from pmmcli.methods.prox_ssn.schedules import Schedule
from pmmcli.presolve.standard_form import StandardForm


class Residual(NamedTuple):
    x: Vector
    y: Vector
    force: Vector  # r, plus the subgradient of the l1 term that the proximal map takes
    e: Vector
    projected: Vector  # clip(y + kappa e)
    zero: Vector  # whether the proximal map sends each variable to zero
    inside: Vector  # whether each multiplier is inside its box
    curvature: Vector  # of the loss, by row of S
    merit: float  # (3.4)


class Subproblem:
    """`form` is without the l1 term, whose weights are D. (x, y) is the proximal centre."""

    def __init__(self, form: StandardForm, D: Vector, x: Vector, y: Vector, schedule: Schedule) -> None:
        self.form = form
        self.D = D
        self.x = x
        self.y = y
        self.rho, self.beta, self.zeta, self.kappa, self.x_weights, self.y_weights = schedule.steps(form, x)
        self.hinges = form.widths < np.inf
        self.stiffness = 1 + self.beta * form.softness
        self.kappa = self.kappa / self.stiffness

    def residual(self, x: Vector, y: Vector) -> Residual:
        form = self.form
        at, kink, lo, hi = form.terms
        Sx = form.S_dot(x)
        offsets = Sx.take(at) - kink
        y = np.where(self.hinges, np.clip((self.y + self.beta * offsets) / self.stiffness, lo, hi), y)  # these follow x
        totals, curvature = form.with_loss(Sx[form.smooth], form.total(y), np.zeros(len(Sx)))
        r = form.c + form.Q_dot(x) + form.S_tdot(totals) + (x - self.x) / self.rho
        e = offsets - form.softness * y - (y - self.y) / self.beta
        argument = x / self.zeta - r
        force = r + np.clip(argument, -self.D, self.D)
        u = y + self.kappa * e
        projected = np.clip(u, lo, hi)
        inside = (lo < u) & (u < hi)  # (3.6)
        merit = self.x_weights @ force**2 + self.y_weights @ np.where(inside, e, (projected - y) / self.kappa) ** 2
        return Residual(x, y, force, e, projected, abs(argument) < self.D, inside, curvature, merit)

    def direction(self, at: Residual, kkt: KKTSolver, refinement: float | None) -> tuple[Vector, Vector]:
        """Variables at the kink go to zero, and clipped multipliers to their ends; the system gives the rest."""
        form = self.form
        m = form.m
        known_dx = np.where(at.zero, -at.x, 0)
        known_dy = np.where(at.inside, 0, at.projected - at.y)
        beta = np.where(at.inside, self.beta / self.stiffness, 0)
        weights = form.total(beta) + at.curvature
        forces = form.total(beta * at.e) + weights * form.S_dot(known_dx)
        a = -(at.force + form.Q_dot(known_dx) + form.S_tdot(form.total(known_dy)) + forces[m:])
        a[at.zero] = 0
        rows = np.flatnonzero(weights[:m])
        shift = np.where(at.zero, PINNED, 1 / self.rho + weights[m:])
        kkt.update(shift, 1 / weights[rows], rows, pinned=at.zero | (weights[m:] > 0))
        tolerance = None if refinement is None else self._tolerance(at, rows, refinement)
        dx, d_rows = kkt.solve(a, -forces[rows] / weights[rows], tolerance)
        dx = np.where(at.zero, known_dx, dx)
        changes = np.zeros(len(weights))
        changes[rows] = d_rows
        changes[m:] = weights[m:] * dx + form.total(beta * at.e)[m:]
        return dx, np.where(at.inside, changes.take(form.terms.at), known_dy)

    def _tolerance(self, at: Residual, rows: Vector, share: float) -> Vector:
        """This share of the merit, spread evenly over the equations."""
        scales = np.concatenate([self.x_weights, self.form.total(self.y_weights)[rows] + at.curvature[rows]])
        return share * np.sqrt(at.merit / len(scales) / scales) + np.finfo(float).tiny

    def distances(self, at: Residual) -> tuple[float, float]:
        """Of x and y from the centre, as the squares of the residuals that they cause in the whole problem."""
        return self.x_weights @ ((at.x - self.x) / self.rho) ** 2, self.y_weights @ ((at.y - self.y) / self.beta) ** 2

    def snapped(self, at: Residual) -> Vector:
        return self.form.snapped(np.where(at.zero, 0, at.x), at.inside)
