"""The active-set method of [AS]: a proximal method of multipliers, with semismooth Newton steps on each subproblem.

With the centre (x_k, y_k) and u = y_k + beta (Sx - kink), the subproblem phi has

    gradient   c + Qx + grad f + (x - x_k)/rho + S' clip(u, lo, hi)
    Hessian    Q + hess f + I/rho + S_F' beta S_F,    F = the terms with u inside their box.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pmmcli.core.monitor import Monitor
from pmmcli.core.problem import Vector
from pmmcli.linalg.system import KKTSolver
from pmmcli.methods._envelope import Envelope
from pmmcli.methods.schedules import Progress, PublishedSchedule, Schedule, TunedSchedule
from pmmcli.prepare.saddle import Iterate, StandardForm


def active_set(form: StandardForm, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    """Algorithm PD-PMM."""
    schedule = (PublishedSchedule if monitor.settings.as_published else TunedSchedule)(form, start, monitor.settings)
    system = form.system(monitor, inexact=True)
    envelope = Envelope(form.terms, form.m + form.n)
    x, y = schedule.start
    _, _, lo, hi = form.terms
    while not schedule.exhausted:
        monitor.count("pmm")
        beta = schedule.beta * schedule.weights
        u = y + beta * form.offsets(x)
        envelope.load(u, beta)
        x, progress = _newton(form, envelope, x, y, system, schedule, monitor)  # (2.3)
        y = np.minimum(np.maximum(u, lo), hi)  # (2.4), (2.5)
        schedule.advance(progress)  # (2.6)
        penalties = {"beta": schedule.beta, "rho": schedule.rho}
        yield Iterate(form.snapped(x, (lo < u) & (u < hi)), progress.totals[: form.m], penalties)


def _newton(
    form: StandardForm,
    envelope: Envelope,
    centre: Vector,
    y: Vector,
    system: KKTSolver,
    schedule: Schedule,
    monitor: Monitor,
) -> tuple[Vector, Progress]:
    """Algorithm SSN. u follows x by increments, which keeps the rounding error of beta Sx out of the gradient."""
    x = centre
    m = form.m
    proximal = 1 / schedule.rho
    s = form.R.dot(x)[form.smooth] if form.loss else np.zeros(0)
    totals, weights, moved = envelope.project(y)
    form.with_loss(s, totals, weights)
    progress = Progress(form.c + form.Q_dot(x) + form.S_tdot(totals), totals, moved)
    while not schedule.is_solved(progress):
        monitor.count("ssn")
        rows = np.flatnonzero(weights[:m] != 0)
        system.update(proximal + weights[m:], 1 / weights[rows], rows, pinned=weights[m:] != 0)
        dx = system.descend(progress.gradient, schedule.accuracy)
        ds = form.S_dot(dx)
        curved = form.Q_dot(dx) + proximal * dx
        slope = progress.gradient @ dx
        bend = weights[form.smooth] @ ds[form.smooth] ** 2
        t, crossed = schedule.step(envelope, ds, slope, dx @ curved + bend, progress) if slope < 0 else (0.0, 0)
        t = form.loss.damped(s, ds[form.smooth], t, slope) if form.loss else t
        x = x + t * dx
        s = s + t * ds[form.smooth]
        envelope.move(ds, t)
        totals, weights, moved = envelope.project(y)
        form.with_loss(s, totals, weights)
        progress = Progress(
            gradient=progress.gradient + t * curved + form.S_tdot(totals - progress.totals),
            totals=totals,
            dual_move=moved,
            primal_move=proximal * (x - centre) @ (x - centre),
            steps=progress.steps + 1,
            decrement=-slope,
            length=t,
            settled=not crossed and system.was_exact and form.is_quadratic,
        )
    return x, progress
