"""SSN-PMM of [L1]: the l1 term enters by its proximal map, so zeros are exact and leave the Newton system.

With r = c + Qx + grad f + S'y + (x - x_k)/rho and e = Sx - kink - (y - y_k)/beta, a subproblem is the equation (3.1):

    F(x, y) = (x - soft(x - zeta r, zeta D),  y - clip(y + kappa e, lo, hi)) = 0,

where y holds the multipliers of the other terms. For a bound, kappa = beta gives the paper's form.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from pmmcli.core.monitor import Monitor
from pmmcli.core.problem import Vector
from pmmcli.linalg.blocks import PINNED
from pmmcli.linalg.system import KKTSolver
from pmmcli.methods.admm import REPORT_EVERY, admm
from pmmcli.methods.prox_schedules import Outcome, ProxSchedule, PublishedProxSchedule, TunedProxSchedule
from pmmcli.prepare.saddle import Iterate, StandardForm

WARMING_ITERATIONS = 400


def prox_ssn(form: StandardForm, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    """Algorithm PD-PMM."""
    settings = monitor.settings
    if settings.admm_start == "on" or (settings.admm_start == "auto" and settings.as_published and not start):
        start = _warmed(form, start, monitor)
    schedule = (PublishedProxSchedule if settings.as_published else TunedProxSchedule)(form, start, settings)
    start = start or form.cold_start()
    system = form.system(monitor)
    system.krylov_accuracy = schedule.accuracy
    plain = replace(form, D=np.zeros(form.n))
    x = start.x
    y = form.multipliers(start)[~form.l1_terms]
    while not schedule.exhausted:
        monitor.count("pmm")
        subproblem = Subproblem(plain, form.D, x, y, schedule)
        at, outcome = _newton(subproblem, system, schedule, monitor)  # (2.7)
        if schedule.advance(outcome):
            x = at.x
            y = np.clip(at.y, plain.terms.lo, plain.terms.hi)  # (2.8)
        penalties = {"beta": schedule.beta, "rho": schedule.rho}
        yield form.iterate(subproblem.snapped(at), plain.total(y)[: form.m], penalties)


def _warmed(form: StandardForm, start: Iterate | None, monitor: Monitor) -> Iterate | None:
    """ADMM, until three digits stand still. Its one system is factored, as in the paper, if that fits."""
    monitor = monitor.nested(linear_solver="auto")
    for iterate in islice(admm(form, start, monitor), WARMING_ITERATIONS // REPORT_EVERY):
        before = start
        start = iterate
        if before and np.linalg.norm(iterate.x - before.x) <= 1e-3 * np.linalg.norm(iterate.x):
            break
    return start


def _newton(
    problem: Subproblem, system: KKTSolver, schedule: ProxSchedule, monitor: Monitor
) -> tuple[Residual, Outcome]:
    """Algorithm SSN."""
    at = problem.residual(problem.x, problem.y)
    merits = [at.merit]
    length = 1.0
    while not schedule.is_solved(outcome := Outcome(merits, length, *problem.distances(at))):
        monitor.count("ssn")
        dx, dy = problem.direction(at, system)
        length = 1.0  # (3.8)
        trial = problem.residual(at.x + dx, at.y + dy)
        while not schedule.accepts(trial.merit, length, merits):
            length *= schedule.backtrack
            trial = problem.residual(at.x + length * dx, at.y + length * dy)
        at = trial
        merits.append(at.merit)
    return at, outcome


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

    def __init__(self, form: StandardForm, D: Vector, x: Vector, y: Vector, schedule: ProxSchedule) -> None:
        self.form = form
        self.D = D
        self.x = x
        self.y = y
        self.rho = schedule.rho
        self.beta, self.zeta, self.kappa, self.x_weights, self.y_weights = schedule.steps(form, x)
        self.hinges = form.terms.hi - form.terms.lo < np.inf

    def residual(self, x: Vector, y: Vector) -> Residual:
        form = self.form
        at, kink, lo, hi = self.form.terms
        Sx = self.form.S_dot(x)
        offsets = Sx.take(at) - kink
        y = np.where(self.hinges, np.clip(self.y + self.beta * offsets, lo, hi), y)  # these follow x
        totals, curvature = form.with_loss(Sx[form.smooth], form.total(y), np.zeros(len(Sx)))
        r = form.c + form.Q_dot(x) + form.S_tdot(totals) + (x - self.x) / self.rho
        e = offsets - (y - self.y) / self.beta
        push = x / self.zeta - r
        u = y + self.kappa * e
        force = r + np.clip(push, -self.D, self.D)
        projected = np.clip(u, lo, hi)
        inside = (lo < u) & (u < hi)
        merit = self.x_weights @ force**2 + self.y_weights @ np.where(inside, e, (projected - y) / self.kappa) ** 2
        return Residual(x, y, force, e, projected, abs(push) < self.D, inside, curvature, merit)

    def direction(self, at: Residual, system: KKTSolver) -> tuple[Vector, Vector]:
        """Variables at the kink go to zero, and clipped multipliers to their ends; the system gives the rest."""
        form = self.form
        m = self.form.m
        term_row = self.form.terms.at
        known_dx = np.where(at.zero, -at.x, 0)
        known_dy = np.where(at.inside, 0, at.projected - at.y)
        moved = form.S_dot(known_dx)
        beta = np.where(at.inside, self.beta, 0)
        weights = form.total(beta) + at.curvature
        pulls = form.total(beta * at.e) + weights * moved
        a = -(at.force + form.Q_dot(known_dx) + form.S_tdot(form.total(known_dy)) + pulls[m:])
        rows = np.flatnonzero(weights[:m])
        a[at.zero] = 0
        shift = 1 / self.rho + weights[m:]
        system.update(np.where(at.zero, PINNED, shift), 1 / weights[rows], rows, pinned=at.zero | (weights[m:] > 0))
        scales = np.concatenate([self.x_weights, form.total(self.y_weights)[rows] + at.curvature[rows]])
        tolerance = 1e-5 * np.sqrt(at.merit / len(scales) / scales) + 1e-300
        dx, d_rows = system.solve(a, -pulls[rows] / weights[rows], None if system.settings.as_published else tolerance)
        dx = np.where(at.zero, known_dx, dx)
        changes = np.zeros(len(weights))
        changes[rows] = d_rows
        changes[m:] = weights[m:] * dx + form.total(beta * at.e)[m:]
        return dx, np.where(at.inside, changes.take(term_row), known_dy)

    def distances(self, at: Residual) -> tuple[float, float]:
        """Of x and y from the centre, as the squares of the residuals that they cause in the whole problem."""
        return self.x_weights @ ((at.x - self.x) / self.rho) ** 2, self.y_weights @ ((at.y - self.y) / self.beta) ** 2

    def snapped(self, at: Residual) -> Vector:
        return self.form.snapped(np.where(at.zero, 0, at.x), at.inside)
