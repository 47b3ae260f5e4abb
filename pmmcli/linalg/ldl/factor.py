"""LDL' of a sparse quasi-definite matrix: analysed once, then factored for many diagonals."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np

import pmmcli.linalg.ldl._simplicial as _simplicial
import pmmcli.linalg.ldl._supernodal as _supernodal
import pmmcli.linalg.ldl._symbolic as _symbolic
from pmmcli.core.arrays import Vector
from pmmcli.linalg import machine
from pmmcli.linalg.ldl.ordering import ENTRY_FLOPS, eliminate
from pmmcli.linalg.matrix import Sparse

CHECK_EVERY = 3e9  # flops between two looks at the clock and the signals
THREADS_FROM = 2e7  # the cost from which a second thread pays; k more need k^2 times that
ENTRY_BYTES = 11.0  # a double, the zeros of relaxed supernodes, and the indices
FACTORIZATIONS = 25  # that a solve is expected to make
RUNS = 8  # for each thread, at least
SIMPLICIAL_PRODUCTS = 2e6  # that are always worth listing; a larger matrix gets one more for each of its entries


class LDL:
    """`graph` holds both triangles of the off-diagonal entries. Nothing large is allocated before `factor`."""

    def __init__(
        self,
        graph: Sparse,
        factorizations: int = FACTORIZATIONS,
        early: Vector | None = None,
        groups: Vector | None = None,
        check_interrupt: Callable[[], None] = lambda: None,
    ) -> None:
        self._graph = graph
        self._elimination = eliminate(graph, factorizations, early, groups, check_interrupt)
        self.entries = self._elimination.entries
        self.flops = self._elimination.flops
        self.cost = self._elimination.cost

    @property
    def bytes(self) -> float:
        return ENTRY_BYTES * self.entries

    def replace_entries(self, data: Vector) -> None:
        """Of the graph, for the factors to come."""
        self._stages[0].replace_entries(self._graph, data)

    def factor(
        self,
        diagonal: Vector,
        floor: Vector,
        keep: Vector | None = None,
        check_interrupt: Callable[[], None] = lambda: None,
    ) -> None:
        """Factors the matrix with this diagonal, cutting loose the nodes where `keep` is 0.

        A pivot without the sign and at least the size of its floor is repaired.
        """
        simplicial, supernodal = self._stages
        check_interrupt()
        simplicial.load(diagonal, floor, keep)
        simplicial.factor()
        if supernodal:
            supernodal.factor(check_interrupt)

    def solve(self, rhs: Vector) -> Vector:
        simplicial, supernodal = self._stages
        simplicial.forward(rhs)
        if supernodal:
            supernodal.panels.forward()
            supernodal.panels.backward()
        return simplicial.backward()

    def first_failure(self) -> Vector | None:
        """The direction d for which d'Kd is the first pivot that had to be repaired, if one had."""
        simplicial, supernodal = self._stages
        x = np.asarray(simplicial.x)
        repaired = np.asarray(simplicial.repaired)
        if not repaired.any():
            return None
        x[:] = np.arange(len(x)) == repaired.argmax()
        if supernodal:
            supernodal.panels.backward()
        return simplicial.backward()

    @cached_property
    def _stages(self) -> tuple[_simplicial.Simplicial, Supernodal | None]:
        budget = min(self.flops / 2, SIMPLICIAL_PRODUCTS + self._graph.nnz / 2)
        first, rest = _simplicial.split(self._elimination, budget)
        if not rest.size:
            return _simplicial.Simplicial(self._graph, first, len(first), int(budget)), None
        others, start = _symbolic.supernodes(*rest)
        simplicial = _simplicial.Simplicial(self._graph, np.concatenate([first, others]), len(first), int(budget))
        return simplicial, Supernodal(simplicial, start + len(first), self.cost)


class Supernodal:
    """The panels, and the threads that factor them."""

    def __init__(self, simplicial: _simplicial.Simplicial, start: Vector, cost: float) -> None:
        offset, rows, parent = _symbolic.structure(simplicial.pointer, simplicial.place, start)
        self.panels = _supernodal.Panels(simplicial, start, offset, rows, _symbolic.updates(start, offset, rows))
        threads = min(machine.threads(), 1 + int(np.sqrt(cost / THREADS_FROM)))
        self.queue = _queue(parent, start[1:] - start[:-1], offset[1:] - offset[:-1], threads)
        sizes = start[-1], self.panels.tallest, self.panels.widest
        self.workspace, *self.spare = (_supernodal.Workspace(*sizes) for _ in range(threads))

    def factor(self, check_interrupt: Callable[[], None]) -> None:
        self.queue.open()
        helpers = [self._pool.submit(self.panels.factor, self.queue, work, np.inf) for work in self.spare]
        try:
            unfinished = True
            while unfinished:
                check_interrupt()
                unfinished = self.panels.factor(self.queue, self.workspace, CHECK_EVERY)
        finally:
            self.queue.close()
            for helper in helpers:
                if not helper.cancel():
                    helper.result()

    @cached_property
    def _pool(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(len(self.spare))


def _queue(parent: Vector, width: Vector, height: Vector, threads: int) -> _supernodal.Queue:
    """Small subtrees come first, each as one run. The panels above them follow one by one, from the lowest."""
    if threads == 1:
        return _supernodal.Queue(np.arange(len(parent), dtype=np.int32), np.arange(len(parent) + 1, dtype=np.int32))
    work = (height + float(ENTRY_FLOPS)) * height * width
    totals = _supernodal.subtree_totals(parent, work)
    small = min(work.sum() / (RUNS * threads), CHECK_EVERY)
    order = np.argsort(np.maximum(totals, small), kind="stable")
    ends = 1 + np.flatnonzero(np.append(totals, np.inf)[parent[order]] > small)
    return _supernodal.Queue(order.astype(np.int32), np.append(0, ends).astype(np.int32))
