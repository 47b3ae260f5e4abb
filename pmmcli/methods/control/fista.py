"""Reduced-space FISTA: accelerated proximal gradient steps on the control, with the state from a sine transform.

With the restart of O'Donoghue and Candes, "Adaptive restart for accelerated gradient schemes".
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from pmmcli.core.settings import Settings
from pmmcli.methods.algorithm import Algorithm, Estimate, Progress, StallCounter, Step, Unsupported
from pmmcli.methods.control._fista import proximal_step
from pmmcli.methods.control.grid import NO_GRID, allowed_gap, grid_of
from pmmcli.methods.control.sine import ReducedControl, SineBasis
from pmmcli.methods.profile import MILLISECOND, Profile
from pmmcli.optimality.judge import Candidate
from pmmcli.optimality.residuals import Residuals

if TYPE_CHECKING:
    from pmmcli.solver.run import Run

STEPS_A_ROOT = 4.0  # steps over the fourth root of the condition number; bounds that hold make them so few
NODE_FLOPS = 1000.0  # of one step, for each node
STEP_OVERHEAD = 0.04 * MILLISECOND
LEAST_STEPS = 12  # after so many, the rate of convergence shows whether the budget will do
PATIENCE = 3000  # steps without gain

_basis = lru_cache(maxsize=1)(SineBasis)  # the plan and the steps of a path share its spectra


class ProxGradient(Algorithm):
    name = "prox-gradient"

    def estimate(self, profile: Profile, settings: Settings) -> Estimate | Unsupported:
        if not (grid := grid_of(profile.problem)):
            return Unsupported(NO_GRID)
        if grid.has_wind:
            return Unsupported("a sine transform solves the Poisson equation only")
        steps = STEPS_A_ROOT * _basis(grid.side, grid.h, grid.l2).condition ** 0.25
        return Estimate(steps * (NODE_FLOPS * grid.side**2 + STEP_OVERHEAD), "a sine transform gives the state")

    def points(self, run: Run) -> Iterator[Step]:
        problem = run.problem
        monitor = run.monitor
        grid = grid_of(problem)
        assert grid
        basis = _basis(grid.side, grid.h, grid.l2)
        reduced = ReducedControl(basis, problem)
        x = run.test.admissible(run.start)[0]
        D, lb, ub, u = (np.array(vector[problem.m :]) for vector in (problem.D, problem.lb, problem.ub, x))

        def residuals() -> Residuals:
            return run.test.residuals(*reduced.point(u), np.zeros(0))

        # The best pair for a strongly convex quadratic (Lessard, Recht and Packard, 2016)
        length = 4 / (3 + 1 / basis.condition) / basis.curvature
        most_momentum = 1 - 4 / (np.sqrt(3 * basis.condition + 1) + 2)
        ahead = u.copy()
        age = 0
        allowed = math.inf
        gaps: list[float] = []  # the least so far, after each step
        step_flops = NODE_FLOPS * len(u) + STEP_OVERHEAD
        stall = StallCounter(PATIENCE)
        while not stall.is_over:
            monitor.count("gradient_steps")
            gradient = reduced.gradient(ahead)
            objective = reduced.objective(ahead, gradient) + D @ abs(ahead)
            momentum = min(age / (age + 3), most_momentum)
            gap, is_turning = proximal_step(u, ahead, gradient, D, lb, ub, length, momentum)
            if is_turning:
                age = 0
                ahead[:] = u
            age += 1
            stall.observe(gap)
            if gap <= min(allowed, allowed_gap(objective, run.settings.tol)):
                yield Candidate(residuals())
                allowed = gap / 2
            else:
                yield Progress(objective, {"gap": gap / (1 + abs(objective))}, residuals)
            monitor.tick(step_flops)
            gaps.append(min(gap, *gaps[-1:], math.inf))
            if _steps_left(gaps, allowed_gap(objective, run.settings.tol)) * step_flops > monitor.flops_left:
                return


def _steps_left(gaps: list[float], target: float) -> float:
    """At the rate of the later half of the steps so far."""
    if len(gaps) < LEAST_STEPS or not 0 < target < gaps[-1] < gaps[len(gaps) // 2]:
        return 0.0
    return math.log(target / gaps[-1]) / math.log(gaps[-1] / gaps[len(gaps) // 2]) * len(gaps) / 2
