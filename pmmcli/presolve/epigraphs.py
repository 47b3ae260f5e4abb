"""Finds norms and squares again in their epigraphs.

Let the first entry of a cone be s = a t + d, for a variable t that is nowhere else. At the optimum s is the length of
the tail. So the cost p s makes the tail a norm of weight p, and the cost q s^2 / 2 makes its rows squares.
"""

from __future__ import annotations

from typing import NamedTuple, Self

import numpy as np

from pmmcli.core._groups import Kind
from pmmcli.core.arrays import Vector
from pmmcli.core.problem import Problem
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
        groups = problem.terms.groups
        self.columns = without(problem.n, heads.t)
        self.first = groups.first[heads.group]
        self.hinges = without(problem.hinges, self.first)
        rest = -heads.d / heads.a  # the t of s = 0
        constant = (problem.c[heads.t] + statistics.q[heads.t] * rest / 2) @ rest
        self.reduced = _with_tails_as_terms(self, heads.group, 1, p, q, constant)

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


class RotatedEpigraphs(Reduction):
    """The cone (a t + d0, sign a t + d1, r) says that |r|^2 <= (d0 - sign d1) (2 a t + d0 + sign d1)."""

    finding = "{variables} rotated cones are squares"

    @classmethod
    def find(cls, statistics: Statistics) -> Self | None:
        problem = statistics.problem
        if not len(problem.terms.cone_rows):
            return None
        C = statistics.C
        groups = problem.terms.groups
        group = np.flatnonzero(groups.is_cone & (groups.sizes > 2))
        group = group[(C.row_lengths[groups.first[group]] == 1) & (C.row_lengths[groups.first[group] + 1] == 1)]
        rows = groups.first[group] + np.array([[0], [1]])
        (t, other), (a, b), (d0, d1) = C.indices[C.indptr[rows]], C.data[C.indptr[rows]], problem.d[rows]
        width = d0 - np.sign(b) * d1
        least = -(d0 + np.sign(b) * d1) / (2 * a)  # the t of r = 0
        chosen = (t == other) & (a == abs(b)) & (a > 0) & (width > 0) & (statistics.term_entries[t] == 2)
        chosen &= (statistics.columns.entries[t] == 0) & (statistics.q[t] == 0) & ~statistics.is_coupled[t]
        chosen &= (problem.c[t] > 0) & (problem.D[t] == 0) & (problem.lb[t] <= least) & (problem.ub[t] == np.inf)
        return cls(statistics, *(part[chosen] for part in (group, t, a * width, least))) if chosen.any() else None

    def __init__(self, statistics: Statistics, group: Vector, t: Vector, divisor: Vector, least: Vector) -> None:
        """t = least + |r|^2 / (2 divisor)."""
        self.problem = problem = statistics.problem
        self.C = statistics.C
        self.group, self.t, self.divisor, self.least = group, t, divisor, least
        self.q = problem.c[t] / divisor
        self.columns = without(problem.n, t)
        self.first = problem.terms.groups.first[group]
        self.hinges = without(problem.hinges, np.append(self.first, self.first + 1))
        self.reduced = _with_tails_as_terms(self, group, 2, 0 * self.q, self.q, problem.c[t] @ least)

    def restore(self, x: Vector, y: Vector, v: Vector) -> Triple:
        problem = self.problem
        x = embed(x, self.columns, problem.n)
        r = embed((self.C.dot(x) + problem.d)[self.hinges], self.hinges, problem.hinges)
        x[self.t] = self.least + problem.terms.groups.lengths(r)[self.group] ** 2 / (2 * self.divisor)
        entries = self.C.dot(x) + problem.d
        v = embed(v, self.hinges, problem.hinges)
        v[self.first] = -self.q * entries[self.first]
        v[self.first + 1] = self.q * entries[self.first + 1]
        return x, y, v


def _with_tails_as_terms(
    reduction: Epigraphs | RotatedEpigraphs, group: Vector, heads: int, p: Vector, q: Vector, constant: float
) -> Problem:
    """Each cone loses its first rows, and the rest r costs p |r| or q |r|^2 / 2."""
    problem = reduction.problem
    terms = problem.terms
    first = reduction.first + heads
    sizes = terms.groups.sizes[group] - heads
    tails = np.repeat(first - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
    lo, hi, softness, kinds = (np.array(part) for part in (terms.lo, terms.hi, terms.softness, terms.kinds))
    hi[tails] = np.repeat(np.where(q > 0, np.inf, p), sizes)
    lo[tails] = -hi[tails]
    softness[tails] = np.repeat(np.divide(1, q, out=np.zeros(len(q)), where=q > 0), sizes)
    is_norm = (q == 0) & (sizes > 1)
    kinds[tails] = np.repeat(np.where(is_norm, Kind.FURTHER, Kind.BOX), sizes)
    kinds[first[is_norm]] = Kind.NORM
    kept = reduction.hinges
    hinges = {"C": reduction.C.take_rows(kept), "d": problem.d[kept]}
    terms = HingeTerms(lo, hi, softness, kinds).take(kept)
    return restricted(problem, reduction.rows, reduction.columns, c0=problem.c0 + constant, terms=terms, **hinges)
