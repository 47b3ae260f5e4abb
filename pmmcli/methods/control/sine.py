"""The Poisson equation in the basis of sines, in which its stiffness matrix K and its mass matrix M are diagonal."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.problem import Problem
from pmmcli.linalg import machine

FFT_FROM = 200  # nodes a side; below that, two matrix products are as fast


@dataclass(frozen=True)
class SineBasis:
    side: int  # of the square of inner nodes
    h: float
    l2: float

    @cached_property
    def spectra(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of K, of M, and of the Hessian in the control."""
        cosines = np.cos(np.pi * np.arange(1, self.side + 1) / (self.side + 1))
        mass = (2 + cosines) / 3
        stiffness = 2 - 2 * cosines
        K = np.outer(mass, stiffness) + np.outer(stiffness, mass)
        M = self.h**2 * np.outer(mass, mass)
        return K, M, M * (M / K) ** 2 + self.l2 * M

    @cached_property
    def curvature(self) -> float:
        return float(self.spectra[2].max())

    @cached_property
    def condition(self) -> float:
        return self.curvature / float(self.spectra[2].min())

    def sine(self, values: np.ndarray) -> np.ndarray:
        """The transform is its own inverse."""
        square = values.reshape(self.side, self.side)
        if self.side < FFT_FROM:
            return self._sines @ square @ self._sines
        from scipy.fft import dstn  # which takes longer to import than a small problem to solve

        return dstn(square, type=1, norm="ortho", workers=machine.threads())

    @cached_property
    def _sines(self) -> np.ndarray:
        k = np.arange(1, self.side + 1)
        period = 2 * (self.side + 1)
        return np.sqrt(4 / period) * np.sin(2 * np.pi / period * np.arange(period))[np.outer(k, k) % period]


class ReducedControl:
    """The state is K^-1 (b + M u), and the adjoint K^-1 (c_state + M state). All members are spectra."""

    def __init__(self, space: SineBasis, problem: Problem) -> None:
        self.space = space
        self.K, self.M, self.hessian = space.spectra
        self.c_state, c_control, self.b = map(space.sine, (*np.split(problem.c, 2), problem.row_lower))
        idle = self.b / self.K  # the state without a control
        self.linear = c_control + self.M / self.K * (self.c_state + self.M * idle)
        self.gradient_at_zero = space.sine(self.linear).ravel()
        self.constant = problem.c0 + np.vdot(idle, self.c_state + self.M * idle / 2)

    def gradient(self, u: Vector) -> Vector:
        spectrum = self.space.sine(u)
        spectrum *= self.hessian
        spectrum += self.linear
        return self.space.sine(spectrum).ravel()

    def objective(self, u: Vector, gradient: Vector) -> float:
        return float(self.constant + u @ (self.gradient_at_zero + gradient) / 2)

    def point(self, u: Vector) -> tuple[Vector, Vector]:
        """x and y of the whole problem."""
        sine = self.space.sine
        state = (self.b + self.M * sine(u)) / self.K
        return np.append(sine(state), u), sine((self.c_state + self.M * state) / self.K).ravel()
