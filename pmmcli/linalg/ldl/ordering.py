"""Fill-reducing orderings, from SuiteSparse's AMD and from METIS."""

from __future__ import annotations

import ctypes
import mmap
import os
import select
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from suitesparse_amd import _amd

import pmmcli.linalg.ldl._symbolic as _symbolic
from pmmcli.core.arrays import Vector
from pmmcli.linalg.machine import free_bytes
from pmmcli.linalg.matrix import Sparse

DISSECTION_FLOPS = 2.5e4  # METIS takes about as long as this many flops of a factorisation, for each edge
ENTRY_FLOPS = 150  # handling one entry of L takes as long as this many BLAS-3 flops
STABILITY_PRICE = 2  # how much dearer a factor may be for being stable
DISSECTION_GAIN = 0.4  # the share of the flops that METIS is expected to save
BEST_DISSECTION = 0.3  # the least share that it leaves
DISSECTION_BYTES = 150  # METIS takes at most so many bytes for each edge
FEW_EDGES = 10**4  # a smaller graph always fits
NODE_EDGES = 5  # that take METIS as long as a node
DISSECTION_OVERHEAD = 1e9  # flops
GROUPED_FACTORIZATIONS = 5  # a problem on a mesh starts from a coarser one, and needs few
MERGING_GAIN = 4  # by which groups must shrink the graph
MOST_FILL = 100  # edges for each of the graph's, that the early nodes may add,
MOST_EDGES = 1e9  # and in all
LITTLE_FILL = 2  # entries of the factor for each edge, below which an order is not compared with another,
CHEAP_FILL = 4  # nor below the cost of so many entries
CHEAP_NATURAL_FILL = 25  # the same, where the early nodes add few edges
SHORT_NODE = 30  # and have no more than these
HUB_FACTOR = 4  # a hub has more than so many times the edges
HUB_QUANTILE = 0.99  # of the node at this quantile,
LEAST_HUB = 50  # and more than so many
LATE_GAIN = 1.5  # long nodes go late only if that divides the cost by this, since the pivots are less safe
HUB_FLOPS = 10  # minimum degree takes as long as so many flops, for the square of each node's edges
AMD_DENSE = 10  # AMD's own default: a node is dense with more than this times sqrt(nodes) edges
NO_DENSE = -1  # AMD sets no node aside if it gets this in place of AMD_DENSE
MINIMUM_DEGREE_IN_PLACE = 2e6  # edges that are ordered too quickly to need a child process
DISSECTION_IN_PLACE = 5e5
POLL_MILLISECONDS = 100

Expansion = Callable[[Vector], Vector]  # from an order of a reduced graph to one of the whole

# The package's Python function takes dense matrices only, so the C function behind it is called.
if _amd_order := getattr(ctypes.CDLL(_amd.__file__), "amd_order", None):
    _amd_order.argtypes = [ctypes.c_int32, *[ctypes.c_void_p] * 5]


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


class Found(NamedTuple):
    """An order, and the reduced graph on which it was found."""

    elimination: Elimination
    reduced: Sparse
    expand: Expansion


def eliminate(
    graph: Sparse, factorizations: int, early: Vector | None, groups: Vector | None, check_interrupt: Callable[[], None]
) -> Elimination:
    """The cheapest order that is found, with two preferences that make the pivots safer.

    The nodes of a group stay together, in their own order, if they share most of their neighbours. Otherwise the
    `early` nodes, no two adjacent, go first unless that costs much more.
    """

    def ordered(method: Callable[[Sparse], Vector], reduced: Sparse, expand: Expansion) -> Elimination:
        large = MINIMUM_DEGREE_IN_PLACE if method is _minimum_degree else DISSECTION_IN_PLACE
        return _tree(graph, expand(_interruptibly(method, reduced, large, check_interrupt)))

    def by_degree(reduced: Sparse, expand: Expansion) -> Found:
        """With the hubs last, and also with each in its turn, unless they would make that order slow to find."""
        candidates = []
        for part in filter(None, (_without_hubs(reduced, expand), (reduced, expand))):
            candidates.append(Found(ordered(_minimum_degree, *part), *part))
            if np.square(reduced.row_lengths, dtype=float).sum() > candidates[-1].elimination.cost / HUB_FLOPS:
                break
        found = min(candidates, key=lambda found: found.elimination.cost)
        return found._replace(elimination=_with_long_nodes_late(graph, found.elimination))

    def best(found: Found, factorizations: int) -> Elimination:
        """That order, or nested dissection where that may repay its time."""
        elimination, reduced, expand = found
        dissection = DISSECTION_FLOPS * (reduced.nnz + NODE_EDGES * reduced.shape[0]) + DISSECTION_OVERHEAD
        if DISSECTION_GAIN * factorizations * elimination.flops > dissection:
            return min(elimination, ordered(_nested_dissection, reduced, expand), key=lambda choice: choice.flops)
        return elimination

    if groups is not None and (merged := _merged(graph, groups)):
        return best(by_degree(*merged), min(factorizations, GROUPED_FACTORIZATIONS))
    unrestricted = cache(lambda: by_degree(graph, np.asarray))
    if early is not None and (quotient := _without(graph, early)):
        rest = quotient[0]
        # Short early nodes that add few edges are those that minimum degree would take first anyway.
        is_natural = rest.nnz < 2 * graph.nnz and graph.row_lengths[early].max() <= SHORT_NODE
        cheap = (CHEAP_NATURAL_FILL if is_natural else CHEAP_FILL) * ENTRY_FLOPS * graph.nnz

        def affordable(entries: float, cost: float) -> bool:
            is_cheap = cost < cheap or entries < LITTLE_FILL * graph.nnz
            return is_cheap or cost < STABILITY_PRICE * unrestricted().elimination.cost

        least = rest.nnz / 2  # entries, which cost the least if all columns are equally long
        if affordable(least, least * (ENTRY_FLOPS + least / max(rest.shape[0], 1))):
            first = by_degree(*quotient)
            if affordable(BEST_DISSECTION * first.elimination.entries, BEST_DISSECTION * first.elimination.cost):
                preferred = best(first, factorizations)
                if affordable(preferred.entries, preferred.cost):
                    return preferred
    return best(unrestricted(), factorizations)


