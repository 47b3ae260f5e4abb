"""Supernodal LDL' of a sparse quasi-definite matrix: analysed once, then factored for many diagonals."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np

import pmmcli.linalg._ldl as _ldl
import pmmcli.linalg._symbolic as _symbolic
from pmmcli.linalg import machine
from pmmcli.linalg.matrix import Sparse
from pmmcli.linalg.ordering import ENTRY_FLOPS, eliminate
from pmmcli.problem import Vector

PAUSE_EVERY = 3e9  # flops between two looks at the clock and the signals
THREADS_FROM = 8e7  # work from which subtrees are factored side by side


class LDL:
    """`graph` holds both triangles of the off-diagonal entries. Nothing large is allocated before `factor`."""

    def __init__(
        self,
        graph: Sparse,
        factorizations: int = 25,
        early: Vector | None = None,
        groups: Vector | None = None,
        pause: Callable[[], None] = lambda: None,
    ) -> None:
        self._graph, elimination = graph, eliminate(graph, factorizations, early, groups, pause)
        self.entries, self.flops, self.cost = elimination.entries, elimination.flops, elimination.cost
        self._order, self._start = _symbolic.supernodes(*elimination)

    @property
    def bytes(self) -> float:
        return 11.0 * self.entries  # a double, the zeros of relaxed supernodes, and the indices

    def factor(self, diagonal: Vector, floor: Vector, keep: Vector, pause: Callable[[], None] = lambda: None) -> None:
        """Factors the matrix with this diagonal, cutting loose the nodes where `keep` is 0.

        A pivot without the sign and at least the size of its floor is repaired.
        """
        numeric, subtrees, crown = self._numeric, *self._schedule
        numeric.load(diagonal, floor, keep)

        def run(batches: list[Vector], workspace: _ldl.Workspace) -> None:
            for panels in batches:
                pause()
                numeric.factor(panels, workspace)

        if subtrees:
            with ThreadPoolExecutor(len(subtrees) - 1) as pool:
                others = pool.map(run, subtrees[1:], self._workspaces[1:])
                run(subtrees[0], self._workspaces[0])
                list(others)
        with machine.parallel(self.flops / 30):
            run(crown, self._workspaces[0])

    def solve(self, rhs: Vector) -> Vector:
        return self._numeric.solve(rhs)

    def first_failure(self) -> Vector | None:
        """The direction d for which d'Kd is the first pivot that had to be repaired, if one had."""
        return self._numeric.first_failure()

    @cached_property
    def _structure(self) -> tuple[Vector, Vector, Vector]:
        return _symbolic.structure(self._graph.indptr, self._graph.indices, self._order, self._start)

    @cached_property
    def _numeric(self) -> _ldl.Factor:
        graph, (offset, rows, _) = self._graph, self._structure
        triangle = _symbolic.lower_triangle(graph.indptr, graph.indices, graph.data, self._order)
        return _ldl.Factor(
            self._order, self._start, offset, rows, _symbolic.updates(self._start, offset, rows), triangle
        )

    @cached_property
    def _workspaces(self) -> list[_ldl.Workspace]:
        sizes = len(self._order), np.diff(self._structure[0]).max(initial=1), np.diff(self._start).max(initial=1)
        return [_ldl.Workspace(*sizes) for _ in range(max(1, len(self._schedule[0])))]

    @cached_property
    def _schedule(self) -> tuple[list[list[Vector]], list[Vector]]:
        """Batches of panels: whole subtrees for each thread, and the crown that remains above them."""
        offset, _, parent = self._structure
        width, height = np.diff(self._start).astype(float), np.diff(offset)
        work = width * height * (height + ENTRY_FLOPS)
        threads = machine.threads() if self.cost > THREADS_FROM else 1
        owner = _share_subtrees(parent, work, threads) if threads > 1 else np.full(len(work), threads)

        def batches(thread: int) -> list[Vector]:
            panels = np.flatnonzero(owner == thread).astype(np.int32)
            return np.split(panels, 1 + np.flatnonzero(np.diff(np.cumsum(work[panels]) // PAUSE_EVERY)))

        return [batches(thread) for thread in range(threads) if threads > 1], batches(threads)


def _share_subtrees(parent: Vector, work: Vector, threads: int) -> Vector:
    """The thread of each panel, with `threads` for the crown. Cuts the tree at the level that ends soonest."""
    totals = _ldl.subtree_totals(parent, work)
    above = np.append(totals, np.inf)[parent]
    best = (np.inf, np.zeros(0, np.int32))
    for limit in work.sum() / threads * np.array([1.2, 1.0, 0.5, 0.2, 0.05]):
        owner, loads = np.where(totals > limit, threads, -1).astype(np.int32), np.zeros(threads)
        roots = np.flatnonzero((totals <= limit) & (above > limit))
        roots = roots[np.argsort(-totals[roots], kind="stable")]
        for group in [*roots[:32, None], *np.array_split(np.sort(roots[32:]), 8 * threads)]:
            owner[group] = loads.argmin()
            loads[loads.argmin()] += totals[group].sum()
        time = loads.max() + work[owner == threads].sum() / np.sqrt(threads)  # BLAS threads gain less
        best = min(best, (time, owner), key=lambda candidate: candidate[0])
    _ldl.inherit(parent, best[1])
    return best[1]
