"""Finds norms and squares again in their epigraphs.

Let the first entry of a cone be s = a t + d, for a variable t that is nowhere else. At the optimum s is the length of
the tail. So the cost p s makes the tail a norm of weight p, and the cost q s^2 / 2 makes its rows squares.
"""

from __future__ import annotations

from typing import NamedTuple, Self

import numpy as np

from pmmcli.core._groups import Kind
from pmmcli.core.arrays import Vector
from pmmcli.core.terms import HingeTerms
from pmmcli.presolve.editing import restricted, without
from pmmcli.presolve.reduction import Reduction, Triple, embed
from pmmcli.presolve.statistics import Statistics


class Heads(NamedTuple):
    """Cones whose first entry is a t + d, for a > 0 and a variable t that is in no other term."""

    group: Vector
    t: Vector
    a: Vector
    d: Vector

    @classmethod
    def of(cls, statistics: Statistics) -> Heads:
        """A lower bound on t plays no part if the cone implies it."""
        problem = statistics.problem
        C = statistics.C
        groups = problem.terms.groups
        group = np.flatnonzero(groups.is_cone & (C.row_lengths[groups.first] == 1) & (groups.sizes > 1))
        rows = groups.first[group]
        _, t, a, d = heads = cls(group, C.indices[C.indptr[rows]], C.data[C.indptr[rows]], problem.d[rows])
        is_own = (statistics.term_entries[t] == 1) & ~statistics.is_coupled[t] & (problem.D[t] == 0)
        return heads.take(is_own & (a > 0) & (a * problem.lb[t] + d <= 0))

    def take(self, chosen: Vector) -> Heads:
        return Heads(*(part[chosen] for part in self))


class Epigraphs(Reduction):
    finding = "{variables} cones are norms or squares"

    @classmethod
    def find(cls, statistics: Statistics) -> Self | None:
        problem = statistics.problem
        if not len(problem.terms.cone_rows):
            return None
        _, t, a, d = heads = Heads.of(statistics)
        q = statistics.q[t] / a**2
        p = problem.c[t] / a - q * d
        chosen = (statistics.columns.entries[t] == 0) & (problem.ub[t] == np.inf) & np.where(q > 0, p == 0, p > 0)
        return cls(statistics, heads.take(chosen), p[chosen], q[chosen]) if chosen.any() else None

    def __init__(self, statistics: Statistics, heads: Heads, p: Vector, q: Vector) -> None:
        self.problem = problem = statistics.problem
        self.heads = heads
        self.p = p
        self.q = q
        self.C = statistics.C
        terms = problem.terms
        groups = terms.groups
        self.rows = np.arange(problem.m)
        self.columns = without(problem.n, heads.t)
        self.first = groups.first[heads.group]
        self.hinges = without(problem.hinges, self.first)
        sizes = groups.sizes[heads.group] - 1
        tails = np.repeat(self.first + 1 - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
        lo, hi, softness, kinds = (np.array(part) for part in (terms.lo, terms.hi, terms.softness, terms.kinds))
        hi[tails] = np.repeat(np.where(q > 0, np.inf, p), sizes)
        lo[tails] = -hi[tails]
        softness[tails] = np.repeat(np.divide(1, q, out=np.zeros(len(q)), where=q > 0), sizes)
        is_norm = (q == 0) & (sizes > 1)
        kinds[tails] = np.repeat(np.where(is_norm, Kind.FURTHER, Kind.BOX), sizes)
        kinds[self.first[is_norm] + 1] = Kind.NORM
        rest = -heads.d / heads.a  # the t of s = 0
        self.reduced = restricted(
            problem,
            self.rows,
            self.columns,
            c0=problem.c0 + (problem.c[heads.t] + statistics.q[heads.t] * rest / 2) @ rest,
            C=self.C.take_rows(self.hinges),
            d=problem.d[self.hinges],
            terms=HingeTerms(lo, hi, softness, kinds).take(self.hinges),
        )

    def reduce(self, x: Vector, y: Vector, v: Vector) -> Triple:
        return x[self.columns], y, v[self.hinges]

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        x, s = self._on_cones(x, self.problem.d)
        v = embed(v, self.hinges, self.problem.hinges)
        v[self.first] = -self.p - self.q * s
        return x, y, v

    def restore_direction(self, dx: Vector) -> Vector:
        return self._on_cones(dx, np.zeros(self.problem.hinges))[0]

    def _on_cones(self, x: Vector, d: Vector) -> tuple[Vector, Vector]:
        """x with each t that puts its cone on the boundary, and the lengths of the tails."""
        x = embed(x, self.columns, self.problem.n)
        s = self.problem.terms.groups.lengths(self.C.dot(x) + d)[self.heads.group]
        x[self.heads.t] = (s - d[self.first]) / self.heads.a
        return x, s


class Headroom(Reduction):
    """A larger t only widens its cone. If t costs nothing, it may as well rise to the one limit in its way."""

    finding = "{limits} limits on the first entry of a cone are equations"

    @classmethod
    def find(cls, statistics: Statistics) -> Self | None:
        problem = statistics.problem
        if not len(problem.terms.cone_rows):
            return None
        t = Heads.of(statistics).t
        t = t[(problem.c[t] == 0) & (statistics.q[t] == 0) & (problem.lb[t] < problem.ub[t])]
        columns = statistics.columns
        bounded = t[(columns.entries[t] == 0) & (problem.ub[t] < np.inf)]
        t = t[(columns.entries[t] == 1) & (columns.down_locks[t] == 0) & (columns.up_locks[t] == 1)]
        rows = columns.first_row[t[problem.ub[t] == np.inf]]
        return cls(statistics, bounded, rows) if len(bounded) + len(rows) else None

    def __init__(self, statistics: Statistics, bounded: Vector, tight: Vector) -> None:
        self.problem = problem = statistics.problem
        self.rows = np.arange(problem.m)
        self.columns = np.arange(problem.n)
        self.limits = len(bounded) + len(tight)
        lb, lower, upper = (vector.copy() for vector in (problem.lb, problem.row_lower, problem.row_upper))
        lb[bounded] = problem.ub[bounded]
        lower[tight] = upper[tight] = np.where(upper[tight] < np.inf, upper[tight], lower[tight])
        self.reduced = problem._with(A=statistics.A, lb=lb, row_lower=lower, row_upper=upper)

    @property
    def counts(self) -> dict[str, int]:
        return {"limits": self.limits}

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        return x, y, v
