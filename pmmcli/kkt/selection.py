"""The choice of a back end, as pure functions of the matrix, the settings and what the solves so far have cost."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from pmmcli.core.settings import Settings
from pmmcli.kkt import costs
from pmmcli.kkt.backend import Backend, DenseBackend, Estimate, KrylovBackend
from pmmcli.kkt.dual_cg import DualCG
from pmmcli.kkt.dual_normal import DualNormalEquations
from pmmcli.kkt.matrix import KKTMatrix
from pmmcli.kkt.minres import Minres
from pmmcli.kkt.primal_cg import PrimalCG
from pmmcli.kkt.primal_normal import PrimalNormalEquations
from pmmcli.linalg.ldl.ordering import ENTRY_FLOPS
from pmmcli.linalg.matrix import MOSTLY_ZEROS

DENSE_BACKENDS: tuple[type[DenseBackend], ...] = (PrimalNormalEquations, DualNormalEquations)

CG_MARGIN = 1.2  # CG runs if a factor costs as much as CG_MARGIN times its expected iterations, and CG_SPARE more
CG_SPARE = 10
WIDE = 20  # columns a row, from which a dense R may still have a sparse factor
LONG_ROWS = 12  # rows of data are long from so many entries on
FEW_UPDATES = 20  # that any solve makes
LEAST_FILL = 4  # of a sparse factor, in entries for each of the matrix's
LEAST_MASKED_FILL = 30  # where most rows are masked, and still cost their time
MOST_SAMPLES = 3000  # for CG on the dual side, whose preconditioner is dense in them

Estimates = Mapping[type[Backend], Estimate]


class Choice(NamedTuple):
    backend: type[Backend]
    flops: float
    cg_limit: int | None = None  # the iterations on one matrix after which CG gives way to a factor


def cheapest_factor(estimates: Estimates, fits: Callable[[float], bool]) -> Choice | None:
    """The fastest direct back end whose bytes fit."""
    for backend, estimate in sorted(estimates.items(), key=lambda item: item[1].flops):
        if estimate.flops < np.inf and fits(estimate.bytes):
            return Choice(backend, estimate.flops)
    return None


def factor_or_cg(
    factor: Choice | None, iteration_flops: float, expected_iterations: float, pause: float = np.inf
) -> Choice:
    """For a method that can use an inexact step: CG, for as long as it is the cheaper.

    A long run also ends after `pause` flops, when a sparse factor is worth a look.
    """
    least = CG_MARGIN * expected_iterations + CG_SPARE
    limit = factor.flops // iteration_flops if factor else np.inf
    if factor and limit <= least:
        return factor
    limit = min(limit, max(pause / iteration_flops + 1, least))
    return Choice(PrimalCG, expected_iterations * iteration_flops, int(limit) if limit < np.inf else None)


def krylov_backend(
    matrix: KKTMatrix, settings: Settings, least_squares_rows: int, schur_pays: Callable[[], bool]
) -> type[KrylovBackend]:
    """The paper's choice for the problem at hand, unless its preconditioner costs more than a long run of CG.

    `least_squares_rows` counts the last rows of R that [IPM] would eliminate by CG.
    """
    asked_for_krylov = settings.linear_solver == "krylov"
    if least_squares_rows and matrix.Q_off is None and asked_for_krylov and settings.krylov != "minres":
        if least_squares_rows < min(matrix.n, MOST_SAMPLES):
            return DualCG
        if least_squares_rows == matrix.R.shape[0]:
            return PrimalCG
    if settings.krylov != "auto":
        return PrimalCG if settings.krylov == "cg" else Minres
    if not asked_for_krylov:
        return Minres if matrix.R.matrix_free else PrimalCG
    return Minres if schur_pays() else PrimalCG


def may_be_sparse(matrix: KKTMatrix, dense_flops: float, masked: bool) -> bool:
    """Whether a sparse factor could beat a dense one of this cost at all."""
    m, n = matrix.R.shape
    fill = LEAST_MASKED_FILL if masked else LEAST_FILL
    has_zeros = matrix.R.is_sparse or matrix.R.matrix_free or matrix.R.nnz < MOSTLY_ZEROS * m * n or WIDE * m < n
    return has_zeros and dense_flops >= fill * ENTRY_FLOPS * costs.entries(matrix)


def analysis_is_due(matrix: KKTMatrix, dense_flops: float, spent: float | None) -> bool:
    """Whether to order the sparse system: not before the other ways cost about as much as that does.

    Where CG can stand in, what was `spent` so far decides. Otherwise the dense factors to come do.
    """
    if spent is None:
        return FEW_UPDATES * dense_flops > costs.analysis_without_fill(matrix)
    return spent > costs.sparse_analysis(matrix) and is_worth_ordering(matrix, dense_flops)


def is_worth_ordering(matrix: KKTMatrix, dense_flops: float) -> bool:
    """Long rows of data leave no sparsity in a factor, unless they are local."""
    is_short = costs.row_length(matrix) < LONG_ROWS or matrix.Q_off is not None
    return is_short or LEAST_FILL * costs.frontal(matrix.n, matrix.R.front) < dense_flops
