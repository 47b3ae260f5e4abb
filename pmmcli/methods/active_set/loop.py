"""A proximal method of multipliers, with semismooth Newton steps on each subproblem.

With the centre (x_k, y_k) and u = y_k + beta (Sx - kink), the subproblem phi has

    gradient   c + Qx + grad f + (x - x_k)/rho + S' clip(u, lo, hi)
    Hessian    Q + hess f + I/rho + S_F' beta S_F,    F = the terms with u inside their box.

A soft term adds its softness to 1/beta, so its u and its beta are both divided by 1 + beta softness.
For a norm or a cone, the projection on its set takes the place of clip, and its Jacobian that of F.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import Monitor, Penalties
from pmmcli.kkt.grouped import GroupedSolver
from pmmcli.methods.active_set._envelope import Envelope
from pmmcli.methods.active_set.parameters import Parameters
from pmmcli.methods.active_set.round_envelope import RoundEnvelope
from pmmcli.methods.active_set.schedules import Progress, Schedule, schedule_for
from pmmcli.presolve.standard_form import Iterate, StandardForm

MAX_STEPS = 50  # on one subproblem,
STEPS_A_VARIABLE = 0.25  # and more where it is piecewise quadratic, since a step may find only one active row


def active_set(
    form: StandardForm, start: Iterate | None, monitor: Monitor, parameters: Parameters
) -> Iterator[Iterate]:
    """Algorithm PD-PMM."""
    schedule = schedule_for(form, start, parameters, monitor.settings)
    newton = Newton(form, parameters, schedule, monitor)
    x, y = schedule.start
    while not schedule.exhausted:
        monitor.count("pmm")
        x, u, progress = newton.minimise(x, y)  # (2.3)
        while schedule.restarts(progress):
            x, u, progress = newton.minimise(x, y)
        y = form.project(u)  # (2.4), (2.5)
        schedule.advance(progress, x, y)  # (2.6)
        snapped = form.snapped(x, form.is_inside(u))
        yield Iterate(snapped, progress.totals[: form.m], Penalties(schedule.beta, schedule.rho), schedule.beta)


class Newton:
    """Algorithm SSN. u follows x by increments, which keeps the rounding error of beta Sx out of the gradient."""

    def __init__(self, form: StandardForm, parameters: Parameters, schedule: Schedule, monitor: Monitor) -> None:
        self.form = form
        self.parameters = parameters
        self.schedule = schedule
        self.monitor = monitor
        self.max_steps = parameters.max_newton or MAX_STEPS + (0 if form.groups else STEPS_A_VARIABLE * form.n)
        self.kkt = kkt = form.grouped_solver(monitor, parameters.linear_algebra)
        self.envelope: Any = (
            RoundEnvelope(form, kkt.bends) if isinstance(kkt, GroupedSolver) else Envelope(form.terms, form.m + form.n)
        )

    def minimise(self, centre: Vector, y: Vector) -> tuple[Vector, Vector, Progress]:
        """x and u at the minimiser of the subproblem."""
        form = self.form
        smooth = form.smooth
        proximal = 1 / self.schedule.rho
        x = centre
        u = self._load(x, y)
        s = form.R.dot(x)[smooth] if form.loss else np.zeros(0)
        totals, weights, moved = self._project(s, y)
        progress = Progress(form.c + form.Q_dot(x) + form.S_tdot(totals), totals, moved)
        while not self._is_over(progress):
            self.monitor.count("ssn")
            self.monitor.tick(0)  # the budget may end within a subproblem
            held = None if progress.steps else self._held_model(y, u, progress.gradient, weights)
            dx = self._direction(*held or (progress.gradient, weights))  # (4.3)
            ds = form.S_dot(dx)
            curved = form.Q_dot(dx) + proximal * dx
            slope = progress.gradient @ dx
            t, crossed = self._length(ds, slope, dx @ curved + weights[smooth] @ ds[smooth] ** 2, progress)
            t = form.loss.damped(s, ds[smooth], t, slope) if form.loss else t
            x = x + t * dx
            s = s + t * ds[smooth]
            self.envelope.move(ds, t)
            totals, weights, moved = self._project(s, y)  # (4.2)
            progress = Progress(
                gradient=progress.gradient + t * curved + form.S_tdot(totals - progress.totals),
                totals=totals,
                dual_move=moved,
                primal_move=proximal * (x - centre) @ (x - centre),
                steps=progress.steps + 1,
                is_cut_short=progress.steps + 1 >= self.max_steps,
            )
            if not held:
                progress.decrement = -slope
                progress.length = t
                progress.settled = not crossed and self.kkt.was_exact and form.is_quadratic
        return x, u, progress

    def _load(self, x: Vector, y: Vector) -> Vector:
        beta = self.schedule.beta * self.schedule.weights
        stiffness = 1 + beta * self.form.softness if self.form.hinge_terms.is_soft else 1
        u = (y + beta * self.form.offsets(x)) / stiffness
        self._curvatures = beta / stiffness
        self.envelope.load(u, self._curvatures, beta)
        return u

    def _held_model(self, y: Vector, u: Vector, gradient: Vector, weights: Vector) -> tuple[Vector, Vector] | None:
        """The gradient and the weights if the terms that were active stayed so, where that saves steps.

        New multipliers and penalties push many terms out of their boxes. If fewer stay than there are variables,
        Newton steps would take the others back few at a time.
        """
        form = self.form
        if form.groups or not self.parameters.holds_active_set:
            return None
        is_active = form.is_inside(u)
        pushed = form.is_inside(y) & ~is_active
        if np.count_nonzero(is_active) >= form.n or not pushed.any():
            return None
        excess = np.where(pushed, u - form.project(u), 0)
        return gradient + form.S_tdot(form.total(excess)), weights + form.total(pushed * self._curvatures)

    def _project(self, s: Vector, y: Vector) -> tuple[Vector, Vector, float]:
        """The multiplier and the curvature of each row of S, and how far the multipliers are from the centre."""
        totals, weights, moved = self.envelope.project(y)
        return *self.form.with_loss(s, totals, weights), moved

    def _is_over(self, progress: Progress) -> bool:
        return progress.is_cut_short or progress.length == 0 or self.schedule.is_solved(progress)

    def _direction(self, gradient: Vector, weights: Vector) -> Vector:
        m = self.form.m
        rows = np.flatnonzero(weights[:m] != 0)
        self.kkt.update(1 / self.schedule.rho + weights[m:], 1 / weights[rows], rows, pinned=weights[m:] != 0)
        return self.kkt.descend(gradient, self.parameters.krylov_accuracy)

    def _length(self, ds: Vector, slope: float, curvature: float, progress: Progress) -> tuple[float, int]:
        """The step, and the number of kinks that it crosses. Armijo's rule does not check the first step."""
        armijo = self.parameters.line_search
        if not slope < 0:
            return 0.0, 0
        if armijo is None:
            return self.envelope.line_search(ds, slope, curvature)
        t = armijo.first
        while progress.steps and t > armijo.shortest:
            if not t * slope + t * t * curvature / 2 + self.envelope.excess(ds, t) > armijo.decrease * t * slope:
                break
            t *= armijo.backtrack
        return t, 1
