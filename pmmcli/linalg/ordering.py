"""Fill-reducing orderings, from SuiteSparse's AMD and from METIS."""

from __future__ import annotations

import ctypes
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from suitesparse_amd import _amd

from pmmcli.linalg import _symbolic
from pmmcli.linalg.matrix import Sparse
from pmmcli.problem import Vector

DISSECTION_FLOPS = 2.5e4  # METIS takes about as long as this many flops of a factorisation, for each edge


class Elimination(NamedTuple):
    order: Vector
    parent: Vector
    counts: Vector

    @property
    def entries(self) -> int:
        return int(self.counts.sum(dtype=np.int64))

    @property
    def flops(self) -> float:
        return float(np.square(self.counts, dtype=float).sum())


def eliminate(graph: Sparse, factorizations: int) -> Elimination:
    """Minimum degree, or nested dissection where that may repay its time over so many factorisations."""
    best = Elimination(*_symbolic.elimination_tree(graph.indptr, graph.indices, _minimum_degree(graph)))
    if 0.4 * factorizations * best.flops > DISSECTION_FLOPS * (graph.nnz + 5 * graph.shape[0]) + 1e9:
        other = Elimination(*_symbolic.elimination_tree(graph.indptr, graph.indices, _nested_dissection(graph)))
        return min(best, other, key=lambda elimination: elimination.flops)
    return best


@cache
def _amd_order() -> Any:
    """The package's Python function takes dense matrices only, so the C function behind it is called."""
    function = getattr(ctypes.CDLL(_amd.__file__), "amd_order", None)
    if function:
        function.argtypes = [ctypes.c_int32, *[ctypes.c_void_p] * 5]
    return function


def _minimum_degree(graph: Sparse) -> Vector:
    order = np.arange(graph.shape[0], dtype=np.int32)
    if not graph.nnz:
        return order
    if not _amd_order():
        return _nested_dissection(graph)
    if _amd_order()(len(order), graph.indptr.ctypes.data, graph.indices.ctypes.data, order.ctypes.data, None, None) < 0:
        raise MemoryError
    return order


def _nested_dissection(graph: Sparse) -> Vector:
    import pymetis

    index = pymetis.zero_copy_dtype()
    order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr.astype(index), graph.indices.astype(index)))
    return np.array(order, np.int32)