def _with_long_nodes_late(graph: Sparse, elimination: Elimination) -> Elimination:
    """Minimum degree does not see the edges to dense nodes. So it may take a column of dense data before the short rows
    of that column, which then become as long. If it is much cheaper, such columns wait until the short nodes are gone.
    """
    order, parent, counts = elimination
    is_long = graph.row_lengths[order] > LEAST_HUB
    wanted = elimination.cost / LATE_GAIN
    if not (is_long & ~is_long[parent]).any() or elimination._replace(counts=counts[is_long]).cost > wanted:
        return elimination
    late = _tree(graph, order[np.argsort(is_long, kind="stable")])
    return late if late.cost < wanted else elimination


def _without_hubs(graph: Sparse, expand: Expansion) -> tuple[Sparse, Expansion] | None:
    """A few nodes with far more edges than the rest, such as the capacities in a plan by the hour, go last.

    They slow minimum degree down, and leave nested dissection no small separator.
    """
    degrees = graph.row_lengths
    place = int(HUB_QUANTILE * len(degrees))
    if not place or not (is_hub := degrees > max(HUB_FACTOR * np.partition(degrees, place)[place], LEAST_HUB)).any():
        return None
    return _set_aside(graph, expand, is_hub)


def _set_aside(graph: Sparse, expand: Expansion, is_last: Vector) -> tuple[Sparse, Expansion]:
    others = np.flatnonzero(~is_last)
    return graph.take(others, others), lambda order: expand(np.append(others[order], np.flatnonzero(is_last)))


def _merged(graph: Sparse, groups: Vector) -> tuple[Sparse, Expansion] | None:
    """The graph of the groups, if it is much smaller, and if joining all members of adjacent groups adds few edges."""
    members = np.argsort(groups, kind="stable").astype(np.int32)
    merged = _pattern(*_symbolic.merged(graph.indptr, graph.indices, groups, members))
    sizes = np.bincount(groups).astype(float)
    implied = sizes @ sizes + np.repeat(sizes, merged.row_lengths) @ sizes[merged.indices]
    if MERGING_GAIN * merged.nnz >= graph.nnz or implied > MERGING_GAIN * graph.nnz:
        return None
    return merged, lambda order: members[np.argsort(np.argsort(order)[groups[members]], kind="stable")]


def _without(graph: Sparse, early: Vector) -> tuple[Sparse, Expansion] | None:
    """The graph that the elimination of these nodes leaves, unless it is huge."""
    fill = np.square(graph.row_lengths[early], dtype=np.int64).sum()
    if not 0 < fill < min(MOST_FILL * graph.nnz, MOST_EDGES):
        return None
    first = np.flatnonzero(early)
    others = np.flatnonzero(~early)
    renumbered = np.where(early, -1, np.cumsum(~early) - 1).astype(np.int32)
    rest = _pattern(*_symbolic.quotient(graph.indptr, graph.indices, renumbered, len(others), graph.nnz + fill))
    return rest, lambda order: np.concatenate([first, others[order]])


