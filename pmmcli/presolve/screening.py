"""Column screening: which variables can be left at zero, and which of them to admit next.

The sieve, dropping, coordinate descent and the working-set Newton method all choose their columns here.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from pmmcli.core._groups import Groups
from pmmcli.core.arrays import Vector
from pmmcli.linalg.matrix import Matrix
from pmmcli.presolve._screening import excess_descent

LEAST_BATCH = 100  # columns that are admitted at a time
NEARLY = 0.2  # a variable whose score is within this of 0 may soon move
COPIES = 30  # candidates for each place, where many may be copies of one column
PAYS_FROM = 400  # with fewer screenable variables, a method takes them all


def screenable(D: Vector, lb: Vector, ub: Vector) -> Vector:
    """Whether each variable has a kink at zero or, where none has, a bound there."""
    return (lb <= 0) & (ub >= 0) & (D > 0 if D.any() else (lb == 0) | (ub == 0))


def scores(gradient: Vector, D: Vector, lb: Vector, ub: Vector) -> Vector:
    """By how much the gradient exceeds each l1 weight, relatively. Above 0, a variable at zero would move."""
    return excess_descent(gradient, D, lb, ub, abs(gradient).mean() or 1.0)


def batch(x: Vector) -> int:
    """How many columns to admit, so that the working set at most doubles."""
    return max(LEAST_BATCH, int(np.count_nonzero(x)))


def strongest(scores: Vector, candidates: Vector, count: int) -> Vector:
    columns = np.flatnonzero(candidates)
    return columns if len(columns) <= count else columns[np.argpartition(-scores[columns], count)[:count]]


def is_limited(lb: Vector, ub: Vector) -> bool:
    """Whether a variable can fill up, so that its copies are needed too."""
    bounds = np.concatenate([lb, ub])
    return bool((np.isfinite(bounds) & (bounds != 0)).any())


def fingerprints(tdot: Callable[[Vector], Vector], rows: int) -> Callable[[], Vector]:
    """A number for each column, which only its copies and their negatives share. It is computed on demand, once."""
    return cache(lambda: abs(tdot(np.random.default_rng(0).random(rows))))


def newcomers(scores: Vector, chosen: Vector, count: int, fingerprints: Callable[[], Vector] | None) -> Vector:
    """The strongest of the others. Given `fingerprints`, one of several copies of a column is enough."""
    columns = strongest(scores, ~chosen & (scores > -NEARLY), COPIES * count if fingerprints else count)
    if not fingerprints:
        return columns
    candidates = np.append(np.flatnonzero(chosen), columns)
    keys = -scores[candidates]
    if len(np.unique(keys)) < len(keys):  # copies have the very same score, but so can different columns
        keys = keys + 1j * fingerprints()[candidates]
    distinct = candidates[np.unique(keys, return_index=True)[1]]
    return distinct[~chosen[distinct]][:count]


class LassoEntries(NamedTuple):
    """The rows of the norms that are each a multiple of one variable, as in a group lasso."""

    rows: Vector  # among the hinges
    columns: Vector
    entries: Vector


def lasso_entries(M: Matrix, groups: Groups, offsets: Vector, first_hinge: int = 0) -> LassoEntries:
    is_centred = ~groups.is_cone & ~groups.reduced(np.logical_or, offsets != 0)
    rows = groups.rows[groups.spread(is_centred)]
    N = M.take_rows(first_hinge + rows).sparse()
    is_single = np.zeros(len(offsets), bool)
    is_single[rows] = N.row_lengths == 1
    places = np.flatnonzero(groups.spread(groups.reduced(np.logical_and, is_single))[groups.spread(is_centred)])
    return LassoEntries(rows[places], N.indices[N.indptr[places]], N.data[N.indptr[places]])
