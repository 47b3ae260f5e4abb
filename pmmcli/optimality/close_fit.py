"""The gradient of a fit whose residuals are tiny beside the data.

In least squares, rounding in the residuals is rounding in the gradient, which no x can remove. But the slopes of the
loss are multipliers like any other: moving them by sqrt(w) q adds F' sqrt(w) q to the gradient and |q|^2 / 2 to the
gap. Whatever no such move takes away is a real slope, along a direction that the fit cannot see.
"""

from __future__ import annotations

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.problem import Problem
from pmmcli.linalg._dense import magnitude
from pmmcli.linalg.matrix import Matrix, view

REDUCTION = 1e-12  # of the noise in the gradient, at which the search for q ends
MAX_ITERATIONS = 100


def steadied_slopes(problem: Problem, F: Matrix, x: Vector, g: Vector, rounding: float) -> tuple[Vector, float] | None:
    """The move of the slopes that cancels the noise in the gradient g, and what it adds to the gap."""
    from scipy.sparse.linalg import LinearOperator, lsqr

    assert problem.loss
    w = problem.loss.w
    noise = rounding * F.tdot_terms(w * (F.dot_terms(x)[1] + abs(problem.loss.offset)))[1]
    slope = g + problem.c + problem.D * np.sign(x)
    is_noisy = (abs(slope) < noise) & ((x != 0) | (problem.D == 0))
    if not slope[is_noisy].any():
        return None
    root = np.sqrt(w)
    scale = np.divide(1, np.sqrt(F.gram_diagonals(w, np.ones(len(x)))[1]), out=np.zeros(len(x)), where=is_noisy)
    effect = LinearOperator(
        F.shape[::-1], lambda q: scale * F.tdot(root * q), lambda u: root * F.dot(scale * u), dtype=float
    )
    q = lsqr(effect, -scale * slope, atol=REDUCTION, btol=REDUCTION, conlim=0, iter_lim=MAX_ITERATIONS)[0]
    return root * q, float(q @ q / 2)


def reaches(problem: Problem) -> Vector:
    """How far each variable would go to explain the data alone: the largest offset over its largest entry.

    Terms that are idle at zero have nothing to explain. A variable that is in no term counts as a column of ones.
    """
    farthest = magnitude(problem.d * (problem.terms.project(problem.d) != 0))
    if problem.loss:
        farthest = max(farthest, magnitude(problem.loss.reach * (problem.loss.w > 0)))
    ones = np.ones(problem.n)
    blocks = [view(M) for M in (problem.C, problem.F) if M.shape[0]]
    sizes = np.max([M.inf_norms(np.ones(M.shape[0]), ones)[1] for M in blocks], axis=0)
    return farthest / np.where(sizes > 0, sizes, 1)
