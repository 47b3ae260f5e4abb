"""Screening the hinges of a tall problem (Portnoy and Koenker, 1997).

A solve on a sample tells which hinges are far from their kinks. Those on each side are summed into one hinge, which
never exceeds them. So if none has changed its side at the minimiser of what is left, that minimiser is ours.
Each row is measured by its leverage, so that heavy rows and those of a rare category are sampled and kept.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from pmmcli.core.arrays import Vector, count
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.terms import HingeTerms
from pmmcli.linalg.matrix import Dense, Matrix, view
from pmmcli.linalg.operators import stack
from pmmcli.methods.profile import Block, Profile

SAMPLE_FACTOR = 0.85  # the sample has this times sqrt(n) N^(2/3) rows
NEAR_FACTOR = 1.2  # the rows that are kept, over those of the sample
MOST_SHARE = 0.4  # at most this share of all rows is kept at first
ROWS_A_CHANGE = 10  # a later round keeps so many rows for each that has changed its side, and for each variable
MANY_CHANGES = 0.5  # a round fails if more rows change their side than this share of the kept ones
SLOW = 0.7  # screening gives up if a round leaves more than this share of the changes
WIDENING = 2  # after such a round, so many times the rows are kept
TIED = 1e-10  # a hinge within this share of its terms is on its kink, and so on either side
NORM_STRIDE = 16  # the norms of the columns come from one row in so many, drawn at random since panels are periodic
PROBES = 6  # random vectors, from which the leverages are estimated
SKETCH_ERROR = 2  # such an estimate may be so many times too large
RIDGE = 1e-4  # of the diagonal, which keeps the Gram matrix of dependent columns definite


def sample_size(profile: Profile) -> int:
    """The size includes the rows of norms and cones, which always stay. It is 0 if too many rows would be kept."""
    terms = profile.problem.terms
    size = int(SAMPLE_FACTOR * math.sqrt(profile.n) * profile.C.rows ** (2 / 3)) + len(terms.groups.rows)
    return size if NEAR_FACTOR * size < MOST_SHARE * profile.C.rows and not terms.is_soft else 0


class HingeScreen:
    """Its problems have one-sided hinges, by max(lo t, hi t) = lo t + (hi - lo) (t)_+."""

    def __init__(self, problem: Problem, sample_size: int) -> None:
        self.sample_size = sample_size
        self.C = view(problem.C)
        self.d = problem.d
        self.terms = terms = problem.terms
        self.stays = ~terms.is_box
        self.lo = np.where(self.stays, 0.0, terms.lo)
        self.width = np.where(self.stays, 0.0, terms.width)
        self.c0 = problem.c0 + self.lo @ problem.d
        self.c = problem.c + self.C.tdot(self.lo) if self.lo.any() else problem.c
        self.sizes = _row_sizes(self.C)
        self.is_spent = False
        self._wanted = int(NEAR_FACTOR * sample_size)
        self._shares = np.zeros((0, problem.hinges))  # the weight of each row in each sum
        self._changes = math.inf  # the rows that changed their side in the last round
        self._may_shed = True  # rows leave only once, so that the rounds cannot cycle

    def sampled(self, problem: Problem) -> Problem:
        """c often cancels a share of the sum of all rows, as in a quantile fit, and must do so for the sample's too."""
        odds = self.sizes * self.width
        odds *= self.sample_size / odds.sum()
        odds *= self.sample_size / np.minimum(odds, 1).sum()  # a heavy row is drawn only once
        odds[self.stays] = 1
        self.is_near = np.random.default_rng(0).random(len(odds)) < odds
        rows = np.flatnonzero(self.is_near)
        part = self.C.take_rows(rows)
        weights = self.width[rows] / np.minimum(odds[rows], 1)
        total = self.C.tdot(self.width)
        share = np.clip(-(self.c @ total) / (total @ total), 0, 1) if total.any() else 0.0
        c = self.c + share * (total - part.tdot(weights))
        return problem._with(c0=self.c0, c=c, C=part, d=self.d[rows], terms=self._one_sided(rows, weights))

    def choose(self, guess: Point) -> Point:
        """Returns the guess with the slope of each hinge's side."""
        t = self.C.dot(guess.x) + self.d
        self._centre_on(t)
        self.is_near = self._nearest(self._wanted)
        return guess._replace(v=np.where(self.stays, guess.v, self.lo + self.width * self.is_above))

    def restricted(self, problem: Problem, point: Point) -> tuple[Problem, Point]:
        """The near rows, and for each side the mean of the far ones."""
        width = self.width
        near = np.flatnonzero(self.is_near)
        far = np.array([width * (self.is_above & ~self.is_near), width * ~(self.is_above | self.is_near)])
        totals = np.array([weights.sum() or 1.0 for weights in far])
        self._shares = far / totals[:, None]
        small = problem._with(
            c0=self.c0,
            c=self.c,
            C=stack([self.C.take_rows(near), Dense(np.array([self.C.tdot(shares) for shares in self._shares]))]),
            d=np.append(self.d[near], self._shares @ self.d),
            terms=HingeTerms.joined([self._one_sided(near, width[near]), HingeTerms.of(len(far), 0.0, totals)]),
        )
        return small, point._replace(v=np.append(point.v[near] - self.lo[near], [totals[0], 0]))

    def restored(self, point: Point) -> Point:
        near, sums = np.split(point.v, [count(self.is_near)])
        v = sums @ self._shares  # a sum is on its kink if all its rows are tied
        v[self.is_near] = near
        return point._replace(v=self.terms.project(v + self.lo))

    def admit(self, point: Point) -> int:
        """Returns how many of the far hinges have changed their side."""
        t, terms = self.C.dot_terms(point.x)
        t += self.d
        changed = ~self.is_near & (np.where(self.is_above, -t, t) > TIED * terms)
        if not (changes := count(changed)):
            return 0
        is_slow = changes > max(SLOW * self._changes, len(point.x))
        self._changes = changes
        if changes >= MANY_CHANGES * self._wanted:
            self._wanted *= WIDENING
            self.is_near |= self._nearest(self._wanted)
            self.is_spent = is_slow or self._wanted > WIDENING * MOST_SHARE * len(t)
            return changes
        self._centre_on(t)
        wanted = min(ROWS_A_CHANGE * (len(point.x) + changes), self._wanted)
        if self._may_shed and WIDENING * wanted < self._wanted:
            self._may_shed = False
            self._changes = math.inf
            self.is_near = changed
        self.is_near |= changed | self._nearest(wanted)
        return changes

    def _one_sided(self, rows: Vector, widths: Vector) -> HingeTerms:
        terms = self.terms.take(rows)
        stays = self.stays[rows]
        return replace(terms, lo=np.where(stays, terms.lo, 0.0), hi=np.where(stays, terms.hi, widths))

    def _centre_on(self, t: Vector) -> None:
        self.distances = abs(t) / self.sizes
        self.is_above = t > 0

    def _nearest(self, rows: int) -> Vector:
        last = min(rows, len(self.d) - 1)
        return self.stays | (self.distances <= np.partition(self.distances, last)[last])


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
