"""The Newton system as methods see it: update, then solve. It takes the cheapest strategy for the rows in play."""

from __future__ import annotations

import logging
from functools import cached_property

import numpy as np

from pmmcli.errors import InputError
from pmmcli.linalg import machine
from pmmcli.linalg.blocks import Blocks, Observer, Strategy
from pmmcli.linalg.direct import ColumnEquations, RowEquations, SparseFactor, dense_costs
from pmmcli.linalg.iterative import ConjugateGradients, Minres
from pmmcli.linalg.krylov import refine
from pmmcli.linalg.ordering import ENTRY_FLOPS
from pmmcli.linalg.matrix import BLAS_GAIN, Matrix, Sparse
from pmmcli.problem import Vector
from pmmcli.settings import Settings

log = logging.getLogger(__name__)
ALWAYS_FITS = 5e7  # bytes


class TooLarge(InputError):
    """No factor fits in memory."""


class System:
    """For one Q and R. With `inexact`, CG stands in for a factorisation while it is the cheaper of the two."""

    def __init__(
        self, q: Vector, coupling: Sparse | None, R: Matrix, settings: Settings, observer: Observer, inexact: bool = False
    ) -> None:
        self.q, self.coupling, self.R = q, coupling, R
        self.settings, self.observer, self.inexact = settings, observer, inexact
        self.all_rows = np.arange(R.shape[0])
        self.error = 0.0  # of the last refined solve, in units of its tolerance
        self._cg, self._expected_cg = ConjugateGradients(observer), 20.0
        self._minres = Minres(self._factor_alone, observer, lazy=settings.as_published and inexact)
        self._for_all_rows: tuple[Strategy, float] | None = None
        self._only_krylov = settings.linear_solver == "krylov"

    def update(self, shift: Vector, delta: Vector, rows: Vector | None = None, pinned: Vector | None = None) -> None:
        """H = Q + diag(shift), and G = R[rows]."""
        rows = self.all_rows if rows is None else rows
        self.blocks = Blocks(self.q, self.coupling, shift, self.R, rows, delta, pinned)
        self._use(self._choose())

    def solve(self, a: Vector, b: Vector, tolerance: Vector) -> tuple[Vector, Vector]:
        """(dx, dy), refined until each entry of the residual is within its tolerance, if rounding allows."""
        rhs = np.concatenate([a, b])
        step, self.error = refine(self.blocks.apply, lambda r: self.strategy.solve(r, 1e-7), rhs, 1 / tolerance)
        return step[: len(a)], step[len(a) :]

    def descend(self, gradient: Vector, accuracy: float) -> Vector:
        """The Newton direction -(H + G' Delta^-1 G)^-1 gradient, to about this relative accuracy."""
        if self.strategy is self._cg:
            dx = self._cg.primal(-gradient, accuracy)
            self._expected_cg = self._cg.iterations * (1 if self._cg.converged else 3)
            if self._cg.converged or self._only_krylov:
                return dx
            self._use(self._direct()[0])
        if isinstance(self.strategy, ColumnEquations):
            return self.strategy.primal(-gradient)
        tolerance = 1e-3 * abs(gradient).max() * np.concatenate([np.ones(len(gradient)), self.blocks.delta])
        return self.solve(-gradient, np.zeros(self.blocks.k), tolerance + 1e-300)[0]

    @property
    def was_exact(self) -> bool:
        return self.strategy is not self._cg

    def _use(self, strategy: Strategy) -> None:
        self.observer.note(f"linear algebra: {strategy.name}")
        self.strategy = strategy
        strategy.update(self.blocks)

    def _choose(self) -> Strategy:
        if self._only_krylov:
            return self._krylov()
        try:
            direct, cost = self._direct()
        except TooLarge:
            if self.settings.linear_solver == "direct":
                raise
            log.warning("no factor fits in memory, so the Newton systems go to a Krylov method")
            self._only_krylov = True
            return self._krylov()
        if self.inexact and self.settings.linear_solver == "auto":
            self._cg.limit = int(cost / self._product_cost())
            if self._cg.limit > 1.2 * self._expected_cg + 10:
                return self._cg
            self._expected_cg *= 0.98
        return direct

    def _krylov(self) -> Strategy:
        """MINRES, unless its preconditioner costs more than a long run of CG."""
        self._cg.limit = 2000
        if self.settings.krylov != "auto":
            return self._cg if self.settings.krylov == "cg" else self._minres
        affordable = self.settings.linear_solver == "krylov" and (
            self.settings.as_published or not self.inexact or self._schur_cost() < 500 * self._product_cost()
        )
        return self._minres if affordable else self._cg

    def _schur_cost(self) -> float:
        blocks = self.blocks
        dense = min(blocks.k, blocks.n - (0 if blocks.pinned is None else np.count_nonzero(blocks.pinned))) ** 3 / 2
        return min(dense, self._sparse.ldl.cost) if dense > 1e9 and self._may_be_sparse() else dense

    def _product_cost(self) -> float:
        """The time of one Krylov iteration, in BLAS-3 flops."""
        G, coupled = self.blocks.G, 0 if self.coupling is None else self.coupling.nnz
        return BLAS_GAIN * ((2 if isinstance(G, Sparse) else 0.5) * G.nnz + coupled + 5 * self.blocks.n) + 5e5

    def _direct(self) -> tuple[Strategy, float]:
        """The cheapest direct strategy that fits in memory, and its cost."""
        blocks = self.blocks
        if blocks.rows is self.all_rows and self._for_all_rows:
            return self._for_all_rows
        columns, rows = dense_costs(blocks)
        options: list[tuple[Strategy, float, float]] = [
            (ColumnEquations(self.observer), columns, 24.0 * blocks.n**2),
            (RowEquations(self.observer), rows, 24.0 * blocks.k**2),
        ]
        entries = self.R.nnz + sum(self.R.shape) + (0 if self.coupling is None else self.coupling.nnz)
        if self._may_be_sparse() and min(columns, rows) > (30 if self.inexact else 4) * ENTRY_FLOPS * entries:
            options.append((self._sparse, self._sparse.ldl.cost, self._sparse.ldl.bytes))
        for strategy, cost, size in sorted(options, key=lambda option: option[1]):
            if cost < np.inf and (size < ALWAYS_FITS and not self.settings.memory_limit or size < self._memory):
                if blocks.rows is self.all_rows:
                    self._for_all_rows = strategy, cost
                return strategy, cost
        need = min(size for _, cost, size in options if cost < np.inf)
        raise TooLarge(
            f"a factor of the Newton system needs {need / 1e6:.3g} MB, but {self._memory / 1e6:.3g} MB are free; "
            "give the solve more memory, or use --linear-solver krylov --set krylov=cg"
        )

    def _may_be_sparse(self) -> bool:
        return isinstance(self.R, Sparse) or self.R.shape[0] * 20 < self.R.shape[1]

    def _factor_alone(self, blocks: Blocks) -> Strategy:
        """A direct strategy for other blocks than this system's own."""
        system = System(blocks.q, blocks.coupling, blocks.R, self.settings, self.observer)
        system.blocks = blocks
        strategy = system._direct()[0]
        strategy.update(blocks)
        return strategy

    @cached_property
    def _sparse(self) -> SparseFactor:
        return SparseFactor(self.coupling, self.R, self.observer)

    @cached_property
    def _memory(self) -> float:
        return 1e6 * self.settings.memory_limit if self.settings.memory_limit else 0.9 * machine.free_bytes()
