"""The sizes and the structure of a problem: all that the plan may know of it.

Costs are times, counted in the flops that a dense factorisation does meanwhile. `benchmarks/estimates.py` compares
them with measured times.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pmmcli.core.arrays import Vector, count
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.structure import Structure
from pmmcli.kkt import costs
from pmmcli.linalg.matrix import BLAS_GAIN, DENSE_FROM, Matrix, view
from pmmcli.linalg.operators import SAMPLED_ROWS, blocks_of
from pmmcli.presolve import screening
from pmmcli.presolve.detection import constraints_of, structure_of

MILLISECOND = 4e7  # flops
DENSE_ENTRY = 14.0  # the flops of a product with a dense matrix, for each entry
SPARSE_ENTRY = 45.0  # the same for a sparse matrix
SPARSE_FACTOR_ENTRY = 2000.0  # the flops of a sparse factor and its solves, for each entry of the matrix
FFT_FLOPS = 4000.0  # the flops of one step with a convolution, for each pixel
KRYLOV_STEPS = 300  # such steps in one Newton system
TALL = 3  # data is tall from so many samples a variable
SPARSE_SUPPORT = 3  # a sparse answer has this times the square root of its candidates for its support
SMALL_SUPPORT = 60  # below this, a support adds nothing to the work
TINY = 1e-100


class Block(NamedTuple):
    """Some rows of a problem's matrices."""

    rows: float
    entries: float
    is_sparse: bool

    @classmethod
    def of(cls, M: Matrix) -> Block:
        return cls(M.shape[0], M.nnz, M.is_sparse or M.nnz < DENSE_FROM * math.prod(M.shape))

    @property
    def product(self) -> float:
        return self.entries * (SPARSE_ENTRY if self.is_sparse else DENSE_ENTRY)

    def part(self, rows: float, share_of_columns: float = 1.0) -> Block:
        rows = min(rows, self.rows)
        return Block(rows, self.entries * share_of_columns * rows / max(self.rows, 1), self.is_sparse)

    def gram(self, n: float) -> float:
        """The flops of M'M."""
        dense = self.rows * n * (n + BLAS_GAIN)
        return min(dense, BLAS_GAIN * self.entries**2 / max(self.rows, 1)) if self.is_sparse else dense


def support_of(problem: Problem, start: Point) -> int:
    return count((start.x != 0) & (problem.lb < start.x) & (start.x < problem.ub))


def _has_kinks(problem: Problem, start: Point) -> bool:
    return not problem.hinges or bool(((problem.terms.lo < start.v) & (start.v < problem.terms.hi)).any())


