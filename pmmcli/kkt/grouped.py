"""The Newton system with norms and cones, whose Delta has a block for each, brought to one with a diagonal Delta.

With the rows G1 of a group's tail, a unit direction u, and the first row g0 of a cone, the group adds to the Hessian

    G1' (I - (1 - share) u u') G1 / delta  +  (g0 + tilt u'G1)' (g0 + tilt u'G1) / delta0.

That is (T G)' Delta^-1 (T G), where T shrinks the tail along u and tilts the first row. Shrinking would fill in a large
sparse tail. Such a tail gets one more column instead, with the entries u and the curvature share / ((1 - share) delta).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pmmcli.core._groups import Groups
from pmmcli.core.arrays import Vector
from pmmcli.kkt._turning import Turning
from pmmcli.kkt.backend import Backend
from pmmcli.kkt.matrix import PINNED
from pmmcli.kkt.solver import KKTSolver
from pmmcli.linalg.matrix import Dense, Matrix, Sparse
from pmmcli.linalg.operators import Stacked, blocks_of

LEAST_SHARE = 1e-12  # of the curvature, that a group with a column of its own keeps along u


class Bends(NamedTuple):
    """A method writes them in place before each update."""

    direction: Vector  # u, at the rows of each tail
    share: Vector
    tilt: Vector


class TurnedRows:
    """T R. Its pattern is the same for all bends."""

    def __init__(self, R: Matrix, groups: Groups, first_hinge: int) -> None:
        self.n = R.shape[1]
        self.spans = [rows + first_hinge for rows in (groups.first, groups.tail, groups.end)]
        self.bends = Bends(np.zeros(R.shape[0]), np.ones(len(groups)), np.zeros(len(groups)))
        self._shrink = np.zeros(len(groups))
        self.turning = self._turning(slice(None), 0)
        self.has_column = np.zeros(len(groups), bool)
        self._parts: list[tuple[Matrix, Turning | None]] = []
        self._copies: dict[Matrix, np.ndarray] = {}  # of dense parts, in which only the rows of groups are rewritten
        offset = 0
        width = self.n
        for part in blocks_of(R):
            own = slice(*np.searchsorted(self.spans[0], [offset, offset + part.shape[0]]))
            turning = self._turning(own, offset) if own.stop > own.start else None
            if turning and not isinstance(part, Dense):
                arrays, self.has_column[own] = turning.widened(part.sparse(), width, not R.matrix_free)
                width = self.n + int(self.has_column.sum())
                part = Sparse.of(sp.csr_array(arrays, shape=(part.shape[0], width)))
            self._parts.append((part, turning))
            offset += part.shape[0]
        self._parts = [(_padded(part, width), turning) for part, turning in self._parts]

    def _turning(self, own: slice, offset: int) -> Turning:
        direction, _, tilt = self.bends
        return Turning(*(rows[own] for rows in self.spans), direction, self._shrink[own], tilt[own], offset)

    def straighten(self) -> None:
        self.bends.share[:] = 1
        self.bends.tilt[:] = self.bends.direction[:] = 0

    def matrix(self) -> Matrix:
        """For the bends as they stand. It overwrites the matrix before."""
        self._shrink[:] = np.where(self.has_column, 0, 1 - np.sqrt(self.bends.share))
        parts = [self._turned(part, turning) if turning else part for part, turning in self._parts]
        return Stacked(parts) if len(parts) > 1 else parts[0]

    def _turned(self, part: Matrix, turning: Turning) -> Matrix:
        if isinstance(part, Sparse):
            turning.sparse(part, self.n, data := part.data.copy())
            return Sparse(part.indptr, part.indices, data, part.shape)
        if part not in self._copies:
            self._copies[part] = part.dense().copy()
        turning.dense(part.dense(), self._copies[part])
        return Dense(self._copies[part])


def _padded(M: Matrix, width: int) -> Matrix:
    """With empty columns at its end."""
    m, n = M.shape
    if n == width:
        return M
    if not M.is_sparse:
        return Dense(np.pad(M.dense(), ((0, 0), (0, width - n))))
    M = M.sparse()
    return Sparse(M.indptr, M.indices, M.data, (m, width))


class GroupedSolver:
    """The interface of KKTSolver, around one that sees the turned rows and the added columns."""

    def __init__(self, solver: KKTSolver, turned: TurnedRows) -> None:
        self.solver = solver
        self.turned = turned
        self.bends = turned.bends
        self.n = turned.n
        self._tails = turned.spans[1][turned.has_column]
        self._zeros = np.zeros(len(self._tails))
        self._solved: list[tuple[Vector, Vector, Vector]] = []  # each step, with its turned right side and solution
        turned.straighten()
        solver.q = np.append(solver.q, self._zeros)
        if Q := solver.Q_off:
            indptr = np.pad(Q.indptr, (0, len(self._zeros)), "edge")
            solver.Q_off = Sparse(indptr, Q.indices, Q.data, (len(solver.q),) * 2)

    @property
    def only_krylov(self) -> bool:
        return self.solver.only_krylov

    @property
    def was_exact(self) -> bool:
        return self.solver.was_exact

    @property
    def backend(self) -> Backend:
        return self.solver.backend

    @property
    def error(self) -> float:
        return self.solver.error

    @property
    def row_error(self) -> float:
        return self.solver.row_error

    def update(self, shift: Vector, delta: Vector, rows: Vector | None = None, pinned: Vector | None = None) -> None:
        pinned = None if pinned is None else np.append(pinned, self._zeros > 0)
        self.solver.update(self._loaded(shift, delta, rows), delta, rows, pinned)

    def update_within(self, flops: float, shift: Vector, delta: Vector, rows: Vector | None) -> bool:
        return self.solver.update_within(flops, self._loaded(shift, delta, rows), delta, rows)

    def _loaded(self, shift: Vector, delta: Vector, rows: Vector | None) -> Vector:
        """Turns the rows, and returns the shift with that of the added columns."""
        self.solver.R = self.turned.matrix()
        self._rows = slice(None) if rows is None else rows
        self._solved.clear()
        share = np.maximum(self.bends.share[self.turned.has_column], LEAST_SHARE)
        softening = (1 - share) * self._of_all_rows(delta)[self._tails] / share
        return np.append(shift, 1 / (softening + 1 / PINNED))

    def solve(self, a: Vector, b: Vector, tolerance: Vector | None = None) -> tuple[Vector, Vector]:
        step = self.solve_stacked(np.concatenate([a, b]), tolerance)
        return step[: self.n], step[self.n :]

    def solve_stacked(self, rhs: Vector, tolerance: Vector | None, rough: bool = False) -> Vector:
        self.turned.turning.turn(b := self._of_all_rows(rhs[self.n :]))
        rhs = np.concatenate([rhs[: self.n], self._zeros, b[self._rows]])
        tolerance = None if tolerance is None else self._widened(tolerance)
        return self._turned_back(rhs, self.solver.solve_stacked(rhs, tolerance, rough))

    def refined(self, rhs: Vector, step: Vector, tolerance: Vector) -> Vector:
        """Of a step that was solved since the last update."""
        rhs, solution = next(turned for known, *turned in self._solved if known is step)
        better = self.solver.refined(rhs, solution, self._widened(tolerance))
        return step if better is solution else self._turned_back(rhs, better)

    def descend(self, gradient: Vector, accuracy: float) -> Vector:
        return self.solver.descend(np.append(gradient, self._zeros), accuracy)[: self.n]

    def _of_all_rows(self, values: Vector) -> Vector:
        full = np.zeros(len(self.bends.direction))
        full[self._rows] = values
        return full

    def _widened(self, tolerance: Vector) -> Vector:
        return np.concatenate([tolerance[: self.n], self._zeros + tolerance[0], tolerance[self.n :]])

    def _turned_back(self, rhs: Vector, solution: Vector) -> Vector:
        self.turned.turning.turn_back(dy := self._of_all_rows(solution[len(self.solver.q) :]))
        step = np.concatenate([solution[: self.n], dy[self._rows]])
        self._solved.append((step, rhs, solution))
        return step
