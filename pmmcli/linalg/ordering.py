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
ENTRY_FLOPS = 150  # handling one entry of L takes as long as this many BLAS-3 flops
DENSE_DEGREE = 40
import os
T=lambda k,d: float(os.environ.get(k,d))
STABILITY_PRICE = T('SP',2)  # how much dearer a factor may be for being stable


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

    @property
    def cost(self) -> float:
        """The time of one factorisation, in BLAS-3 flops."""
        return self.flops + ENTRY_FLOPS * self.entries


def eliminate(graph: Sparse, factorizations: int, early: Vector | None = None) -> Elimination:
    """The cheapest order that is found. The `early` nodes, no two adjacent, go first unless that costs much more."""
    degrees = np.diff(graph.indptr).astype(float)
    if early is None or not early.any() or not T('EARLY',1):
        return _best(graph, np.zeros(len(degrees), bool), factorizations)
    early = early & (degrees <= DENSE_DEGREE + 5 * np.median(degrees[early]))
    if np.square(degrees[early]).sum() > min(100 * graph.nnz, 1e9):
        return eliminate(graph, factorizations)
    preferred = _best(graph, early, factorizations)
    if preferred.cost < 5 * ENTRY_FLOPS * graph.nnz:
        return preferred
    free = _tree(graph, _minimum_degree(graph))
    if T('V',0): print('order', preferred.cost, free.cost, graph.nnz)
    return preferred if preferred.cost < STABILITY_PRICE * free.cost else eliminate(graph, factorizations)


def _best(graph: Sparse, early: Vector, factorizations: int) -> Elimination:
    """Minimum degree, or nested dissection where that may repay its time over so many factorisations."""
    first, others, rest = np.flatnonzero(early), np.flatnonzero(~early), graph
    if len(first):
        renumbered = np.where(early, -1, np.cumsum(~early) - 1).astype(np.int32)
        room = graph.nnz + np.square(np.diff(graph.indptr)[first], dtype=np.int64).sum()
        indptr, indices = _symbolic.quotient(graph.indptr, graph.indices, renumbered, len(others), room)
        rest = Sparse(indptr, indices, np.empty(len(indices)), (len(others), len(others)))
    best = _tree(graph, np.concatenate([first, others[_minimum_degree(rest)]]))
    if 0.4 * factorizations * best.flops > DISSECTION_FLOPS * (rest.nnz + 5 * len(others)) + 1e9:
        other = _tree(graph, np.concatenate([first, others[_nested_dissection(rest)]]))
        return min(best, other, key=lambda elimination: elimination.flops)
    return best


def _tree(graph: Sparse, order: Vector) -> Elimination:
    return Elimination(*_symbolic.elimination_tree(graph.indptr, graph.indices, order.astype(np.int32)))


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