@dataclass(frozen=True)
class Profile:
    problem: Problem  # for what is not a size; a strategy may have changed the sizes
    structure: Structure
    n: int
    A: Block
    C: Block
    F: Block
    matrices: tuple[Matrix, ...]  # F, C, A and a Q that is not diagonal, which remember their fronts
    constraints: int  # rows of A that are more than a bound
    coupling: int  # entries of Q off its diagonal
    curved: int  # variables with an entry on the diagonal of Q
    penalised: int  # variables with an l1 weight
    screenable: int  # variables that may well be zero
    bounded: int  # variables with a finite bound
    support: int | None  # variables of the start that are neither zero nor on a bound, if there is a start
    has_kinks: bool  # whether that start also tells which hinges are on their kinks
    within: tuple[str, ...] = ()  # the strategies that have made this problem
    failed: tuple[str, ...] = ()  # the special methods that could not finish a similar problem before
    plans: dict[Any, Any] = field(init=False, default_factory=dict)  # by their settings, once they are made

    @classmethod
    def of(
        cls, problem: Problem, start: Point | None, within: tuple[str, ...] = (), failed: tuple[str, ...] = ()
    ) -> Profile:
        Q = view(problem.Q).sparse()
        curved = count(Q.diagonal())
        coupling = Q.nnz - curved if Q.nnz > problem.n else Q.split_diagonal()[1].nnz
        lb, ub = problem.lb, problem.ub
        A, C, F = view(problem.A), view(problem.C), view(problem.F)
        return cls(
            problem,
            structure_of(problem),
            problem.n,
            A=Block.of(A),
            C=Block.of(C),
            F=Block.of(F),
            matrices=(F, C, A, Q) if coupling else (F, C, A),
            constraints=constraints_of(problem),
            coupling=coupling,
            curved=curved,
            penalised=count(problem.D),
            screenable=count(screening.screenable(problem.D, lb, ub)),
            bounded=count((lb > -np.inf) | (ub < np.inf)),
            support=None if start is None else support_of(problem, start),
            has_kinks=start is not None and _has_kinks(problem, start),
            within=within,
            failed=failed,
        )

    def of_similar(self, problem: Problem) -> Profile:
        """For a problem with the same sizes. It shares our plans."""
        similar = object.__new__(Profile)
        vars(similar).update(vars(self), problem=problem)
        return similar

    def on_columns(self, share: float) -> Profile:
        """The same, with this share of each kind of variable."""
        blocks = {name: getattr(self, name).part(math.inf, share) for name in "ACF"}
        kinds = "n", "curved", "penalised", "screenable", "bounded"
        return replace(self, **blocks, **{name: math.ceil(share * getattr(self, name)) for name in kinds})

    def warmed(self, has_kinks: bool = True) -> Profile:
        """The same, with a start near the answer."""
        return replace(self, support=round(self.expected_support), has_kinks=has_kinks)

    @property
    def is_warm(self) -> bool:
        return self.support is not None

    @property
    def rows(self) -> float:
        return self.A.rows + self.C.rows + self.F.rows

    @property
    def terms(self) -> float:
        """The length of the vectors that a method updates."""
        return self.rows + self.n + self.penalised + self.bounded

    @property
    def product(self) -> float:
        """The flops of one product with every matrix."""
        return self.A.product + self.C.product + self.F.product + SPARSE_ENTRY * self.coupling

    @property
    def expected_support(self) -> float:
        """The variables that will be free at the optimum."""
        if self.support:
            return self.support
        samples = self.C.rows + self.F.rows
        # An l1 term on wide data, or a budget on the sum of the variables, leaves few; otherwise half stay.
        is_sparse = samples < TALL * self.n if self.penalised else self.constraints > 0
        staying = self.screenable / 2
        if is_sparse and self.screenable:
            staying = SPARSE_SUPPORT * math.sqrt(self.screenable * self._neighbourhoods)
        return self.n - self.screenable + min(staying, self.screenable, math.inf if self.curved else self.rows)

    def repays_screening(self, candidates: int) -> bool:
        """Whether these variables that may be zero are many, even in each neighbourhood."""
        return candidates > screening.PAYS_FROM and candidates > screening.PAYS_FROM * self._neighbourhoods

    @property
    def _neighbourhoods(self) -> float:
        """The matrix with the most entries decides how many there are."""
        blocks = [block for M in self.matrices for block in blocks_of(M)]
        return max(blocks, key=lambda block: block.nnz).neighbourhoods

    def excess_support(self, x: Vector) -> float:
        """How many times more variables are free than was guessed. The work of every method grows with them."""
        return count(x) / max(self.expected_support, SMALL_SUPPORT)

    @cached_property
    def condition(self) -> float:
        """The curvature of a hinge, if it were rounded as far as its offset, over that of the ridge. From a sample."""
        problem = self.problem
        if not (problem.hinges and self.curved):
            return 0.0
        rows = np.arange(0, problem.hinges, 1 + problem.hinges // SAMPLED_ROWS)
        q = view(problem.Q).sparse().diagonal()
        inverse = np.divide(1, q, out=np.zeros(len(q)), where=q > 0)
        lengths = view(problem.C).take_rows(rows).gram_diagonals(np.ones(len(rows)), inverse)[0]
        terms = problem.terms
        softness = terms.softness[rows] + abs(problem.d[rows]) / np.maximum(terms.hi[rows] - terms.lo[rows], TINY)
        return float(lengths.sum() / max(softness.sum(), TINY))

    @property
    def has_scattered_rows(self) -> bool:
        """Whether the rows are samples, which leave no sparsity in a factor."""
        return self.structure.is_fit and not self.structure.differences

    def factor(self, n: float, *blocks: Block) -> float:
        """The flops of the cheapest factor of a Newton system with these rows on n variables."""
        if self.structure.image:  # a convolution is never factored
            return KRYLOV_STEPS * FFT_FLOPS * n
        rows = sum(block.rows for block in blocks)
        entries = sum(block.entries for block in blocks)
        choices = [costs.cholesky(int(n), sum(block.gram(n) for block in blocks)).flops]
        if not self.coupling:
            transposed = Block(n, entries, all(block.is_sparse for block in blocks))
            choices.append(costs.cholesky(int(rows), transposed.gram(rows)).flops)
        sparse = SPARSE_FACTOR_ENTRY * (entries + self.coupling + rows + n)
        if sparse < min(choices) and (self.coupling or any(block.is_sparse and block.rows for block in blocks)):
            front = sum(M.front for M in self.matrices) if self.has_scattered_rows else 0
            choices.append(sparse + costs.frontal(n, front))
        return min(choices)
