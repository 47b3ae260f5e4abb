"""Fill-reducing orderings, from SuiteSparse's AMD and from METIS."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from suitesparse_amd import _amd

from pmmcli.linalg import _symbolic
from pmmcli.linalg.matrix import Sparse
from pmmcli.problem import Vector

DISSECTION_FLOPS = 2.5e4  # METIS takes about as long as this many flops of a factorisation, for each edge
ENTRY_FLOPS = 150  # handling one entry of L takes as long as this many BLAS-3 flops
import os
T=lambda k,d: float(os.environ.get(k,d))
STABILITY_PRICE = 2  # how much dearer a factor may be for being stable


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


def eliminate(graph: Sparse, factorizations: int, early: Vector | None = None, groups: Vector | None = None) -> Elimination:
    """The cheapest order that is found, with two preferences that make the pivots safer.

    The nodes of a group stay together, in their own order, if they share most of their neighbours. Otherwise the
    `early` nodes, no two adjacent, go first unless that costs much more.
    """
    if groups is not None:
        members = np.argsort(groups, kind="stable").astype(np.int32)
        merged = _pattern(*_symbolic.merged(graph.indptr, graph.indices, groups, members))
        if 4 * merged.nnz < graph.nnz:
            return _best(graph, merged, lambda order: members[np.argsort(np.argsort(order)[groups[members]], kind="stable")], factorizations)
    fill = 0 if early is None else np.square(np.diff(graph.indptr)[early], dtype=np.int64).sum()
    if early is not None and 0 < fill < min(100 * graph.nnz, 1e9):
        first, others = np.flatnonzero(early), np.flatnonzero(~early)
        renumbered = np.where(early, -1, np.cumsum(~early) - 1).astype(np.int32)
        rest = _pattern(*_symbolic.quotient(graph.indptr, graph.indices, renumbered, len(others), graph.nnz + fill))
        preferred = _best(graph, rest, lambda order: np.concatenate([first, others[order]]), factorizations)
        if preferred.cost < 5 * ENTRY_FLOPS * graph.nnz:
            return preferred
        if preferred.cost < STABILITY_PRICE * _tree(graph, _minimum_degree(graph)).cost:
            return preferred
    return _best(graph, graph, lambda order: order, factorizations)


def _best(graph: Sparse, reduced: Sparse, expand: Callable[[Vector], Vector], factorizations: int) -> Elimination:
    """Minimum degree on the reduced graph, or nested dissection where that may repay its time."""
    best = _tree(graph, expand(_minimum_degree(reduced)))
    if 0.4 * factorizations * best.flops > DISSECTION_FLOPS * (reduced.nnz + 5 * reduced.shape[0]) + 1e9:
        return min(best, _tree(graph, expand(_nested_dissection(reduced))), key=lambda found: found.flops)
    return best


def _pattern(indptr: Vector, indices: Vector) -> Sparse:
    return Sparse(indptr, indices, np.empty(len(indices)), (len(indptr) - 1,) * 2)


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
