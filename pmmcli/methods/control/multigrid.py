"""Semismooth Newton steps on the state y and the adjoint p of a control problem, each by one multigrid cycle.

    c_y + M y - K'p = 0,    K y - M u(p) = b,
    u(p) minimises  (c_u + M p)'u + l2 u'Mu/2 + ||Du||_1  within the bounds.

The steps converge from nearby only, the more so the smaller l2 is. So they start on a coarse grid with a large l2,
which falls as the grid is refined. Anderson's mixing makes up for the lumped masses in a cycle.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pmmcli.core.arrays import Vector, clip
from pmmcli.core.monitor import Monitor
from pmmcli.core.settings import Settings
from pmmcli.linalg.matrix import view
from pmmcli.methods.algorithm import Algorithm, Estimate, Progress, StallCounter, Step, Unsupported
from pmmcli.methods.control._relaxation import Rows, relax_control
from pmmcli.methods.control.grid import NO_GRID, allowed_gap, grid_of
from pmmcli.methods.control.v_cycle import Mesh
from pmmcli.methods.profile import MILLISECOND, Profile
from pmmcli.optimality.judge import Candidate
from pmmcli.optimality.residuals import Residuals

if TYPE_CHECKING:
    from pmmcli.solver.run import Run

# The coupling (m / K_ii)^2 / l2 is above 1 where the control has layers thinner than a cell.
MOST_COUPLING = 3.0  # on the problem's own grid,
COARSE_COUPLING = 0.3  # and on a coarser one
LAPLACIAN_DIAGONAL = 8 / 3  # K_ii of bilinear elements, for a diffusion of 1
MOST_FACTORED = 127  # the nodes a side of a grid whose equations are factored
EXPECTED_STEPS = 15  # on the problem's own grid, with the coarser ones counted in
NODE_FLOPS = 7000.0  # of one step, for each node
STEP_OVERHEAD = 0.4 * MILLISECOND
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
    objective: float  # without its constant


class Multigrid(Algorithm):
    name = "multigrid"

    def estimate(self, profile: Profile, settings: Settings) -> Estimate | Unsupported:
        if not (grid := grid_of(profile.problem)):
            return Unsupported(NO_GRID)
        if (grid.h**2 / (LAPLACIAN_DIAGONAL * grid.diffusion)) ** 2 > MOST_COUPLING * grid.l2:
            return Unsupported("l2 is so small that the control switches within a cell")
        flops = EXPECTED_STEPS * (NODE_FLOPS * grid.side**2 + STEP_OVERHEAD)
        return Estimate(
            flops if settings.coarse_start else np.inf, "one cycle over coarser grids is enough for each Newton step"
        )

    def points(self, run: Run) -> Iterator[Step]:
        problem = run.problem
        grid = grid_of(problem)
        assert grid
        states = np.arange(problem.m)
        mesh = Mesh(grid.side, *(view(matrix).take(states, states).sparse() for matrix in (problem.A, problem.Q)))
        if mesh.factored_side > MOST_FACTORED:  # the wind is too strong for coarser grids
            return
        on_control = (np.array(vector[problem.m :]) for vector in (problem.c, problem.D, problem.lb, problem.ub))
        level = Level(mesh, problem.c[: problem.m], problem.row_lower, *on_control)
        newton = Newton(level, grid.l2, run.monitor)
        if run.start:
            x, adjoint, _ = run.test.admissible(run.start)
            state, u = np.split(x.copy(), 2)
            yield from _steps(run, islice(newton.guesses(np.array([state, adjoint]), u), WARM_STEPS))
        else:
            yield Progress(problem.c0, {})
        yield from _steps(run, islice(newton.guesses(*level.start(grid.l2, run.monitor)), MOST_STEPS))


def _steps(run: Run, guesses: Iterator[Guess]) -> Iterator[Step]:
    """A guess is proposed once its gap is small enough for the test to be worth taking."""

    def residuals(guess: Guess) -> Residuals:
        return run.test.residuals(np.append(guess.fields[0], guess.u), guess.fields[1], np.zeros(0))

    allowed = np.inf
    stall = StallCounter(PATIENCE)
    for guess in guesses:
        stall.observe(guess.gap)
        if stall.is_over:
            return
        objective = run.problem.c0 + guess.objective
        if guess.gap <= min(allowed, allowed_gap(objective, run.settings.tol)):
            yield Candidate(residuals(guess))
            allowed = guess.gap / 2
        else:
            yield Progress(objective, {"gap": guess.gap / (1 + abs(objective))}, partial(residuals, guess))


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
            self.monitor.tick(NODE_FLOPS * len(u))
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
        My = M.dot(y)
        Mu = M.dot(u)
        residual = np.array([K.T.dot(p) - level.c_y - My, level.b + Mu - K.dot(y)])
        gap += abs(residual[0]) @ (1 + abs(y)) + abs(residual[1]) @ abs(p)
        if not np.isfinite(gap):
            raise FloatingPointError("the multigrid cycles diverge")
        objective = y @ (level.c_y + My / 2) + u @ (level.c_u + self.l2 * Mu / 2) + level.D @ abs(u)
        return Guess(fields, u, residual, gap, objective)

    def _response(self, is_free: Vector) -> Vector:
        """By how much M u falls when p rises by 1 everywhere: m s / l2, for M s = m on the free nodes."""
        m = self.level.mesh.m
        s = is_free.astype(float)
        room = np.where(is_free, np.inf, 0.0)
        for backwards in (False, True):
            relax_control(self.level.mass, s, -m, np.zeros(len(s)), np.zeros(len(s)), room, backwards)
        return m * s / self.l2

    def _mixed(self, fields: np.ndarray, step: np.ndarray, history: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """Anderson acceleration over the last few iterates."""
        changes = np.array([((step - earlier) / self._units).ravel() for _, earlier in history])
        shares = np.linalg.lstsq(changes @ changes.T, changes @ (step / self._units).ravel())[0]
        return step - sum(share * (fields + step - at - earlier) for share, (at, earlier) in zip(shares, history))
