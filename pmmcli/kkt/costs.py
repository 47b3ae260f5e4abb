"""The cost model. Times are counted in BLAS-3 flops, so that the clock never steers a solve."""

from __future__ import annotations

import math

from pmmcli.kkt.backend import Estimate
from pmmcli.kkt.matrix import KKTMatrix
from pmmcli.linalg.ldl.ordering import AMD_DENSE, ENTRY_FLOPS
from pmmcli.linalg.matrix import BLAS_GAIN
from pmmcli.linalg.operators import blocks_of

DENSE_BYTES = 24.0  # an entry: the matrix, its factor and a temporary
SPARSE_PRODUCT = 2  # scattered flops an entry, for a product with G and one with G'
DENSE_PRODUCT = 0.5
VECTOR_PASSES = 5  # in one Krylov iteration
ITERATION_OVERHEAD = 5e5  # of Python
ANALYSIS_FLOPS = 1500  # the time of ordering, for each entry of short rows
FILL_FLOPS = 25.0  # and for each entry and each column of the front
LONGEST_ROW = 400  # beyond this length, a row costs no more for each entry
CLIQUE_SHARE = 0.25  # of the pairs in a row, which ordering visits


def cholesky(order: int, assembly: float) -> Estimate:
    return Estimate(assembly + order * order * (order / 2 + ENTRY_FLOPS), DENSE_BYTES * order**2)


def frontal(order: float, front: int) -> float:
    """The flops of a factor that has at most `front` entries in a column."""
    return order * front * (front + ENTRY_FLOPS)


def krylov_iteration(matrix: KKTMatrix) -> float:
    products = (SPARSE_PRODUCT if matrix.G.is_sparse else DENSE_PRODUCT) * matrix.G.nnz
    products += matrix.Q_off.nnz if matrix.Q_off else 0
    return BLAS_GAIN * (products + VECTOR_PASSES * matrix.n) + ITERATION_OVERHEAD


def entries(matrix: KKTMatrix) -> int:
    """Of the system with all rows of R."""
    return matrix.R.nnz + sum(matrix.R.shape) + (matrix.Q_off.nnz if matrix.Q_off else 0)


def row_length(matrix: KKTMatrix) -> float:
    return matrix.R.nnz / max(matrix.R.shape[0], 1)


def sparse_analysis(matrix: KKTMatrix) -> float:
    """Scattered rows fill in, however short they are, and the ordering has to follow that fill."""
    return analysis_without_fill(matrix) + FILL_FLOPS * matrix.R.nnz * matrix.R.front


def analysis_without_fill(matrix: KKTMatrix) -> float:
    lengths = [(block.nnz, block.nnz / max(block.shape[0], 1)) for block in blocks_of(matrix.R)]
    longest = AMD_DENSE * math.sqrt(sum(matrix.R.shape))
    pairs = sum(nnz * min(length, LONGEST_ROW) for nnz, length in lengths if length <= longest)
    return ANALYSIS_FLOPS * (entries(matrix) + CLIQUE_SHARE * pairs)
