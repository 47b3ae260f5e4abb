"""A second solve, with the origin moved to the first one's answer.

The test is relative. At times counted from 1970 it cannot see a minute, but around such a point it can.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg

from pmmcli.core.arrays import Vector
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import view
from pmmcli.optimality.judge import Outcome
from pmmcli.optimality.residuals import ROUNDING, Residuals
from pmmcli.presolve.translation import Translation

if TYPE_CHECKING:
    from pmmcli.solver.run import Run

FAR = 1e6  # a variable, or the terms of a row, of this size are far from the origin
CLOSE = 1e-3  # a limit is close by within this share of those terms
REMOTE = 10  # a limit at more than so many times those terms plays no part
MOST = 0.6  # the share of the limits on what is large that must be close by
DEPENDENT = 3e-8  # the distance of a unit row from the span of the others
MAX_QR_FLOPS = 5e9


def is_far_from_origin(problem: Problem, residuals: Residuals) -> bool:
    """Whether the limits on what is large are all close by, compared with the distance from zero."""
    x = residuals.point.x
    if not abs(x).max(initial=0) >= FAR:
        return False
    values = np.concatenate([residuals.Ax, x])
    terms = np.concatenate([residuals.row_terms[: problem.m], abs(x)])
    limits = np.array(
        [np.concatenate([problem.row_lower, problem.lb]), np.concatenate([problem.row_upper, problem.ub])]
    )
    distances = abs(limits - values).min(axis=0)
    counted = (terms >= FAR) & (distances < REMOTE * terms) & (limits[0] != limits[1])
    return bool(np.count_nonzero(counted & (distances < CLOSE * terms)) >= MOST * np.count_nonzero(counted))


def solve_around(run: Run, x: Vector, label: str) -> Outcome:
    """x meets the rows to within tol. The limits that it misses move to it, so that a slight conflict is gone.

    If that moved them by more than rounding, the limits as they stand get a try too.
    """
    check = run.test
    monitor = run.monitor

    def solved(translation: Translation) -> Outcome:
        problem = _without_dependent_rows(translation.reduced)
        inner = run.solve(problem, None, monitor.auxiliary(method=monitor.method), label=label, recentres=False)
        point = translation.restore(*inner.residuals.point[:3])
        return inner._replace(residuals=check.measured(*point, inner.polished))

    repaired = solved(Translation(check.problem, x, repair=True))
    rounding = ROUNDING * repaired.residuals.row_terms
    if repaired.status != "optimal" or (repaired.residuals.violation <= monitor.settings.tol + rounding).all():
        return repaired
    exact = solved(Translation(check.problem, repaired.residuals.point.x, slack=rounding[: check.problem.m]))
    return exact if exact.status == "optimal" else repaired


def _without_dependent_rows(problem: Problem) -> Problem:
    """An equality that follows from the others but for rounded digits would get a huge multiplier, so it is freed."""
    equalities = np.flatnonzero(problem.row_lower == problem.row_upper)
    if not 0 < len(equalities) * problem.n * min(len(equalities), problem.n) < MAX_QR_FLOPS:
        return problem
    A = view(problem.A).take_rows(equalities).dense()[:, problem.lb < problem.ub]
    if not A.size:
        return problem
    A = A / np.maximum(abs(A).max(axis=0), np.finfo(float).tiny)
    A = A / np.maximum(np.linalg.norm(A, axis=1), np.finfo(float).tiny)[:, None]
    R, order = scipy.linalg.qr(A.T, mode="r", pivoting=True)
    is_free = np.isin(np.arange(problem.m), equalities[order[np.count_nonzero(abs(R.diagonal()) > DEPENDENT) :]])
    return problem._with(
        row_lower=np.where(is_free, -np.inf, problem.row_lower), row_upper=np.where(is_free, np.inf, problem.row_upper)
    )
