"""How the threads share the elimination tree."""

from __future__ import annotations

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.linalg.ldl._symbolic import subtree_totals
from pmmcli.linalg.ldl.ordering import ENTRY_FLOPS, Elimination

COLUMN_ENTRIES = 6  # that take a solve as long as a column's overhead
TRUNK_SHARE = 0.5  # of that time for each entry, that the wide panels of the trunk take
FINENESS = (1.5, 4, 16)  # a subtree of a branch has at most 1 / this of a thread's work; each is tried
LEAST_GAIN = 0.9  # the share of one thread's time, below which the tree is cut
RUNS = 8  # for each thread, at least


def branched(elimination: Elimination, threads: int) -> tuple[Elimination, Vector, int]:
    """The tree with its trunk last, the branch of each column, and their number, which also stands for the trunk.

    A branch is a run of whole subtrees. The trunk is left to one thread, so a smaller one is worth some imbalance.
    """
    order, parent, counts = elimination
    n = len(order)
    best, least = None, 0.0
    if threads > 1:
        work = counts + float(COLUMN_ENTRIES)
        totals = subtree_totals(parent, work)
        least = LEAST_GAIN * work.sum()
        for fineness in FINENESS:
            branch = _branches(parent, totals, work.sum() / (threads * fineness), threads)
            *loads, trunk = np.bincount(branch, work, threads + 1)
            if (time := max(loads) + TRUNK_SHARE * trunk) < least:
                best, least = branch, time
    if best is None:
        return elimination, np.zeros(n, np.int32), 1
    moved = np.argsort(best.astype(np.int16), kind="stable")
    places = np.full(n + 1, -1, np.int32)
    places[moved] = np.arange(n)
    return Elimination(order[moved], places[parent[moved]], counts[moved]), best[moved], threads


def _branches(parent: Vector, totals: Vector, largest: float, count: int) -> Vector:
    """In a postorder, a column belongs to the next root."""
    is_trunk = totals > largest
    roots = np.flatnonzero(~is_trunk & np.append(is_trunk, True)[parent])
    ends = np.cumsum(totals[roots])
    of_roots = (count * (ends - totals[roots] / 2) / ends[-1:]).astype(np.int32)
    branch = np.repeat(np.append(of_roots, np.int32(count)), np.diff(roots, prepend=-1, append=len(parent) - 1))
    branch[is_trunk] = count
    return branch


def queued(parent: Vector, width: Vector, height: Vector, threads: int, longest: float) -> tuple[Vector, Vector]:
    """The panels in the order in which they are factored, and where each run begins. None has over `longest` flops.

    Small subtrees come first, each as one run. The panels above them follow one by one, from the lowest.
    """
    if threads == 1:
        return np.arange(len(parent), dtype=np.int32), np.arange(len(parent) + 1, dtype=np.int32)
    work = (height + float(ENTRY_FLOPS)) * height * width
    totals = subtree_totals(parent, work)
    small = min(work.sum() / (RUNS * threads), longest)
    order = np.argsort(np.maximum(totals, small), kind="stable")
    ends = 1 + np.flatnonzero(np.append(totals, np.inf)[parent[order]] > small)
    return order.astype(np.int32), np.append(0, ends).astype(np.int32)
