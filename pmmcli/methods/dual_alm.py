"""N-ALM of [RISK]: a proximal augmented Lagrangian method on the dual of

    minimise  ||z||_(k) + ||Dx||_1 + c'x    subject to  Ax - z = b.

Its Newton steps are in the sample space, with only the active features. The subproblem at (u_t, x_t, z_t) has

    gradient   z - Ax + b + (u - u_t)/eta,    x = soft(x_t - rho (A'u + c)),   z = prox(z_t + sigma u)
    Hessian    rho A_J A_J' + sigma W + I/eta.

The paper has rho = sigma and eta = sigma/tau.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import pmmcli.methods._knorm as _knorm
from pmmcli.core.monitor import Monitor
from pmmcli.core.problem import Vector
from pmmcli.linalg.matrix import Dense, Matrix
from pmmcli.linalg.operators import Mirrored, stack
from pmmcli.linalg.system import KKTSolver
from pmmcli.methods.schedules import Patience
from pmmcli.prepare.saddle import Iterate, StandardForm

MAX_STEPS = 50  # on one subproblem


def fits(form: StandardForm) -> bool:
    """Whether the problem is a CVaR regression, as its model builds it."""
    return isinstance(form.R, Mirrored) and form.n > 1


def dual_alm(form: StandardForm, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    """Algorithm 1."""
    data = Regression(form, monitor)
    penalties = Penalties(data, start, monitor.settings.as_published)
    u, x, z = data.enter(start)
    while not penalties.patience.is_over:
        monitor.count("pmm")
        at, steps = _newton(Subproblem(data, penalties, u, x, z), monitor)  # (11)
        u = at.u
        x = at.x
        z = at.z
        penalties.advance(at, steps)
        yield data.leave(at, penalties)


def _newton(problem: Subproblem, monitor: Monitor) -> tuple[Trial, int]:
    """Algorithm 2. The arguments of both proximal maps follow u by increments."""
    data = problem.data
    penalties = problem.penalties
    steps = 0
    at = problem.first()
    while not penalties.is_solved(at, steps):
        monitor.count("ssn")
        du = problem.direction(at)  # (14)
        dv = penalties.sigma * du
        dw = -penalties.rho * data.AT.dot(du)
        slope = at.gradient @ du
        if not slope < 0:
            break
        smooth = 1 / penalties.rho, slope, du @ du / penalties.eta, penalties.search_accuracy
        t = _knorm.line_search(at.v, dv, data.k, penalties.sigma, at.level, at.w, dw, problem.thresholds, *smooth)
        at = problem.at(at.u + t * du, at.v + t * dv, at.w + t * dw, at.level, -slope)
        steps = steps + 1
    return at, steps


class Trial(NamedTuple):
    u: Vector
    v: Vector  # z_t + sigma u
    w: Vector  # x_t - rho (A'u + c)
    x: Vector
    z: Vector
    projected: Vector  # of v/sigma on the dual ball
    level: float  # the k-th largest |z|
    gradient: Vector
    moved: float  # the squared distance from the centre, in the metric of the penalties
    decrement: float  # of the last step


class Regression:
    """The data of a form form whose rows are a design and its mirror image; x keeps the form's scale."""

    def __init__(self, form: StandardForm, monitor: Monitor) -> None:
        R = form.R
        assert isinstance(R, Mirrored)
        self.width = form.width
        self.level_unit = R.c[-1] * R.r[0]
        cost = form.width[0]
        self.AT = R.X.transposed().scaled(R.c[:-1], np.full(R.N, R.r[0]))
        self.b = form.kink[: R.N] * R.r[0] / R.r[: R.N]
        self.k = form.c[-1] / (cost * self.level_unit)
        self.c = form.c[:-1] / cost
        self.D = form.D[:-1] / cost
        self.system = KKTSolver(np.zeros(R.N), None, self.AT, monitor.settings, monitor, inexact=True)  # the latest

    def enter(self, start: Iterate | None) -> tuple[Vector, Vector, Vector]:
        if start is None:
            return np.zeros(len(self.b)), np.zeros(len(self.c)), np.zeros(len(self.b))
        upper, lower = np.split(start.y / self.width, 2)
        return upper - lower, start.x[:-1], self.AT.tdot(start.x[:-1]) - self.b

    def leave(self, at: Trial, penalties: Penalties) -> Iterate:
        """u itself is handed on: its projection differs by little, but enough to spoil A'u."""
        y = self.width * np.maximum(np.concatenate([at.u, -at.u]), 0)
        return Iterate(np.append(at.x, at.level / self.level_unit), y, {"beta": penalties.eta, "rho": penalties.rho})


