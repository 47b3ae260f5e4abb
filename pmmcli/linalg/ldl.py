"""LDL' of a sparse quasi-definite matrix: analysed once, then factored for many diagonals."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

import numpy as np

import pmmcli.linalg._ldl as _ldl
import pmmcli.linalg._symbolic as _symbolic
import pmmcli.linalg._twigs as _twigs
from pmmcli.linalg import machine
from pmmcli.linalg.matrix import Sparse
from pmmcli.linalg.ordering import ENTRY_FLOPS, eliminate
from pmmcli.problem import Vector

PAUSE_EVERY = 3e9  # flops between two looks at the clock and the signals
THREADS_FROM = 8e7  # work from which subtrees are factored side by side
TWIG_PRODUCTS = 2e6  # that are always worth listing; a larger matrix gets one more for each of its entries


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
        self._graph, self._elimination = graph, eliminate(graph, factorizations, early, groups, pause)
        self.entries, self.flops, self.cost = self._elimination.entries, self._elimination.flops, self._elimination.cost

    @property
    def bytes(self) -> float:
        return 11.0 * self.entries  # a double, the zeros of relaxed supernodes, and the indices

    def factor(
        self, diagonal: Vector, floor: Vector, keep: Vector | None = None, pause: Callable[[], None] = lambda: None
    ) -> None:
        """Factors the matrix with this diagonal, cutting loose the nodes where `keep` is 0.

        A pivot without the sign and at least the size of its floor is repaired.
        """
        twigs, supernodal = self._stages
        pause()
        twigs.load(diagonal, floor, keep)
        twigs.factor()
        if supernodal:
            supernodal.factor(pause)

    def solve(self, rhs: Vector) -> Vector:
        twigs, supernodal = self._stages
        twigs.forward(rhs)
        if supernodal:
            supernodal.panels.forward()
            supernodal.panels.backward()
        return twigs.backward()

    def first_failure(self) -> Vector | None:
        """The direction d for which d'Kd is the first pivot that had to be repaired, if one had."""
        twigs, supernodal = self._stages
        x, repaired = np.asarray(twigs.x), np.asarray(twigs.repaired)
        if not repaired.any():
            return None
        x[:] = np.arange(len(x)) == repaired.argmax()
        if supernodal:
            supernodal.panels.backward()
        return twigs.backward()

    @cached_property
    def _stages(self) -> tuple[_twigs.Twigs, Supernodal | None]:
        budget = min(self.flops / 2, TWIG_PRODUCTS + self._graph.nnz / 2)
        first, rest = _twigs.split(self._elimination, budget)
        if not rest.size:
            return _twigs.Twigs(self._graph, first, len(first), int(budget)), None
        others, start = _symbolic.supernodes(*rest)
        twigs = _twigs.Twigs(self._graph, np.concatenate([first, others]), len(first), int(budget))
        return twigs, Supernodal(twigs, start + len(first), self.flops, self.cost)


class Supernodal:
    """The panels, in batches between pauses: whole subtrees for each thread, then the crown that remains above them."""

    def __init__(self, twigs: _twigs.Twigs, start: Vector, flops: float, cost: float) -> None:
        offset, rows, parent = _symbolic.structure(twigs.pointer, twigs.place, start)
        self.panels, self.flops = _ldl.Panels(twigs, start, offset, rows, _symbolic.updates(start, offset, rows)), flops
        self.subtrees: list[list[Vector]] = []
        self.crown: list[Vector] = [np.arange(len(parent), dtype=np.int32)]
        if cost > THREADS_FROM:
            width, height, threads = np.diff(start).astype(float), np.diff(offset), machine.threads()
            work = width * height * (height + ENTRY_FLOPS)
            owner = _share_subtrees(parent, work, threads) if threads > 1 else np.ones(len(work))
            self.subtrees = [_batches(owner == thread, work) for thread in range(threads) if threads > 1]
            self.crown = _batches(owner == threads, work)
        sizes = start[-1], self.panels.tallest, self.panels.widest
        self.workspaces = [_ldl.Workspace(*sizes) for _ in range(max(1, len(self.subtrees)))]

    def factor(self, pause: Callable[[], None]) -> None:
        def run(batches: list[Vector], workspace: _ldl.Workspace) -> None:
            for batch in batches:
                pause()
                self.panels.factor(batch, workspace)

        if self.subtrees:
            with ThreadPoolExecutor(len(self.subtrees) - 1) as pool:
                others = pool.map(run, self.subtrees[1:], self.workspaces[1:])
                run(self.subtrees[0], self.workspaces[0])
                list(others)
        with machine.parallel(self.flops / 30):
            run(self.crown, self.workspaces[0])


def _batches(chosen: Vector, work: Vector) -> list[Vector]:
    panels = np.flatnonzero(chosen).astype(np.int32)
    return np.split(panels, 1 + np.flatnonzero(np.diff(np.cumsum(work[panels]) // PAUSE_EVERY)))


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
