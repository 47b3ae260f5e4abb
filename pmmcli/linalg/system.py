"""The Newton system as methods see it: update, then solve. It takes the cheapest strategy for the rows in play."""

from __future__ import annotations

import logging
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pmmcli.core.errors import InputError
from pmmcli.core.losses import Loss, Squared
from pmmcli.core.problem import Vector
from pmmcli.core.settings import Settings
from pmmcli.linalg import machine
from pmmcli.linalg.blocks import PINNED, Backend, KKTMatrix, Observer, Quiet
from pmmcli.linalg.direct import DualNormalEquations, PrimalNormalEquations, SparseLDL, dense_costs
from pmmcli.linalg.iterative import MAX_ITERATIONS, DualCG, Minres, PrimalCG
from pmmcli.linalg.krylov import Operator, refine
from pmmcli.linalg.ldl.ordering import ENTRY_FLOPS
from pmmcli.linalg.matrix import BLAS_GAIN, Matrix, Sparse

log = logging.getLogger(__name__)
ALWAYS_FITS = 5e7  # bytes
LONG_ROWS = 12  # rows of data from this length on leave no sparsity in a factor
ANALYSIS_FLOPS = 1500  # the time of ordering, for each entry of short rows


class TooLarge(InputError):
    """No factor fits in memory."""


