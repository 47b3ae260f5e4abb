"""Screening the hinges of a tall problem (Portnoy and Koenker, 1997).

A solve on a sample tells which hinges are far from their kinks. Those on each side are summed into one hinge, which
never exceeds them. So if none has changed its side at the minimiser of what is left, that minimiser is ours.
Each row is measured by its leverage, so that heavy rows and those of a rare category are sampled and kept.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import lapack

from pmmcli.core.arrays import Vector, count
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.settings import Settings
from pmmcli.core.terms import HingeTerms
from pmmcli.linalg.matrix import Dense, Matrix, view
from pmmcli.linalg.operators import stack
from pmmcli.methods.algorithm import Algorithm, Estimate, Part, Progress, Step, Unsupported
from pmmcli.methods.profile import MILLISECOND, Block, Profile
from pmmcli.optimality.judge import Candidate

if TYPE_CHECKING:
    from pmmcli.solver.run import Run

SAMPLE_FACTOR = 0.85  # the sample has this times sqrt(n) N^(2/3) rows
NEAR_FACTOR = 1.2  # the rows that are kept, over those of the sample
MOST_SHARE = 0.4  # at most this share of all rows is kept at first
ROUGH = 1e-3  # the tolerance of the solve on the sample
ROUNDS = 6
MANY_CHANGES = 0.5  # a round fails if more rows change their side than this share of the kept ones
SLOW = 0.7  # screening gives up if a round leaves more than this share of the changes
WIDENING = 2  # after such a round, so many times the rows are kept
TIED = 1e-10  # a hinge within this share of its terms is on its kink, and so on either side
EXPECTED_ROUNDS = 1.5
NORM_STRIDE = 16  # the norms of the columns come from one row in so many, drawn at random since panels are periodic
PROBES = 6  # random vectors, from which the leverages are estimated
SKETCH_ERROR = 2  # such an estimate may be so many times too large
RIDGE = 1e-4  # of the diagonal, which keeps the Gram matrix of dependent columns definite
PRODUCTS = 8  # with all rows, in a whole solve
ROW_FLOPS = 2000.0  # the vector work of a whole solve, for each row
OVERHEAD = 6 * MILLISECOND


class RowScreening(Algorithm):
    name = "row screening"
    is_strategy = True

    def estimate(self, profile: Profile, settings: Settings) -> Estimate | Unsupported:
        problem = profile.problem
        size = _sample_size(profile.n, profile.C.rows)
        if problem.loss or problem.terms.is_soft or profile.structure.sum_of_largest or profile.structure.differences:
            return Unsupported("it needs samples whose terms are plain hinges")
        if profile.A.rows > size or not 0 < NEAR_FACTOR * size < MOST_SHARE * profile.C.rows:
            return Unsupported("there are too few hinges for each variable")
        sampled = Part(replace(profile, C=profile.C.part(size)))
        near = Part(replace(profile, C=profile.C.part(NEAR_FACTOR * size)).warmed(has_kinks=False), EXPECTED_ROUNDS)
        flops = PRODUCTS * profile.product + ROW_FLOPS * profile.C.rows + OVERHEAD
        return Estimate(flops, "most hinges are far from their kinks", (near,) if profile.is_warm else (sampled, near))

    def points(self, run: Run) -> Iterator[Step]:
        run.monitor.note("solving on the hinges that are near their kinks")
        yield Progress(math.nan, {})
        yield from _rounds(run)


def _sample_size(n: int, hinges: float) -> int:
    return int(SAMPLE_FACTOR * math.sqrt(n) * hinges ** (2 / 3))


def _rounds(run: Run) -> Iterator[Candidate]:
    """A minimiser under which no hinge has changed its side."""
    problem = run.problem
    terms = problem.terms
    plain = _with_one_sided_hinges(problem)
    C = view(problem.C)
    sizes = _row_sizes(C)
    if run.start is None:
        monitor = run.monitor.auxiliary(tol=max(ROUGH, run.settings.tol), polish=False)
        rough = run.solve(_sample(plain, sizes), None, monitor, recentres=False)
        if rough.status != "optimal":
            return
        x, y = rough.residuals.point[:2]
    else:
        x, y, _ = run.test.admissible(run.start)
    t = C.dot(x) + problem.d
    distances = abs(t) / sizes
    is_above = t > 0
    v = is_above * terms.width
    kept = int(NEAR_FACTOR * _sample_size(problem.n, problem.hinges))
    is_near = distances <= np.partition(distances, kept)[kept]
    changes = math.inf
    for _ in range(ROUNDS):
        near = is_near.nonzero()[0]
        far = np.array([terms.width * (is_above & ~is_near), terms.width * ~(is_above | is_near)])
        small = _with_sums(plain, near, *far)
        start = Point(x, y, np.append(v[near], [small.terms.hi[-2], 0]), 0 * x)
        outcome = run.solve(small, start, run.monitor.auxiliary(), recentres=False)
        if outcome.status != "optimal":
            return
        found = outcome.residuals.point
        moved, moved_terms = C.dot_terms(found.x)
        moved += problem.d
        changed = ~is_near & (np.where(is_above, -moved, moved) > TIED * moved_terms)
        before, changes = changes, count(changed)
        if changes > max(SLOW * before, problem.n):
            return
        if changes < MANY_CHANGES * kept:
            x, y = found[:2]
            v = found.v[-2:] / small.terms.hi[-2:] @ far  # a sum is on its kink if all its rows are tied
            v[near] = found.v[:-2]
            if not changed.any():
                residuals = run.test.measured(x, y, terms.project(v + terms.lo), outcome.polished)
                yield Candidate(residuals, outcome.polished)
                return
            is_near |= changed
        elif (kept := WIDENING * kept) > 2 * MOST_SHARE * len(t):
            return
        else:
            is_near |= distances <= np.partition(distances, kept)[kept]


def _row_sizes(C: Matrix) -> Vector:
    """The length of each row, once the columns have unit norms. That is about how far it moves with the fit."""
    some = C.take_rows(np.flatnonzero(np.random.default_rng(0).random(C.shape[0]) < 1 / NORM_STRIDE))
    norms = some.gram_diagonals(np.ones(some.shape[0]), np.zeros(C.shape[1]))[1]
    norms[norms == 0] = norms.min(initial=np.inf, where=norms > 0) / NORM_STRIDE
    squares = C.gram_diagonals(np.zeros(C.shape[0]), 1 / norms)[0]
    if C.is_sparse and C.shape[1] ** 3 <= Block.of(C).product:
        squares = np.maximum(squares, _sketched_leverages(C, some, norms) / SKETCH_ERROR)
    return np.sqrt(squares) + np.finfo(float).tiny


def _sketched_leverages(C: Matrix, some: Matrix, norms: Vector) -> Vector:
    """The base level of a category has no column of its own, so its short rows hide how far they move."""
    gram = some.column_gram(np.ones(some.shape[0]))
    np.fill_diagonal(gram, (1 + RIDGE) * norms)
    L = lapack.dpotrf(gram, lower=True)[0]
    probes = lapack.dtrtrs(L, np.random.default_rng(0).normal(size=(len(L), PROBES)), lower=True, trans=1)[0]
    return np.mean([C.dot(probe) ** 2 for probe in probes.T], axis=0)


def _with_sums(plain: Problem, near: Vector, *groups: Vector) -> Problem:
    """The near rows, and for each group the mean of its rows with the group's weights."""
    C = view(plain.C)
    totals = np.array([weights.sum() or 1.0 for weights in groups])
    means = np.array([C.tdot(weights) for weights in groups]) / totals[:, None]
    return plain._with(
        C=stack([C.take_rows(near), Dense(means)]),
        d=np.append(plain.d[near], [weights @ plain.d for weights in groups] / totals),
        terms=HingeTerms.of(len(near) + len(groups), 0.0, np.append(plain.terms.width[near], totals)),
    )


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


def _sample(plain: Problem, sizes: Vector) -> Problem:
    """c often cancels a share of the sum of all rows, as in a quantile fit, and must do so for the sample's too."""
    C = view(plain.C)
    width = plain.terms.width
    odds = sizes * width
    odds *= _sample_size(plain.n, plain.hinges) / odds.sum()
    rows = np.flatnonzero(np.random.default_rng(0).random(len(odds)) < odds)
    part = C.take_rows(rows)
    weights = width[rows] / np.minimum(odds[rows], 1)
    total = C.tdot(np.ascontiguousarray(width))
    share = np.clip(-(plain.c @ total) / (total @ total), 0, 1) if total.any() else 0.0
    c = plain.c + share * (total - part.tdot(weights))
    return plain._with(c=c, C=part, d=plain.d[rows], terms=HingeTerms.of(len(rows), 0.0, weights))
