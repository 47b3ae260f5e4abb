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
from pmmcli.linalg.matrix import Dense, Matrix
from pmmcli.linalg.operators import Mirrored, stack
from pmmcli.linalg.system import System
from pmmcli.methods.schedules import Patience
from pmmcli.monitor import Monitor
from pmmcli.prepare.saddle import Iterate, Saddle
from pmmcli.problem import Vector

MAX_STEPS = 50  # on one subproblem


def fits(saddle: Saddle) -> bool:
    """Whether the problem is a CVaR regression, as its model builds it."""
    return isinstance(saddle.R, Mirrored) and saddle.n > 1


def dual_alm(saddle: Saddle, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    """Algorithm 1."""
    data = Regression(saddle, monitor)
    penalties, (u, x, z) = Penalties(data, start, monitor.settings.as_published), data.enter(start)
    while not penalties.patience.is_over:
        monitor.count("pmm")
        at, steps = _newton(Subproblem(data, penalties, u, x, z), monitor)  # (11)
        u, x, z = at.u, at.x, at.z
        penalties.advance(at, steps)
        yield data.leave(at, penalties)


def _newton(problem: Subproblem, monitor: Monitor) -> tuple[Trial, int]:
    """Algorithm 2. The arguments of both proximal maps follow u by increments."""
    data, penalties, steps = problem.data, problem.penalties, 0
    at = problem.first()
    while not penalties.is_solved(at, steps):
        monitor.count("ssn")
        du = problem.direction(at)  # (14)
        dv, dw, slope = penalties.sigma * du, -penalties.rho * data.AT.dot(du), at.gradient @ du
        if not slope < 0:
            break
        smooth = 1 / penalties.rho, slope, du @ du / penalties.eta, penalties.search_accuracy
        t = _knorm.line_search(at.v, dv, data.k, penalties.sigma, at.level, at.w, dw, problem.thresholds, *smooth)
        at, steps = problem.at(at.u + t * du, at.v + t * dv, at.w + t * dw, at.level, -slope), steps + 1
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
    """The data of a saddle form whose rows are a design and its mirror image; x keeps the saddle's scale."""

    def __init__(self, saddle: Saddle, monitor: Monitor) -> None:
        R = saddle.R
        assert isinstance(R, Mirrored)
        self.width, self.level_unit, cost = saddle.width, R.c[-1] * R.r[0], saddle.width[0]
        self.AT = R.X.transposed().scaled(R.c[:-1], np.full(R.N, R.r[0]))
        self.b, self.k = saddle.kink[: R.N] * R.r[0] / R.r[: R.N], saddle.c[-1] / (cost * self.level_unit)
        self.c, self.D = saddle.c[:-1] / cost, saddle.D[:-1] / cost
        self.system = System(np.zeros(R.N), None, self.AT, monitor.settings, monitor, inexact=True)  # the latest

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
        self.data, self.penalties, self.u, self.x, self.z = data, penalties, u, x, z
        self.thresholds = penalties.rho * data.D

    def first(self) -> Trial:
        w = self.x - self.penalties.rho * (self.data.AT.dot(self.u) + self.data.c)
        return self.at(self.u, self.z + self.penalties.sigma * self.u, w, 0.0, np.inf)

    def at(self, u: Vector, v: Vector, w: Vector, level: float, decrement: float) -> Trial:
        data, (rho, sigma, eta) = self.data, (self.penalties.rho, self.penalties.sigma, self.penalties.eta)
        projected, level = _knorm.project(v, data.k, sigma, level)
        x = w - np.minimum(np.maximum(w, -self.thresholds), self.thresholds)
        z = np.copysign(np.maximum(np.minimum(abs(v), level), abs(v) - sigma), v)
        du, dx, dz = u - self.u, x - self.x, z - self.z
        gradient = z - data.AT.tdot(x) + data.b + du / eta  # (13)
        moved = du @ du / eta + dx @ dx / rho + dz @ dz / sigma
        return Trial(u, v, w, x, z, projected / sigma, level, gradient, moved, decrement)

    def direction(self, at: Trial) -> Vector:
        """W is the identity on the entries projected to an end, and ss'/|F| on the rest, F, if the l1 bound holds."""
        penalties, size = self.penalties, abs(at.projected)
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
        self.as_published, self.rounds, self.patience = as_published, 0, Patience(25)
        self.search_accuracy = 0.9 if as_published else 0.1
        if as_published:
            self.rho = self.sigma = self._tau = 1e-4 * abs(data.AT.dot(data.b)).max() / (data.D.max() or 1.0) or 1.0
            self.eta = 1.0
        else:
            self._spread, self._weight = abs(data.b).mean() or 1.0, min(max(data.D.mean(), 1e-6), 1)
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
