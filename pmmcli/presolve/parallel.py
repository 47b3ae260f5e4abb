"""Finds vectors that are multiples of each other, from their products with three random vectors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pmmcli.core.arrays import Vector

AGREEMENT = 1e-13  # of the terms of a product
NEAR = 1e-10  # of two quotients of products


def parallel_pairs(
    project: Callable[[np.random.Generator], tuple[Vector, Vector]], among: Vector
) -> tuple[Vector, ...]:
    """Disjoint pairs (first, second), and the factor from the first to the second.

    `project` gives the product of each vector with a random one, and the magnitude of its terms.
    """
    random = np.random.default_rng(0)
    one, _ = project(random)
    other, _ = project(random)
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
    check, terms = project(random)
    agrees = abs(check[second] - factors * check[first]) <= AGREEMENT * terms[second]
    factors = np.where(abs(abs(factors) - 1) <= AGREEMENT, np.sign(factors), factors)
    return first[agrees], second[agrees], factors[agrees]
