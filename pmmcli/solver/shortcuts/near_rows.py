"""Screening the hinges of a tall problem (Portnoy and Koenker, 1997).

A solve on a sample tells which hinges are far from their kinks. Each of those is replaced by its line on that side,
which never exceeds it. So if none has changed its side at the minimiser of what is left, that is ours.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.terms import HingeTerms
from pmmcli.linalg.matrix import view
from pmmcli.linalg.operators import Mirrored, blocks_of
from pmmcli.solver.outcome import Outcome

LEAST_HINGES = 30000
SAMPLE_FACTOR = 0.7  # times sqrt(n) N^(2/3): the rows of the sample
NEAR_FACTOR = 1.2  # times those: the rows that are kept
MOST_SHARE = 0.3  # of all rows, that may be kept
ROUNDS = 6
MANY_CHANGES = 0.5  # of side, for each kept row
WIDENING = 2  # of the kept rows, after a round with so many

Solve = Callable[[Problem, Point | None, bool], Outcome]  # from a start, roughly or not


def suits(problem: Problem) -> bool:
    if problem.hinges < LEAST_HINGES or problem.m > problem.n or problem.loss or problem.terms.is_soft:
        return False
    is_mirrored = isinstance(blocks_of(view(problem.C))[0], Mirrored)
    return not is_mirrored and NEAR_FACTOR * _sample_size(problem) < MOST_SHARE * problem.hinges


def _sample_size(problem: Problem) -> int:
    return int(SAMPLE_FACTOR * np.sqrt(problem.n) * problem.hinges ** (2 / 3))


def points(problem: Problem, start: Point | None, solve: Solve) -> Iterator[tuple[Point, bool]]:
    """Minimisers under which no hinge has changed its side, and whether each is polished."""
    C = view(problem.C)
    terms = problem.terms
    width = terms.width
    plain = _with_one_sided_hinges(problem)
    if start is None:
        rough = solve(sample(plain), None, True)
        if rough.status != "optimal":
            return
        start = rough.residuals.point
    x, y = start[:2]
    t, sizes = C.dot_terms(x)
    t += problem.d
    distances = abs(t) / np.maximum(sizes + sizes.mean(), np.finfo(float).tiny)  # in units of how far a row moves
    count = int(NEAR_FACTOR * _sample_size(problem))
    is_near = np.zeros(len(t), bool)
    v = (t > 0) * width
    for _ in range(ROUNDS):
        is_near |= distances <= np.partition(distances, count)[count]
        near = is_near.nonzero()[0]
        is_above = t > 0
        far = width * (is_above & ~is_near)
        small = plain._with(
            c0=plain.c0 + far @ problem.d,
            c=plain.c + C.tdot(far),
            C=C.take_rows(near),
            d=problem.d[near],
            terms=HingeTerms.of(len(near), 0.0, width[near]),
        )
        outcome = solve(small, Point(x, y, v[near], 0 * x), False)
        if outcome.status not in ("optimal", "unbounded"):
            return
        found = outcome.residuals.point
        moved = C.dot(found.x) + problem.d
        changed = ~is_near & np.where(is_above, moved < 0, moved > 0)
        if outcome.status == "optimal" and np.count_nonzero(changed) < MANY_CHANGES * count:
            x, y = found[:2]
            v = far
            v[near] = found.v
            if not changed.any():
                yield Point(x, y, v + terms.lo, found.z), outcome.polished
                return
            is_near |= changed
        elif (count := WIDENING * count) > 2 * MOST_SHARE * len(t):
            return


def _with_one_sided_hinges(problem: Problem) -> Problem:
    """max(lo t, hi t) = lo t + (hi - lo) (t)_+."""
    lo = problem.terms.lo
    if not lo.any():
        return problem
    return problem._with(
        c0=problem.c0 + lo @ problem.d,
        c=problem.c + view(problem.C).tdot(np.ascontiguousarray(lo)),
        terms=HingeTerms.of(problem.hinges, 0.0, problem.terms.width),
    )


def sample(problem: Problem) -> Problem:
    """c often cancels a share of the sum of all rows, as in a quantile fit, and must do so for the sample's too."""
    plain = _with_one_sided_hinges(problem)
    C = view(plain.C)
    width = plain.terms.width
    N = len(width)
    rows = np.sort(np.random.default_rng(0).choice(N, _sample_size(plain), replace=False))
    part = C.take_rows(rows)
    weights = width[rows] * N / len(rows)
    total = C.tdot(np.ascontiguousarray(width))
    share = np.clip(-(plain.c @ total) / (total @ total), 0, 1) if total.any() else 0.0
    c = plain.c + share * (total - part.tdot(weights))
    return plain._with(c=c, C=part, d=plain.d[rows], terms=HingeTerms.of(len(rows), 0.0, weights))