def _interruptibly(
    order: Callable[[Sparse], Vector], graph: Sparse, large: float, check_interrupt: Callable[[], None]
) -> Vector:
    """The libraries cannot be interrupted, so a large graph is ordered in a child process, which can be killed."""
    if graph.nnz < large or sys.platform != "linux":
        return order(graph)
    shared = mmap.mmap(-1, 4 * graph.shape[0])
    done, child_end = os.pipe()
    result = np.frombuffer(shared, np.int32)
    try:
        with warnings.catch_warnings(action="ignore"):  # of threads, which the child does not use
            child = os.fork()
    except OSError:
        child = -1
    if child == 0:
        try:
            result[:] = order(graph)
            os.write(child_end, b"1")
        finally:
            os._exit(0)
    os.close(child_end)
    finished = None
    try:
        waiting = select.poll()
        waiting.register(done)
        while not waiting.poll(POLL_MILLISECONDS):
            check_interrupt()
        finished = os.read(done, 1)
    finally:
        os.close(done)
        with suppress(ChildProcessError, ProcessLookupError):  # a host that ignores SIGCHLD has reaped it already
            if child > 0 and finished is None:
                os.kill(child, signal.SIGKILL)
            if child > 0:
                os.waitpid(child, 0)
    check_interrupt()
    return result.copy() if finished else order(graph)


def _pattern(indptr: Vector, indices: Vector) -> Sparse:
    return Sparse(indptr, indices, np.empty(len(indices)), (len(indptr) - 1,) * 2)


def _tree(graph: Sparse, order: Vector) -> Elimination:
    return Elimination(*_symbolic.elimination_tree(graph.indptr, graph.indices, order.astype(np.int32)))


def _minimum_degree(graph: Sparse) -> Vector:
    if not graph.nnz:
        return np.arange(graph.shape[0], dtype=np.int32)
    if not _amd_order:
        return _nested_dissection(graph)
    degrees = graph.row_lengths
    is_dense = degrees > (most := AMD_DENSE * np.sqrt(len(degrees)))
    # AMD would leave both sides of a dense block last. Without the shorter side, the other is sparse.
    if np.count_nonzero(is_dense) > most and (is_last := degrees > degrees[is_dense].mean()).any():
        rest, expand = _set_aside(graph, np.asarray, is_last)
        return expand(_minimum_degree(rest))
    if found := _without_samples(graph, is_dense):
        return found[1](_amd_of(found[0], dense=NO_DENSE))
    return _amd_of(graph, dense=AMD_DENSE)


def _amd_of(graph: Sparse, dense: float) -> Vector:
    order = np.arange(graph.shape[0], dtype=np.int32)
    control = np.array([dense, 1.0])  # the second entry keeps aggressive absorption on
    arrays = graph.indptr, graph.indices, order, control
    if graph.nnz and _amd_order and _amd_order(len(order), *(array.ctypes.data for array in arrays), None) < 0:
        raise MemoryError
    return order


def _without_samples(graph: Sparse, is_dense: Vector) -> tuple[Sparse, Expansion] | None:
    """Minimum degree is slow on tall data, since each row that it takes makes it read that row's long columns.

    So the nodes that are shorter than all their neighbours go first, all at once, if that is much less work.
    """
    degrees = graph.row_lengths
    work = np.square(degrees[~is_dense], dtype=float).sum()
    if HUB_FLOPS * work <= CHEAP_FILL * ENTRY_FLOPS * graph.nnz:
        return None
    is_short = degrees < np.minimum.reduceat(np.append(degrees[graph.indices], len(degrees)), graph.indptr[:-1])
    if HUB_FACTOR * np.square(degrees[is_short], dtype=float).sum() >= work:
        return None
    rest, with_dense = _set_aside(graph, np.asarray, is_dense)
    found = _without(rest, is_short[~is_dense])
    return found and (found[0], lambda order: with_dense(found[1](order)))


def _nested_dissection(graph: Sparse) -> Vector:
    """Without pymetis, which has no wheel for some machines, minimum degree has to do. So it does where
    memory is short, since METIS reports a lack of it as it reports a TERM."""
    edges = graph.nnz + NODE_EDGES * graph.shape[0]
    if not _has_metis() or (edges > FEW_EDGES and DISSECTION_BYTES * edges > free_bytes()):
        return _minimum_degree(graph) if _amd_order else np.arange(graph.shape[0], dtype=np.int32)
    import pymetis

    index = pymetis.zero_copy_dtype()
    try:
        order, _ = pymetis.nested_dissection(
            pymetis.CSRAdjacency(graph.indptr.astype(index), graph.indices.astype(index))
        )
    except RuntimeError:
        # METIS catches TERM as an error of its own, so the signal is sent again, to whoever it was meant for.
        signal.raise_signal(signal.SIGTERM)
        return _minimum_degree(graph)
    return np.array(order, np.int32)


@cache
def _has_metis() -> bool:
    return find_spec("pymetis") is not None
