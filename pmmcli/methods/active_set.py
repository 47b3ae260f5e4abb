"""The active-set method of [AS]: a proximal method of multipliers, with semismooth Newton steps on each subproblem.

With the centre (x_k, y_k) and u = y_k + beta (Sx - kink), the subproblem phi has

    gradient   c + Qx + grad f + (x - x_k)/rho + S' clip(u, lo, hi)
    Hessian    Q + hess f + I/rho + S_F' beta S_F,    F = the terms with u inside their box.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pmmcli.linalg.system import System
from pmmcli.methods._envelope import Envelope
from pmmcli.methods.schedules import Progress, PublishedSchedule, Schedule, TunedSchedule
from pmmcli.monitor import Monitor
from pmmcli.prepare.saddle import Iterate, Saddle
from pmmcli.problem import Vector


def active_set(saddle: Saddle, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    """Algorithm PD-PMM."""
    schedule = (PublishedSchedule if monitor.settings.as_published else TunedSchedule)(saddle, start, monitor.settings)
    system = saddle.system(monitor, inexact=True)
    envelope = Envelope(saddle.terms, saddle.m + saddle.n)
    (x, y), (_, _, lo, hi) = schedule.start, saddle.terms
    while not schedule.exhausted:
        monitor.count("pmm")
        beta = schedule.beta * schedule.weights
        u = y + beta * saddle.offsets(x)
        envelope.load(u, beta)
        x, progress = _newton(saddle, envelope, x, y, system, schedule, monitor)  # (2.3)
        y = np.minimum(np.maximum(u, lo), hi)  # (2.4), (2.5)
        schedule.advance(progress)  # (2.6)
        penalties = {"beta": schedule.beta, "rho": schedule.rho}
        yield Iterate(saddle.snapped(x, (lo < u) & (u < hi)), progress.totals[: saddle.m], penalties)


def _newton(
    saddle: Saddle, envelope: Envelope, centre: Vector, y: Vector, system: System, schedule: Schedule, monitor: Monitor
) -> tuple[Vector, Progress]:
    """Algorithm SSN. u follows x by increments, which keeps the rounding error of beta Sx out of the gradient."""
    x, m, proximal = centre, saddle.m, 1 / schedule.rho
    s = saddle.R.dot(x)[saddle.smooth] if saddle.loss else np.zeros(0)
    totals, weights, moved = envelope.project(y)
    saddle.with_loss(s, totals, weights)
    progress = Progress(saddle.c + saddle.Q_dot(x) + saddle.S_tdot(totals), totals, moved)
    while not schedule.is_solved(progress):
        monitor.count("ssn")
        rows = np.flatnonzero(weights[:m] != 0)
        system.update(proximal + weights[m:], 1 / weights[rows], rows, pinned=weights[m:] != 0)
        dx = system.descend(progress.gradient, schedule.accuracy)
        ds, curved = saddle.S_dot(dx), saddle.Q_dot(dx) + proximal * dx
        slope = progress.gradient @ dx
        bend = weights[saddle.smooth] @ ds[saddle.smooth] ** 2
        t, crossed = schedule.step(envelope, ds, slope, dx @ curved + bend, progress) if slope < 0 else (0.0, 0)
        t = saddle.loss.damped(s, ds[saddle.smooth], t, slope) if saddle.loss else t
        x, s = x + t * dx, s + t * ds[saddle.smooth]
        envelope.move(ds, t)
        totals, weights, moved = envelope.project(y)
        saddle.with_loss(s, totals, weights)
        progress = Progress(
            gradient=progress.gradient + t * curved + saddle.S_tdot(totals - progress.totals),
            totals=totals,
            dual_move=moved,
            primal_move=proximal * (x - centre) @ (x - centre),
            steps=progress.steps + 1,
            decrement=-slope,
            length=t,
            settled=not crossed and system.was_exact and saddle.is_quadratic,
        )
    return x, progress
