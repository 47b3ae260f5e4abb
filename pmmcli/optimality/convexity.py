"""The test that Q is positive semidefinite. It works on Q scaled to a unit diagonal, so units do not matter."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import InputError, listing
from pmmcli.core.problem import Problem
from pmmcli.linalg.cholesky import factor_in_place
from pmmcli.linalg.ldl.factor import LDL
from pmmcli.linalg.matrix import DENSE_FROM, Sparse, row_units, view

# Files hold a singular Q to a few digits. Eigenvalues down to -ROUNDING times the row sums of |Q| pass as that.
ROUNDING = 2e-6
PIVOT_FLOOR = 1e-3 * ROUNDING
DUST = 1e-14  # a curvature below this share of the usual one is zero
INVOLVED = 0.05  # of the largest entry of a direction of negative curvature


def concave_variables(problem: Problem, check_interrupt: Callable[[], None] = lambda: None) -> Vector:
    """The variables of a direction of negative curvature, most involved first; none if the problem is convex."""
    q, Q_off = view(problem.Q).sparse().split_diagonal(among=problem.lb != problem.ub)
    if (q < 0).any() or ((q == 0) & (Q_off.row_lengths > 0)).any():
        q = q + _dust(problem, q)
    if len(negative := np.flatnonzero(q < 0)) or not Q_off.nnz:
        return negative
    if len(flat := np.flatnonzero((q == 0) & (Q_off.row_lengths > 0))):
        return np.array([flat[0], Q_off.indices[Q_off.indptr[flat[0]]]])
    coupled = np.flatnonzero(Q_off.row_lengths)
    return coupled[_concave_among(q[coupled], Q_off.take(coupled, coupled), check_interrupt)]


def _concave_among(q: Vector, Q_off: Sparse, check_interrupt: Callable[[], None]) -> Vector:
    """The same, from a positive diagonal and the other entries."""
    none = np.zeros(0, np.intp)
    scale = 1 / np.sqrt(q)
    ones = np.ones(len(q))
    Q_off = Q_off.scaled(scale, scale)
    sums = Q_off.dot_terms(ones)[1]
    if (sums <= 1 + ROUNDING).all() or (Q_off.dot_terms(1 / scale)[1] * scale <= 1 + ROUNDING).all():
        return none  # diagonally dominant, after scaling or before
    diagonal = 1 + ROUNDING * (1 + sums)
    if Q_off.nnz > DENSE_FROM * len(q) ** 2 and _is_definite(Q_off.dense().T, diagonal, check_interrupt):
        return none
    ldl = LDL(Q_off, factorizations=1, check_interrupt=check_interrupt)
    ldl.factor(diagonal, PIVOT_FLOOR * ones, check_interrupt=check_interrupt)
    if (failure := ldl.first_failure()) is None:
        return none
    direction = np.nan_to_num(abs(failure))
    return np.argsort(-direction, kind="stable")[: np.count_nonzero(direction > INVOLVED * direction.max())]


def _is_definite(lower: np.ndarray, diagonal: Vector, check_interrupt: Callable[[], None]) -> bool:
    """A dense matrix needs no ordering. Only the sparse factor can tell along which direction it fails."""
    np.fill_diagonal(lower, diagonal)
    return factor_in_place(lower, check_interrupt) and lower.diagonal().min() ** 2 > PIVOT_FLOOR


def _dust(problem: Problem, q: Vector) -> Vector:
    """A curvature that is negligible for each variable, in the units that its cost and its rows show."""
    sizes = abs(problem.c) / (abs(problem.c).max() or 1.0)
    for M in map(view, (problem.A, problem.C, problem.F)):
        if M.shape[0]:
            sizes = np.maximum(sizes, M.inf_norms(1 / row_units(M), np.ones(problem.n))[1])
    is_known = (q > 0) & (sizes > 0)
    return DUST * np.median(q[is_known] / sizes[is_known] ** 2) * sizes**2 if is_known.any() else 0 * q


def require_convex(problem: Problem, check_interrupt: Callable[[], None]) -> None:
    if problem.Q.nnz and len(variables := concave_variables(problem, check_interrupt)):
        names = listing(map(problem.origin.variable, variables))
        need = "negative" if problem.maximize else "positive"
        raise InputError(
            f"the problem is not convex: its quadratic term curves the wrong way along {names}; "
            f"Q must be {need} semidefinite",
            file=problem.origin.input,
        )