class KKTSolver:
    """For one Q and R, whose last rows are those of the loss. With `inexact`, CG stands in while it is the cheaper."""

    def __init__(
        self,
        q: Vector,
        Q_off: Sparse | None,
        R: Matrix,
        settings: Settings,
        observer: Observer,
        inexact: bool = False,
        loss: Loss | None = None,
    ) -> None:
        self.q = q
        self.Q_off = Q_off
        self.R = R
        self.loss = loss
        self.settings = settings
        self.observer = observer
        self.inexact = inexact
        self.all_rows = np.arange(R.shape[0])
        self._smooth = R.shape[0] - len(loss or ())
        self.error = 0.0  # of the last refined solve, in units of its tolerance
        self._cg = PrimalCG(observer, settings.preconditioner)
        self._expected_cg = 20.0
        self.krylov_accuracy = 1e-3 if R.matrix_free else 1e-7
        self._spent = 0.0  # flops so far
        self._for_all_rows: tuple[Backend, float] | None = None
        self._parts: dict[tuple[int, int], KKTSolver] = {}
        self.only_krylov = settings.linear_solver == "krylov" or (settings.linear_solver == "auto" and R.matrix_free)

    def with_matrix(self, R: Matrix) -> KKTSolver:
        """The system of a similar R, which starts from what this one has learnt about CG."""
        system = KKTSolver(self.q, self.Q_off, R, self.settings, self.observer, self.inexact)
        system._expected_cg = self._expected_cg
        return system

    def update(self, shift: Vector, delta: Vector, rows: Vector | None = None, pinned: Vector | None = None) -> None:
        """H = Q + diag(shift), and G = R[rows]."""
        rows = self.all_rows if rows is None or len(rows) == len(self.all_rows) else rows
        self.blocks = KKTMatrix(self.q, self.Q_off, shift, self.R, rows, delta, pinned)
        self._use(self._choose())

    def solve(self, a: Vector, b: Vector, tolerance: Vector | None = None) -> tuple[Vector, Vector]:
        """(dx, dy), refined until each entry of the residual is within its tolerance, if rounding allows."""
        step = self.solve_stacked(np.concatenate([a, b]), tolerance)
        return step[: len(a)], step[len(a) :]

    def solve_stacked(self, rhs: Vector, tolerance: Vector | None, rough: bool = False) -> Vector:
        step = self.strategy.solve(rhs, self._accuracy(rough))
        if tolerance is not None and (not rough or isinstance(self.strategy, DualCG)):
            step = self.refined(rhs, step, tolerance, rough)
        return self.solve_stacked(rhs, tolerance, rough) if self._cg_failed() else step

    def refined(self, rhs: Vector, step: Vector, tolerance: Vector, rough: bool = False) -> Vector:
        """The step itself, if it is within the tolerance."""
        solve = partial(self.strategy.solve, accuracy=self._accuracy(rough))
        step, self.error = refine(self.blocks.apply, solve, rhs, step, tolerance)
        return step

    def _accuracy(self, rough: bool) -> float:
        """The relative error that a Krylov method may leave."""
        if rough and self.R.matrix_free:
            return 3e-2
        return 1e-2 if self.strategy is self._cg and not self.only_krylov else self.krylov_accuracy

    @property
    def spare_solves(self) -> int:
        """How many more solves are worth making to save a factorisation."""
        if isinstance(self.strategy, SparseLDL):
            return 3 if self.strategy.ldl.flops > 500 * self.strategy.ldl.entries else 1
        return 1 if isinstance(self.strategy, (PrimalNormalEquations, DualNormalEquations)) else 0

    def descend(self, gradient: Vector, accuracy: float) -> Vector:
        """The Newton direction -(H + G' Delta^-1 G)^-1 gradient, to about this relative accuracy."""
        if self.strategy is self._cg:
            dx = self._cg.primal(-gradient, accuracy)
            if not self._cg_failed():
                return dx
        if isinstance(self.strategy, PrimalNormalEquations):
            return self.strategy.primal(-gradient)
        tolerance = 1e-3 * abs(gradient).max() * np.concatenate([np.ones(len(gradient)), self.blocks.delta])
        return self.solve(-gradient, np.zeros(self.blocks.k), tolerance + 1e-300)[0]

    @property
    def was_exact(self) -> bool:
        return self.strategy is not self._cg

    def _cg_failed(self) -> bool:
        """If CG stood in for a factorisation and took as long as one, the factorisation is made after all."""
        if self.strategy is not self._cg or self.only_krylov:
            return False
        self._expected_cg = self._cg.spent * (1 if self._cg.converged else 3)
        if not self._cg.converged:
            self._spent += self._cg.spent * self._product_cost()
            with suppress(TooLarge):
                self._use(self._direct()[0])
        return self.strategy is not self._cg

    def _use(self, strategy: Backend) -> None:
        self.observer.note(f"linear algebra: {strategy.name}")
        self.strategy = strategy
        strategy.update(self.blocks)

    def _choose(self) -> Backend:
        if self.only_krylov:
            return self._krylov()
        may_iterate = self.inexact and self.settings.linear_solver == "auto"
        try:
            direct, cost = self._direct()
        except TooLarge:
            if self.settings.linear_solver == "direct":
                raise
            if may_iterate:
                self._cg.limit = MAX_ITERATIONS
                self._spent += self._cg.spent * self._product_cost()
                return self._cg
            log.warning("no factor fits in memory, so the Newton systems go to a Krylov method")
            self.only_krylov = True
            return self._krylov()
        if may_iterate:
            self._cg.limit = int(cost / self._product_cost())
            if self._cg.limit > 1.2 * self._expected_cg + 10:
                self._spent += self._expected_cg * self._product_cost()
                return self._cg
            self._expected_cg *= 0.98
        self._spent += cost
        return direct

    def _krylov(self) -> Backend:
        """The paper's choice for the problem at hand, unless its preconditioner costs more than a long run of CG."""
        self._cg.limit = MAX_ITERATIONS
        asked = self.settings.krylov
        squared = isinstance(self.loss, Squared)
        if (
            asked != "minres"
            and squared
            and self.Q_off is None
            and self.settings.linear_solver == "krylov"
            and not self.inexact
        ):
            wide = self.R.shape[0] - self._smooth < min(self.R.shape[1], 3000)
            if wide or not self._smooth:
                return self._row_cg if wide else self._cg
        if asked != "auto":
            return self._cg if asked == "cg" else self._minres
        if self.settings.linear_solver != "krylov":
            return self._minres if self.R.matrix_free else self._cg
        affordable = self.settings.as_published or not self.inexact or self._schur_cost() < 500 * self._product_cost()
        return self._minres if affordable else self._cg

    @cached_property
    def _minres(self) -> Minres:
        fold = self.R.shape[0] if isinstance(self.loss, Squared) else self._smooth
        lazy = self.settings.as_published and self.inexact
        return Minres(self.observer, self.settings.preconditioner, self._schur_inverse, fold, lazy)

    @cached_property
    def _row_cg(self) -> DualCG:
        return DualCG(self.observer, self.settings.preconditioner, self._schur_inverse, self._smooth)

    def _schur_cost(self) -> float:
        blocks = self.blocks
        dense = min(blocks.k, blocks.n - (0 if blocks.pinned is None else np.count_nonzero(blocks.pinned))) ** 3 / 2
        return min(dense, self._sparse.ldl.cost) if dense > 1e9 and self._worth_analysing(dense, 0) else dense

    def _product_cost(self) -> float:
        """The time of one Krylov iteration, in BLAS-3 flops."""
        G = self.blocks.G
        coupled = 0 if self.Q_off is None else self.Q_off.nnz
        return BLAS_GAIN * ((2 if G.is_sparse else 0.5) * G.nnz + coupled + 5 * self.blocks.n) + 5e5

    def _direct(self) -> tuple[Backend, float]:
        """The cheapest direct strategy that fits in memory, and its cost."""
        blocks = self.blocks
        if blocks.rows is self.all_rows and self._for_all_rows:
            return self._for_all_rows
        columns, rows = dense_costs(blocks)
        options: list[tuple[Backend, float, float]] = [
            (PrimalNormalEquations(self.observer), columns, 24.0 * blocks.n**2),
            (DualNormalEquations(self.observer), rows, 24.0 * blocks.k**2),
        ]
        if self._worth_analysing(min(columns, rows), min(size for _, cost, size in options if cost < np.inf)):
            options.append((self._sparse, self._sparse.ldl.cost, self._sparse.ldl.bytes))
        for strategy, cost, size in sorted(options, key=lambda option: option[1]):
            if cost < np.inf and ((size < ALWAYS_FITS and not self.settings.memory_limit) or size < self._memory):
                if blocks.rows is self.all_rows and not self.inexact:
                    self._for_all_rows = strategy, cost
                return strategy, cost
        need = min(size for _, cost, size in options if cost < np.inf)
        raise TooLarge(
            f"a factor of the Newton system needs {need / 1e6:.3g} MB, but {self._memory / 1e6:.3g} MB are free; "
            "give the solve more memory, or use --linear-solver krylov --set krylov=cg"
        )

    def _worth_analysing(self, dense_cost: float, dense_bytes: float) -> bool:
        """Whether to order the sparse system: not before the other ways have cost about as much as that does."""
        m, n = self.R.shape
        entries = self.R.nnz + sum(self.R.shape) + (self.Q_off.nnz if self.Q_off else 0)
        if "_sparse" in vars(self):
            return True
        if (
            not (self.R.is_sparse or self.R.matrix_free or 20 * m < n)
            or dense_cost < (30 if self.inexact else 4) * ENTRY_FLOPS * entries
        ):
            return False
        row_length = self.R.nnz / max(m, 1)
        analysis = ANALYSIS_FLOPS * (entries + self.R.nnz * min(row_length, 400) / 4)
        if self.inexact and self.settings.linear_solver == "auto":
            return self._spent > analysis and (row_length < LONG_ROWS or self.Q_off is not None)
        return 20 * dense_cost > analysis or dense_bytes > self._memory

    def _schur_inverse(self, blocks: KKTMatrix, kept: Vector) -> Operator:
        """(Delta + G H^-1 G')^-1 on the kept columns. Where the pattern can stay, so does its analysis."""
        first, last = blocks.rows[[0, -1]]
        span = 0 if first < self._smooth else self._smooth, self._smooth if last < self._smooth else len(self.all_rows)
        if blocks.G.is_sparse and 2 * blocks.k > span[1] - span[0]:
            if span not in self._parts:
                self._parts[span] = self._direct_system(self.R.take_rows(np.arange(*span)))
            system = self._parts[span]
            system.update(np.where(kept, blocks.h, PINNED), blocks.delta, blocks.rows - span[0])
        else:
            system = self._direct_system(blocks.G.take_columns(np.flatnonzero(kept)))
            system.update(blocks.h[kept], blocks.delta)
        return lambda residual: system.solve(system.q, -residual)[1]

    def _direct_system(self, R: Matrix) -> KKTSolver:
        return KKTSolver(
            np.zeros(R.shape[1]), None, R, replace(self.settings, linear_solver="direct"), Quiet(self.observer)
        )

    @cached_property
    def _sparse(self) -> SparseLDL:
        return SparseLDL(self.Q_off, self.R, self.observer)

    @cached_property
    def _memory(self) -> float:
        return 1e6 * self.settings.memory_limit if self.settings.memory_limit else 0.9 * machine.free_bytes()
