"""One subproblem of dual-alm. With the centre (u_t, x_t, z_t), it has

gradient   z - Ax + b + (u - u_t)/eta,    x = prox(x_t - rho (A'u + c)),   z = prox(z_t + sigma u)
Hessian    rho A_J A_J' + sigma W + I/eta,    J = the features that are off their kinks and bounds.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

import pmmcli.methods.dual_alm._knorm as _knorm
from pmmcli.core.arrays import Vector, clip
from pmmcli.linalg.matrix import Dense, Matrix
from pmmcli.linalg.operators import stack
from pmmcli.methods.dual_alm.parameters import LineSearch
from pmmcli.methods.dual_alm.regression import Regression


class Trial(NamedTuple):
    u: Vector
    v: Vector  # z_t + sigma u
    w: Vector  # x_t - rho (A'u + c)
    x: Vector
    z: Vector
    projected: Vector  # of the samples' v/sigma on the dual ball
    level: float  # the k-th largest |z|
    miss: Vector  # z - Ax + b
    gradient: Vector
    moved: float  # the squared distance from the centre, in the metric of the penalties


class Schedule(Protocol):
    rho: float
    sigma: float
    eta: float

    def is_solved(self, at: Trial, decrement: float) -> bool: ...


class Subproblem:
    """The arguments of both proximal maps follow u by increments."""

    def __init__(
        self, data: Regression, schedule: Schedule, u: Vector, x: Vector, z: Vector, slack_step: float
    ) -> None:
        self.data = data
        self.rho = schedule.rho
        self.sigma = schedule.sigma
        self.eta = schedule.eta
        self.u = u
        self.x = x
        self.z = z
        self.thresholds = self.rho * data.D
        self.sigmas = np.repeat([self.sigma, slack_step * self.sigma], [data.samples, len(data.lower)])

    def centre(self) -> Trial:
        w = self.x - self.rho * (self.data.AT.dot(self.u) + self.data.c)
        return self._at(self.u, self.z + self.sigmas * self.u, w, 0.0)

    def hessian(self, at: Trial) -> tuple[Vector, Matrix, Vector]:
        """As diag(h) + G' Delta^-1 G: h, G and Delta.

        W is the identity on the samples projected to an end, and ss'/|F| on the rest, F, if the l1 bound holds.
        """
        data = self.data
        size = abs(at.projected)
        free = (size < 1) & ((size > 0) | (at.level == 0))
        active = np.flatnonzero((abs(at.w) >= self.thresholds) & (data.lb < at.x) & (at.x < data.ub))
        G = data.AT.take_rows(active)
        delta = np.full(len(active), 1 / self.rho)
        if at.level > 0 and free.any():
            signs = np.append(np.where(free, np.sign(at.v[: data.samples]), 0), np.zeros(len(data.lower)))
            G = stack([G, Dense(signs[None])])
            delta = np.append(delta, np.count_nonzero(free) / self.sigma)
        binding = at.z[data.samples :] != at.v[data.samples :]
        return 1 / self.eta + np.where(np.append(free, binding), 0, self.sigmas), G, delta

    def line_search(self, at: Trial, du: Vector, search: LineSearch) -> Trial:
        data = self.data
        N = data.samples
        dv = self.sigmas * du
        dw = -self.rho * data.AT.dot(du)
        residuals = _knorm.Residuals(at.v[:N], dv[:N], data.k, self.sigma, at.level)
        features = _knorm.Separable(at.w, dw, self.thresholds, data.lb, data.ub, 1 / self.rho)
        constraints = _knorm.Separable(
            at.v[N:], dv[N:], np.zeros(len(dv) - N), data.lower, data.upper, 1 / self.sigmas[-1]
        )
        t = _knorm.line_search(residuals, features, constraints, at.gradient @ du, du @ du / self.eta, *search)
        return self._at(at.u + t * du, at.v + t * dv, at.w + t * dw, at.level)

    def _at(self, u: Vector, v: Vector, w: Vector, level: float) -> Trial:
        data = self.data
        samples, constraints = np.split(v, [data.samples])
        projected, level = _knorm.project(samples, data.k, self.sigma, level)
        x = clip(w - clip(w, -self.thresholds, self.thresholds), data.lb, data.ub)
        residuals = np.copysign(np.maximum(np.minimum(abs(samples), level), abs(samples) - self.sigma), samples)
        z = np.append(residuals, clip(constraints, data.lower, data.upper))
        du = u - self.u
        dx = x - self.x
        dz = z - self.z
        miss = z - data.AT.tdot(x) + data.b
        moved = du @ du / self.eta + dx @ dx / self.rho + dz @ (dz / self.sigmas)
        return Trial(u, v, w, x, z, projected / self.sigma, level, miss, miss + du / self.eta, moved)  # (13)
