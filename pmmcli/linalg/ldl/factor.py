"""LDL' of a sparse quasi-definite matrix: analysed once, then factored for many diagonals."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

import pmmcli.linalg.ldl._simplicial as _simplicial
import pmmcli.linalg.ldl._supernodal as _supernodal
import pmmcli.linalg.ldl._symbolic as _symbolic
from pmmcli.core.arrays import Vector
from pmmcli.linalg import machine
from pmmcli.linalg._team import Team
from pmmcli.linalg.ldl.ordering import eliminate
from pmmcli.linalg.ldl.sharing import branched, queued
from pmmcli.linalg.matrix import Sparse

CHECK_EVERY = 3e9  # flops between two looks at the clock and the signals
THREADS_FROM = 2e7  # the cost from which a second thread pays; k more need k^2 times that
ENTRY_BYTES = 11.0  # a double, the zeros of relaxed supernodes, and the indices
FACTORIZATIONS = 25  # that a solve is expected to make
SIMPLICIAL_PRODUCTS = 2e6  # that are always worth listing,
PRODUCTS_AN_EDGE = 2  # and so many more for each edge, which take less memory than the edge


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
        self._pattern = graph.indptr, graph.indices
        self._elimination = eliminate(graph, factorizations, early, groups, check_interrupt)
        self.entries = self._elimination.entries
        self.flops = self._elimination.flops
        self.cost = self._elimination.cost
        self._useful_threads = 1 + int(np.sqrt(self.cost / THREADS_FROM))

    @property
    def bytes(self) -> float:
        return ENTRY_BYTES * self.entries

    def replace_entries(self, data: Vector) -> None:
        """Of the graph, for the factors to come."""
        self._stages[0].replace_entries(*self._pattern, data)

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
        simplicial, panels = self._stages
        check_interrupt()
        team = machine.team(self._useful_threads > 1)
        simplicial.factor(team, diagonal, floor, keep)
        panels.factor(team, CHECK_EVERY, check_interrupt)

    def solve(self, rhs: Vector) -> Vector:
        simplicial, panels = self._stages
        team = machine.team(self._useful_threads > 1)
        team.run(simplicial.branches, simplicial.forward(rhs), panels.forward())
        simplicial.gather_trunk()
        panels.solve_trunk()
        return self._from_trunk(team)

    def first_failure(self) -> Vector | None:
        """The direction d for which d'Kd is the first pivot that had to be repaired, if one had."""
        simplicial, panels = self._stages
        x = np.asarray(simplicial.x)
        repaired = np.asarray(simplicial.repaired)
        if not repaired.any():
            return None
        x[:] = np.arange(len(x)) == repaired.argmax()
        panels.solve_trunk(forward=False)
        return self._from_trunk(machine.team(is_shared=False))

    def _from_trunk(self, team: Team) -> Vector:
        """The backward solve of the branches."""
        simplicial, panels = self._stages
        result = np.empty(simplicial.n)
        simplicial.spread_trunk()
        team.run(simplicial.branches, panels.backward(), simplicial.backward(result))
        return result

    @cached_property
    def _stages(self) -> tuple[_simplicial.Simplicial, _supernodal.Panels]:
        threads = min(machine.threads(), self._useful_threads) if self._useful_threads > 1 else 1
        elimination, branch, branches = branched(self._elimination, threads)
        budget = min(self.flops / 2, SIMPLICIAL_PRODUCTS + PRODUCTS_AN_EDGE * self._graph.nnz)
        (first, short_branch), rest = _simplicial.split(elimination, branch, branches, budget)
        others, start = _symbolic.supernodes(*rest)
        start += len(first)
        tips, stems = (np.searchsorted(own, range(branches + 1)).astype(np.int32) for own in (short_branch, rest[3]))
        simplicial = _simplicial.Simplicial(
            self._graph, np.append(first, others), tips, stems + len(first), int(budget)
        )
        del self._graph, self._elimination  # the stages hold them from now on
        offset, rows, parent = _symbolic.structure(simplicial.pointer, simplicial.place, start)
        queue = queued(parent, np.diff(start), np.diff(offset), threads, CHECK_EVERY)
        updates = _symbolic.updates(start, offset, rows)
        return simplicial, _supernodal.Panels(simplicial, start, offset, rows, updates, *queue, threads)
