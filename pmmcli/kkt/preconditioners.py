"""The Schur complement inside the preconditioners of MINRES and of CG on the dual side."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.kkt.backend import Observer
from pmmcli.kkt.matrix import PINNED, KKTMatrix
from pmmcli.linalg.krylov import Operator
from pmmcli.linalg.matrix import Matrix

if TYPE_CHECKING:
    from pmmcli.kkt.solver import KKTSolver


class Quiet:
    """For the solver inside a preconditioner, whose choices are not the solve's."""

    def __init__(self, observer: Observer) -> None:
        self.count = observer.count
        self.spend = observer.spend
        self.check_interrupt = observer.check_interrupt

    def note(self, text: str) -> None:
        pass


class SchurComplement:
    """Factors Delta + G H^-1 G' for a diagonal H. Where the pattern can stay, so does its analysis."""

    def __init__(self, direct_solver: Callable[[Matrix], KKTSolver], first_loss_row: int) -> None:
        self._direct_solver = direct_solver
        self._first_loss_row = first_loss_row
        self._solvers: dict[range, KKTSolver] = {}  # by their rows of R
        self._factored: tuple[tuple[Vector, ...], Operator] | None = None
        self._R: Matrix | None = None

    def inverse(self, matrix: KKTMatrix, kept: Vector) -> Operator:
        """On the columns that are kept. The factor stays while the active set and the penalties do."""
        if matrix.R is not self._R:  # the rows of norms and cones turn from one update to the next
            self._R = matrix.R
            self._factored = None
            for span, solver in self._solvers.items():
                solver.R = matrix.R.take_rows(np.arange(span.start, span.stop))
        system = matrix.rows, matrix.delta.copy(), np.where(kept, matrix.h, PINNED)
        if not (self._factored and all(map(np.array_equal, system, self._factored[0]))):
            self._factored = system, self._factor(matrix, kept)
        return self._factored[1]

    def _factor(self, matrix: KKTMatrix, kept: Vector) -> Operator:
        span = self._span(matrix)
        if matrix.G.is_sparse and 2 * matrix.k > len(span):
            if span not in self._solvers:
                self._solvers[span] = self._direct_solver(matrix.R.take_rows(np.arange(span.start, span.stop)))
            solver = self._solvers[span]
            solver.update(np.where(kept, matrix.h, PINNED), matrix.delta, matrix.rows - span.start)
        else:
            solver = self._direct_solver(matrix.G.take_columns(np.flatnonzero(kept)))
            solver.update(matrix.h[kept], matrix.delta)
        return lambda residual: solver.solve(solver.q, -residual)[1]

    def _span(self, matrix: KKTMatrix) -> range:
        """The rows of the loss, the others, or both: whichever hold the active ones."""
        middle = self._first_loss_row
        return range(
            0 if matrix.rows[0] < middle else middle, middle if matrix.rows[-1] < middle else matrix.R.shape[0]
        )
