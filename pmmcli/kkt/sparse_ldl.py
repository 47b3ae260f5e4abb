"""LDL' of the whole system. It is analysed once, with all rows of R; the rows that are not active are masked."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

import pmmcli.kkt._assembly as _assembly
import pmmcli.linalg.ldl._symbolic as _symbolic
from pmmcli.core.arrays import MAX_SIZE, Vector
from pmmcli.core.errors import InputError
from pmmcli.kkt.backend import Backend, Estimate, Observer
from pmmcli.kkt.matrix import KKTMatrix
from pmmcli.linalg.ldl.factor import LDL
from pmmcli.linalg.matrix import Matrix, Sparse

# A column is dense, and eliminated late, if it has more than DENSE_DEGREE + DENSE_FACTOR times the median entries.
DENSE_DEGREE = 40
DENSE_FACTOR = 5
DEAR_FACTOR = 500  # flops an entry, from which a factor is worth several more solves
SPARE_SOLVES = (2, 4)  # of a cheap factor, and of a dear one


class Analysis:
    """The order and the pattern of the factor. They depend on the patterns of Q and R alone."""

    def __init__(
        self, Q_off: Sparse | None, R: Matrix, check_interrupt: Callable[[], None], curving: Vector | None = None
    ) -> None:
        """`curving` lists the rows of norms and cones."""
        self._curving = curving
        self._analyse(Q_off, R, check_interrupt)

    def _analyse(self, Q_off: Sparse | None, R: Matrix, check_interrupt: Callable[[], None]) -> None:
        m, n = R.shape
        if (entries := 2 * R.nnz + (Q_off.nnz if Q_off else 0) + m + n) > MAX_SIZE:
            raise InputError(
                f"the Newton system has {entries} entries, past the limit of {MAX_SIZE} for a sparse factor; "
                "use --linear-solver krylov --set krylov=cg"
            )
        self._source = R
        R = R.sparse()
        self._pattern = R.indptr, R.indices
        indptr, indices, data = _assembly.off_diagonal(Q_off, R)
        graph = Sparse(indptr, indices, data, (n + m, n + m))
        coupled = np.zeros(n, np.int32) if Q_off is None else Q_off.row_lengths
        degrees = graph.row_lengths[:n] - coupled
        short = degrees <= DENSE_DEGREE + DENSE_FACTOR * (np.sort(degrees)[n // 2] if n else 0)
        # A row that is eliminated before all its columns has the tiny pivot Delta, whose inverse swamps H.
        early = np.concatenate([short & (coupled == 0), np.zeros(m, bool)])
        if (curving := self._curving) is not None:
            # Their Delta is no mere proximal term, and H may be nothing else without them.
            early[R.take_rows(curving).indices] = False
            early[n + curving] = R.row_lengths[curving] <= DENSE_DEGREE
        groups = _pivot_groups(R) if m and 2 * np.count_nonzero(coupled) > n else None
        self.ldl = LDL(graph, early=early, groups=groups, check_interrupt=check_interrupt)
        self.pivots = _assembly.Simplex(R, short, early[n:])
        self.estimate = Estimate(self.ldl.cost, self.ldl.bytes)

    def follow(self, matrix: KKTMatrix, check_interrupt: Callable[[], None]) -> None:
        """Takes the entries of another R. Turning a cone may fill the zeros of a dense one, and change its pattern."""
        if matrix.R is self._source:
            return
        R = matrix.R.sparse()
        if not all(map(np.array_equal, (R.indptr, R.indices), self._pattern)):
            return self._analyse(matrix.Q_off, matrix.R, check_interrupt)
        self._source = matrix.R
        self.pivots.data = R.data
        self.ldl.replace_entries(_assembly.off_diagonal(matrix.Q_off, R)[2])


class SparseLDL(Backend):
    name = "sparse LDL'"

    def __init__(self, observer: Observer, analysis: Analysis) -> None:
        super().__init__(observer)
        self.analysis = analysis

    @property
    def spare_solves(self) -> int:
        ldl = self.analysis.ldl
        return SPARE_SOLVES[bool(ldl.flops > DEAR_FACTOR * ldl.entries)]

    def update(self, matrix: KKTMatrix) -> None:
        self.observer.count("factorizations")
        self.analysis.follow(matrix, self.observer.check_interrupt)
        m, n = matrix.R.shape
        self.size = m + n
        self.nodes = None if matrix.k == m else np.concatenate([np.arange(n), n + matrix.rows])
        self.ldl = self.analysis.ldl
        pivots = self.analysis.pivots
        pivots.update(matrix.h, matrix.shift, matrix.delta, matrix.rows)
        keep = None if self.nodes is None else self._spread(1.0)
        self.ldl.factor(pivots.diagonal, pivots.floor, keep, self.observer.check_interrupt)

    def solve(self, rhs: Vector, accuracy: float) -> Vector:
        return self.ldl.solve(rhs) if self.nodes is None else self.ldl.solve(self._spread(rhs)).take(self.nodes)

    def _spread(self, values: Vector | float) -> Vector:
        full = np.zeros(self.size)
        full[self.nodes] = values
        return full


def _pivot_groups(R: Sparse) -> Vector:
    """Joins each column to the row of its largest entry, as the unknowns at one node of a mesh are joined."""
    m = R.shape[0]
    return np.concatenate([_symbolic.strongest(R.T.indptr, R.T.indices, R.T.data, m), np.arange(m, dtype=np.int32)])
