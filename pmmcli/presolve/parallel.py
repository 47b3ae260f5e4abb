"""Finds vectors that are multiples of each other, from their products with three random vectors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.linalg.matrix import Sparse
from pmmcli.presolve._statistics import sketch

AGREEMENT = 1e-13  # of the terms of a product
NEAR = 1e-10  # of two quotients of products


def parallel_pairs(blocks: Sequence[Sparse], among: Vector, of_rows: bool) -> tuple[Vector, ...]:
    """Disjoint pairs (first, second), and the factor from the first to the second.

    They are rows of one block, or columns of several blocks that stand one above the other.
    """
    random = np.random.default_rng(0)
    size = blocks[0].shape[not of_rows]
    products = np.zeros((size, 2))
    for M in blocks:
        sketch(M, random.uniform(1, 2, (M.shape[of_rows], 2)), products, of_rows)
    one, other = products.T
    among = among[one[among] != 0]
    keys = other[among] / one[among]
    order = np.argsort(keys)
    is_near = np.diff(keys[order]) <= NEAR * abs(keys[order[1:]])
    if not is_near.any():
        return among[:0], among[:0], np.zeros(0)
    places = np.arange(len(is_near))
    run_starts = np.maximum.accumulate(np.where(is_near, 0, places + 1))
    starts = places[is_near & ((places - run_starts) % 2 == 0)]
    first, second = np.sort([among[order[starts]], among[order[starts + 1]]], axis=0)
    factors = one[second] / one[first]
    multiply = Sparse.dot_terms if of_rows else Sparse.tdot_terms
    check, terms = np.sum([multiply(M, random.uniform(1, 2, M.shape[of_rows])) for M in blocks], axis=0)
    agrees = abs(check[second] - factors * check[first]) <= AGREEMENT * terms[second]
    factors = np.where(abs(abs(factors) - 1) <= AGREEMENT, np.sign(factors), factors)
    return first[agrees], second[agrees], factors[agrees]
