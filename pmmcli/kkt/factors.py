"""The direct back ends of one KKT solver: what each would cost, and whether it fits in memory."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import InputError
from pmmcli.kkt import costs, selection
from pmmcli.kkt.backend import Backend, Estimate, Observer
from pmmcli.kkt.dual_normal import DualNormalEquations
from pmmcli.kkt.dual_update import DualUpdate
from pmmcli.kkt.matrix import KKTMatrix
from pmmcli.kkt.selection import Choice
from pmmcli.kkt.sparse_ldl import Analysis, SparseLDL
from pmmcli.linalg import machine

ALWAYS_FITS = 5e7  # bytes
USABLE_SHARE = 0.9  # of the free memory
SMALL_SCHUR = 1e9  # flops, below which a dense Schur complement is not compared with a sparse one


class TooLarge(InputError):
    """No factor fits in memory."""


@dataclass
class Workspace:
    """What holds for as long as Q and R do, and so outlives a solve."""

    analysis: Analysis | None = None
    curving_rows: Vector | None = None  # those of norms and cones, from which their columns get their curvature


class Factors:
    def __init__(self, observer: Observer, workspace: Workspace, megabytes: float | None, masked: bool) -> None:
        """`masked` says that most updates will have only some rows of R."""
        self.observer = observer
        self.workspace = workspace
        self.megabytes = megabytes
        self.masked = masked
        self._least_bytes = 0.0
        self._dense_flops = 0.0
        self._update: DualUpdate | None = None

    def cheapest(self, matrix: KKTMatrix, spent: float | None, once: bool = False) -> Choice | None:
        """A system that is factored only `once` is not ordered if that would take longer than a dense factor."""
        known = self.workspace.analysis
        if once and known and known.estimate.flops < costs.cholesky(min(matrix.n, matrix.k), 0).flops:
            return selection.cheapest_factor({SparseLDL: known.estimate}, self._fits)  # dense estimates would copy G
        estimates: dict[type[Backend], Estimate] = {dense: dense.estimate(matrix) for dense in selection.DENSE_BACKENDS}
        dense = Estimate(*map(min, zip(*(estimate for estimate in estimates.values() if estimate.flops < np.inf))))
        self._dense_flops = dense.flops
        if analysis := self._analysis(matrix, dense, min(spent, dense.flops) if once and spent else spent):
            estimates[SparseLDL] = analysis.estimate
        if self._update:
            estimates[DualUpdate] = self._update.estimate(matrix)
        self._least_bytes = min(dense.bytes, analysis.estimate.bytes if analysis else np.inf)
        return selection.cheapest_factor(estimates, self._fits)

    def until_analysis(self, matrix: KKTMatrix, spent: float) -> float:
        """The flops after which `cheapest` will order the sparse system, if that comes before a dense factor."""
        if self.workspace.analysis or not selection.may_be_sparse(matrix, self._dense_flops, self.masked):
            return np.inf
        left = costs.sparse_analysis(matrix) - spent
        return left if left < self._dense_flops and selection.is_worth_ordering(matrix, self._dense_flops) else np.inf

    def schur_flops(self, matrix: KKTMatrix) -> float:
        """What the preconditioner of MINRES would cost."""
        free = matrix.n - (0 if matrix.pinned is None else np.count_nonzero(matrix.pinned))
        dense = min(matrix.k, free) ** 3 / 2
        analysis = self._analysis(matrix, Estimate(dense, 0), None) if dense > SMALL_SCHUR else None
        return min(dense, analysis.estimate.flops) if analysis else dense

    def make(self, backend: type[Backend]) -> Backend:
        if backend is SparseLDL:
            assert self.workspace.analysis
            return SparseLDL(self.observer, self.workspace.analysis)
        if backend is DualUpdate:
            assert self._update
            return self._update
        made = backend(self.observer)
        if self.masked and isinstance(made, DualNormalEquations):
            self._update = DualUpdate(self.observer, made)
        return made

    def refusal(self) -> TooLarge:
        return TooLarge(
            f"a factor of the Newton system needs {self._least_bytes / 1e6:.3g} MB, but {self._memory / 1e6:.3g} MB "
            "are free; give the solve more memory, or use --linear-solver krylov --set krylov=cg"
        )

    def _analysis(self, matrix: KKTMatrix, dense: Estimate, spent: float | None) -> Analysis | None:
        if self.workspace.analysis is None and selection.may_be_sparse(matrix, dense.flops, self.masked):
            is_due = selection.analysis_is_due(matrix, dense.flops, spent)
            if is_due or (spent is None and not self._fits(dense.bytes)):
                if self.masked:  # the sieve may need an analysis in every round, which no estimate foresees
                    self.observer.spend(costs.sparse_analysis(matrix))
                curving = self.workspace.curving_rows
                self.workspace.analysis = Analysis(matrix.Q_off, matrix.R, self.observer.check_interrupt, curving)
        return self.workspace.analysis

    def _fits(self, size: float) -> bool:
        return (size < ALWAYS_FITS and not self.megabytes) or size < self._memory

    @cached_property
    def _memory(self) -> float:
        return 1e6 * self.megabytes if self.megabytes else USABLE_SHARE * machine.free_bytes()