class Subproblem:
    def __init__(self, data: Regression, penalties: Penalties, u: Vector, x: Vector, z: Vector) -> None:
        self.data = data
        self.penalties = penalties
        self.u = u
        self.x = x
        self.z = z
        self.thresholds = penalties.rho * data.D

    def first(self) -> Trial:
        w = self.x - self.penalties.rho * (self.data.AT.dot(self.u) + self.data.c)
        return self.at(self.u, self.z + self.penalties.sigma * self.u, w, 0.0, np.inf)

    def at(self, u: Vector, v: Vector, w: Vector, level: float, decrement: float) -> Trial:
        data = self.data
        rho, sigma, eta = (self.penalties.rho, self.penalties.sigma, self.penalties.eta)
        projected, level = _knorm.project(v, data.k, sigma, level)
        x = w - np.minimum(np.maximum(w, -self.thresholds), self.thresholds)
        z = np.copysign(np.maximum(np.minimum(abs(v), level), abs(v) - sigma), v)
        du = u - self.u
        dx = x - self.x
        dz = z - self.z
        gradient = z - data.AT.tdot(x) + data.b + du / eta  # (13)
        moved = du @ du / eta + dx @ dx / rho + dz @ dz / sigma
        return Trial(u, v, w, x, z, projected / sigma, level, gradient, moved, decrement)

    def direction(self, at: Trial) -> Vector:
        """W is the identity on the entries projected to an end, and ss'/|F| on the rest, F, if the l1 bound holds."""
        penalties = self.penalties
        size = abs(at.projected)
        free = (size < 1) & ((size > 0) | (at.level == 0))
        active = np.flatnonzero(abs(at.w) >= self.thresholds)
        G: Matrix = self.data.AT.take_rows(active)
        delta = np.full(len(active), 1 / penalties.rho)
        if at.level > 0 and free.any():
            G = stack([G, Dense(np.where(free, np.sign(at.v), 0)[None])])
            delta = np.append(delta, np.count_nonzero(free) / penalties.sigma)
        system = self.data.system = self.data.system.with_matrix(G)
        system.update(1 / penalties.eta + np.where(free, 0, penalties.sigma), delta)
        return system.descend(at.gradient, 1e-2)


class Penalties:
    """Ours make sigma u comparable to the residuals, and rho D to the coefficients."""

    def __init__(self, data: Regression, start: Iterate | None, as_published: bool) -> None:
        self.as_published = as_published
        self.rounds = 0
        self.patience = Patience(25)
        self.search_accuracy = 0.9 if as_published else 0.1
        if as_published:
            self.rho = self.sigma = self._tau = 1e-4 * abs(data.AT.dot(data.b)).max() / (data.D.max() or 1.0) or 1.0
            self.eta = 1.0
        else:
            self._spread = abs(data.b).mean() or 1.0
            self._weight = min(max(data.D.mean(), 1e-6), 1)
            self._set(start.penalties.get("beta", 200 / self._spread) if start else 2 / self._spread)

    def _set(self, eta: float) -> None:
        self.eta = min(eta, 1e8)
        self.sigma = min(0.05 * self.eta * self._spread**2, 1e6)
        self.rho = 2 * self.sigma / self._weight

    def is_solved(self, at: Trial, steps: int) -> bool:
        if steps in (0, MAX_STEPS):
            return steps > 0
        if not self.as_published:
            return self.eta * (at.gradient @ at.gradient) <= at.moved or at.decrement <= 1e-6 * at.moved
        epsilon = (self.rounds + 1) ** -1.2
        allowed = min(epsilon, min(epsilon, 0.5) * np.sqrt(self.sigma * at.moved))  # (A) and (B)
        return bool(np.linalg.norm(at.gradient) <= min(allowed * min(np.sqrt(self._tau), 1) / self.sigma, 1))

    def advance(self, at: Trial, steps: int) -> None:
        self.rounds += 1
        growth = 4 if steps <= 8 else 2 if steps < 25 else 1
        if self.as_published:
            self.rho = self.sigma = min(max(np.sqrt(growth), 1.1) * self.sigma, 1e7)
            self._tau = max(self._tau / np.sqrt(growth), 1e-4)
            self.eta = self.sigma / self._tau
        else:
            self._set(growth * self.eta)
        self.patience.observe(at.moved / self.eta)
