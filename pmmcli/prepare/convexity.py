"""The test that Q is positive semidefinite. It works on Q scaled to a unit diagonal, so units do not matter."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pmmcli.errors import InputError, listing
from pmmcli.linalg.ldl import LDL
from pmmcli.linalg.matrix import Sparse
from pmmcli.problem import Problem, Vector

# Files hold a singular Q to a few digits. Eigenvalues down to -ROUNDING times the row sums of |Q| pass as that.
ROUNDING = 2e-6


def concave_variables(problem: Problem, pause: Callable[[], None] = lambda: None) -> Vector:
    """The variables of a direction of negative curvature, most involved first; none if the problem is convex."""
    q, coupling = Sparse.of(problem.Q).split_diagonal(among=problem.lb != problem.ub)
    if len(negative := np.flatnonzero(q < 0)) or not coupling.nnz:
        return negative
    if len(flat := np.flatnonzero((q == 0) & (coupling.row_lengths > 0))):
        return np.array([flat[0], coupling.indices[coupling.indptr[flat[0]]]])
    scale, ones = 1 / np.sqrt(np.where(q > 0, q, 1)), np.ones(len(q))
    coupling = coupling.scaled(scale, scale)
    sums = coupling.products(ones, 0 * ones)[1]
    if (sums <= 1 + ROUNDING).all() or (coupling.products(1 / scale, 0 * ones)[1] * scale <= 1 + ROUNDING).all():
        return negative  # diagonally dominant, after scaling or before
    ldl = LDL(coupling, factorizations=1, pause=pause)
    ldl.factor(1 + ROUNDING * (1 + sums), 1e-3 * ROUNDING * ones, pause=pause)
    if (failure := ldl.first_failure()) is None:
        return negative
    direction = np.nan_to_num(abs(failure))
    return np.argsort(-direction, kind="stable")[: np.count_nonzero(direction > 0.05 * direction.max())]


def require_convex(problem: Problem, pause: Callable[[], None]) -> None:
    if problem.Q.nnz and len(variables := concave_variables(problem, pause)):
        names, need = listing(map(problem.origin.variable, variables)), "negative" if problem.maximize else "positive"
        raise InputError(
            f"the problem is not convex: its quadratic term curves the wrong way along {names}; "
            f"Q must be {need} semidefinite",
            file=problem.origin.input,
        )
