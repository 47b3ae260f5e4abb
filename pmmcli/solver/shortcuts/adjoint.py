"""Semismooth Newton steps on the state y and the adjoint p of a control problem, each by one multigrid cycle.

    c_y + M y - K'p = 0,    K y - M u(p) = b,
    u(p) minimises  (c_u + M p)'u + l2 u'Mu/2 + ||Du||_1  within the bounds.

The steps converge from nearby only, the more so the smaller l2 is. So they start on a coarse grid with a large l2,
which falls as the grid is refined. Anderson's mixing makes up for the lumped masses in a cycle.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from pmmcli.core.arrays import Vector, clip
from pmmcli.core.monitor import Monitor
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import view
from pmmcli.methods.method import Patience
from pmmcli.solver.shortcuts._cycles import Rows, relax_control
from pmmcli.solver.shortcuts.cycles import Mesh
from pmmcli.solver.shortcuts.spectral import GAP_SHARE, allowed_gap

# The coupling (m / K_ii)^2 / l2 is above 1 where the control has layers thinner than a cell.
MOST_COUPLING = 3.0  # on the problem's own grid,
COARSE_COUPLING = 0.3  # and on a coarser one
MOST_FACTORED = 127  # nodes a side
FIRST_L2 = 1e-2
L2_FALL = 4  # from one stage to the next
STAGE_STEPS = 8
STAGE_GAIN = 0.02  # of its first gap, at which a stage ends
WARM_STEPS = 15  # after which a given start is dropped
MOST_STEPS = 100
PATIENCE = 15  # steps without gain
SWEEPS = 3  # for the control
MEMORY = 2  # earlier steps that are mixed in
LENGTHS = (1, 0.4, 0.16, 0.06, 0.02)  # of a step, of which the first that lowers the residual is taken


class Guess(NamedTuple):
    fields: np.ndarray  # y and p
    u: Vector
    residual: np.ndarray
    gap: float


def mesh_for(problem: Problem) -> Mesh | None:
    """None if the cycles would not serve the problem."""
    grid = problem.structure.control_grid if problem.structure else None
    if not (grid and grid.l2 > 0 and grid.serves(problem)):
        return None
    states = np.arange(problem.m)
    K, M = (view(matrix).take(states, states).sparse() for matrix in (problem.A, problem.Q))
    mesh = Mesh(grid.side, K, M)
    return mesh if _least_l2(mesh, MOST_COUPLING) <= grid.l2 and mesh.factored_side <= MOST_FACTORED else None


def points(
    problem: Problem, mesh: Mesh, start: tuple[Vector, Vector] | None, monitor: Monitor
) -> Iterator[tuple[Vector, Vector]]:
    """x and y, whenever the residual is small enough for the test to be worth taking."""
    assert problem.structure and problem.structure.control_grid
    l2 = problem.structure.control_grid.l2
    on_control = (np.array(vector[problem.m :]) for vector in (problem.c, problem.D, problem.lb, problem.ub))
    level = Level(mesh, problem.c[: problem.m], problem.row_lower, *on_control)
    tol = monitor.settings.tol

    def proposals(fields: np.ndarray, u: Vector, most: int) -> Iterator[tuple[Vector, Vector]]:
        allowed = GAP_SHARE * tol
        patience = Patience(PATIENCE)
        for guess in islice(Newton(level, l2, monitor).guesses(fields, u), most):
            patience.observe(guess.gap)
            if patience.is_over:
                return
            if guess.gap <= allowed:
                x = np.append(guess.fields[0], guess.u)
                objective = problem.c0 + x @ (problem.c + view(problem.Q).dot(x) / 2) + level.D @ abs(guess.u)
                if guess.gap <= (enough := allowed_gap(objective, tol)):
                    yield x, guess.fields[1]
                allowed = min(enough, guess.gap / 2)

    if start:
        state, u = np.split(start[0], 2)
        yield from proposals(np.array([state, start[1]]), u, WARM_STEPS)
    yield from proposals(*level.start(l2, monitor), MOST_STEPS)


def _least_l2(mesh: Mesh, coupling: float) -> float:
    return float((mesh.m / mesh.diagonal).max() ** 2 / coupling)


@dataclass(frozen=True)
class Level:
    """The problem on one grid."""

    mesh: Mesh
    c_y: Vector
    b: Vector
    c_u: Vector
    D: Vector
    lb: Vector
    ub: Vector

    def start(self, l2: float, monitor: Monitor) -> tuple[np.ndarray, Vector]:
        """The fields and the control, from the stages before that with this l2 on this grid."""
        if self.mesh.coarser:
            coarse = self._coarser(self.mesh.coarser)
            weight = max(l2, _least_l2(coarse.mesh, COARSE_COUPLING))
            fields, u = Newton(coarse, weight, monitor).stage(*coarse.start(weight, monitor))
            fields = self.mesh.refined(fields)
            u = clip(self.mesh.P.dot(u), self.lb, self.ub)
        else:
            weight = FIRST_L2
            fields = np.zeros((2, len(self.b)))
            u = clip(np.zeros(len(self.b)), self.lb, self.ub)
        while weight > l2:
            fields, u = Newton(self, weight, monitor).stage(fields, u)
            weight /= L2_FALL
        return fields, u

    def _coarser(self, mesh: Mesh) -> Level:
        sums = map(self.mesh.P.T.dot, (self.c_y, self.b, self.c_u, self.D))
        bounds = (bound.reshape(self.mesh.side, -1)[1::2, 1::2].ravel() for bound in (self.lb, self.ub))
        return Level(mesh, *sums, *bounds)

    @cached_property
    def mass(self) -> Rows:
        return Rows(self.mesh.M)


class Newton:
    def __init__(self, level: Level, l2: float, monitor: Monitor) -> None:
        self.level = level
        self.l2 = l2
        self.monitor = monitor
        self._D = level.D / l2
        self._units = np.array([[1], [np.sqrt(l2)]])  # in which the two equations are symmetric

    def stage(self, fields: np.ndarray, u: Vector) -> tuple[np.ndarray, Vector]:
        guesses = self.guesses(fields, u)
        first = guess = next(guesses)
        for guess in islice(guesses, STAGE_STEPS):
            if guess.gap <= STAGE_GAIN * first.gap:
                break
        return guess.fields, guess.u

    def guesses(self, fields: np.ndarray, u: Vector) -> Iterator[Guess]:
        level = self.level
        guess = self._at(fields, u)
        history: list[tuple[np.ndarray, np.ndarray]] = []
        was_free = None
        while True:
            yield guess
            self.monitor.count("ssn")
            is_free = (level.lb < guess.u) & (guess.u < level.ub) & ((guess.u != 0) | (level.D == 0))
            if was_free is None or (is_free != was_free).any():
                self.monitor.count("factorizations")
                level.mesh.update(self._response(is_free))
            was_free = is_free
            step = level.mesh.cycle(guess.residual)
            steps = [self._mixed(guess.fields, step, history)] if history else []
            history = [*history, (guess.fields, step)][-MEMORY:]
            guess, is_first = self._advance(guess, is_free, [*steps, step])
            history = history if is_first else []

    def _advance(self, guess: Guess, is_free: Vector, steps: list[np.ndarray]) -> tuple[Guess, bool]:
        """By the first of the steps that lowers the residual, or by a part of the last. Was it the very first?"""
        level = self.level
        before = np.linalg.norm(self._units * guess.residual)
        trials = [(step, 1.0) for step in steps[:-1]] + [(steps[-1], length) for length in LENGTHS]
        for count, (step, length) in enumerate(trials):
            u = clip(guess.u - length / self.l2 * step[1] * is_free, level.lb, level.ub)
            moved = self._at(guess.fields + length * step, u)
            if np.linalg.norm(self._units * moved.residual) < before:
                return moved, count == 0
        return moved, False

    def _at(self, fields: np.ndarray, u: Vector) -> Guess:
        """u moves towards u(p), in place."""
        level = self.level
        K = level.mesh.K
        M = level.mesh.M
        y, p = fields
        g = (level.c_u + M.dot(p)) / self.l2
        for _ in range(SWEEPS):
            gap = self.l2 * relax_control(level.mass, u, g, self._D, level.lb, level.ub, False)
        residual = np.array([K.T.dot(p) - level.c_y - M.dot(y), level.b + M.dot(u) - K.dot(y)])
        gap += abs(residual[0]) @ (1 + abs(y)) + abs(residual[1]) @ abs(p)
        if not np.isfinite(gap):
            raise FloatingPointError("the multigrid cycles diverge")
        return Guess(fields, u, residual, gap)

    def _response(self, is_free: Vector) -> Vector:
        """By how much M u falls when p rises by 1 everywhere: m s / l2, for M s = m on the free nodes."""
        m = self.level.mesh.m
        s = is_free.astype(float)
        room = np.where(is_free, np.inf, 0.0)
        for backwards in (False, True):
            relax_control(self.level.mass, s, -m, np.zeros(len(s)), np.zeros(len(s)), room, backwards)
        return m * s / self.l2

    def _mixed(self, fields: np.ndarray, step: np.ndarray, history: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """To the mixture of the last targets whose steps cancel best."""
        changes = np.array([((step - earlier) / self._units).ravel() for _, earlier in history])
        shares = np.linalg.lstsq(changes @ changes.T, changes @ (step / self._units).ravel())[0]
        return step - sum(share * (fields + step - at - earlier) for share, (at, earlier) in zip(shares, history))
