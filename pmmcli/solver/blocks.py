"""A problem that is several independent ones side by side, as the fits of several classes are."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import Monitor
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import view
from pmmcli.linalg.operators import stack
from pmmcli.presolve.editing import restricted
from pmmcli.solver.driver import Driver
from pmmcli.solver.memory import Memory
from pmmcli.solver.outcome import Outcome
from pmmcli.solver.termination import Residuals, TerminationCheck


class BlockDriver:
    """Each block is solved by itself, and the whole is judged. What that leaves open, a solve of the whole settles."""

    def __init__(self, problem: Problem, monitor: Monitor, start: Point | None, memory: Memory) -> None:
        assert problem.structure
        self.problem = problem
        self.monitor = monitor
        self.count = problem.structure.blocks
        self.check = TerminationCheck(problem)
        self._parts = [np.reshape(vector, (self.count, -1)).copy() for vector in self.check.admissible(start)]
        self._is_warm = start is not None
        self._memory = memory

    @property
    def best(self) -> Residuals:
        return self.check.residuals(*self._point())

    def solve(self) -> Outcome:
        monitor = self.monitor
        settings = monitor.settings
        monitor.record(self.best.objective, self.best.relative())
        polished = True
        for k in range(self.count):
            inner = monitor.auxiliary(tol=settings.tol / self.count)
            x, y, v = (part[k] for part in self._parts)
            outcome = Driver(self._block(k), inner, Point(x, y, v, 0 * x) if self._is_warm else None).solve()
            monitor.method = inner.method
            for part, vector in zip(self._parts, outcome.residuals.point):
                part[k] = vector
            if outcome.status in ("interrupted", "time_limit", "iteration_limit"):
                return Outcome(outcome.status, self.best)
            polished &= outcome.polished
        whole = self.check.on_active_set(*self._point()) if polished else self.best
        if self.check.is_optimal(whole, settings.tol, self.monitor.criterion):
            return Outcome("optimal", whole, polished=polished)
        return Driver(self.problem, monitor, whole.point, self._memory).solve()

    def _point(self) -> tuple[Vector, Vector, Vector]:
        x, y, v = (part.ravel().copy() for part in self._parts)
        return x, y, v

    def _block(self, k: int) -> Problem:
        problem = self.problem
        assert problem.structure
        sizes = problem.n, problem.m, problem.hinges, problem.F.shape[0]
        columns, rows, hinges, samples = (np.arange(size).reshape(self.count, -1)[k] for size in sizes)
        loss = problem.loss and replace(problem.loss, w=problem.loss.w[samples], offset=problem.loss.offset[samples])
        block = restricted(
            problem,
            rows,
            columns,
            c0=problem.c0 / self.count,
            C=view(problem.C).take_rows(hinges),
            d=problem.d[hinges],
            terms=problem.terms.take(hinges),
            F=view(problem.F).take_rows(samples),
            loss=loss,
            structure=replace(problem.structure, blocks=1),
        )
        return block._with(Q=view(block.Q).to_scipy(), C=stack([block.C]), F=stack([block.F]))
