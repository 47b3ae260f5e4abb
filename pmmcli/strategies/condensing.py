"""Tall least squares on as many rows as there are variables.

For the Gram matrix G = F'WF = R'R and R'r = F'W offset, the loss differs from |Rx + r|^2 / 2 by a constant.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import lapack, solve_triangular

from pmmcli.core.problem import Problem
from pmmcli.core.settings import Settings
from pmmcli.linalg.gram import unit_gram
from pmmcli.linalg.matrix import Dense, view
from pmmcli.methods.algorithm import Algorithm, Estimate, Part, Step, Unsupported
from pmmcli.methods.profile import TALL, Block, Profile
from pmmcli.strategies.equivalent import solve_equivalent

if TYPE_CHECKING:
    from pmmcli.solver.run import Run

PRODUCTS = 3  # with F, beside the Gram matrix


class Condensing(Algorithm):
    name = "condensing"
    is_strategy = True
    takes_groups = True

    def estimate(self, profile: Profile, settings: Settings) -> Estimate | Unsupported:
        n = profile.n
        if not is_tall_least_squares(profile.problem, profile.F.rows):
            return Unsupported("it needs a squared loss on many more samples than variables")
        small = replace(profile, F=Block(n, n * n, is_sparse=False))
        flops = profile.F.gram(n) + n**3 + PRODUCTS * profile.product
        return Estimate(flops, "the samples enter through their Gram matrix alone", (Part(small),))

    def points(self, run: Run) -> Iterator[Step]:
        return solve_equivalent(run, run.cache.get(Condensed, run.problem).of(run.problem))


def is_tall_least_squares(problem: Problem, samples: float) -> bool:
    """Sparse data that is smaller than its Gram matrix stays as it is."""
    is_tall = samples > TALL * problem.n > 0 and view(problem.F).nnz > problem.n**2
    return bool(problem.loss and problem.loss.is_quadratic and is_tall)


class Condensed:
    """R and r. They serve every problem with this loss."""

    def __init__(self, problem: Problem) -> None:
        assert problem.loss
        self.problem = problem
        F = view(problem.F)
        origin = np.zeros(F.shape[0])
        slopes, weights = problem.loss.derivatives(origin)
        gram, norms = unit_gram(F.column_gram(weights))
        factor, order, rank, _ = lapack.dpstrf(gram, lower=True)
        L = np.tril(factor)[:, : max(rank, 1)] * (rank > 0)
        order = order - 1
        R = np.empty(L.shape[::-1])
        R[:, order] = L.T * norms[order]
        gradient = (F.tdot(slopes) / norms)[order]
        r = solve_triangular(L[:rank], gradient[:rank], lower=True) if rank else np.zeros(1)
        self.F = Dense(R)
        self.loss = replace(problem.loss, w=np.ones(len(r)), offset=r)
        self.constant = problem.loss.value(origin) - math.fsum(r * r) / 2

    def is_valid_for(self, problem: Problem) -> bool:
        return problem.F is self.problem.F and problem.loss is self.problem.loss

    def of(self, problem: Problem) -> Problem:
        return problem._with(F=self.F, loss=self.loss, c0=problem.c0 + self.constant)
