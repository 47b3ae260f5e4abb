"""A vertex of the optimal face of an LP, without a simplex: the minimiser of a random cost on that face."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pmmcli.core.monitor import Stop
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import view
from pmmcli.optimality.judge import Candidate, Judge, Outcome
from pmmcli.optimality.residuals import OptimalityTest, Residuals
from pmmcli.solver.run import Run

TOL = 1e-8
ZERO_GRADIENT = 1e-9  # of the terms of its gradient: a smaller multiplier does not hold a variable or a row
ON_LIMIT = 1e-9  # of a row's terms
ATTEMPTS = 4
TIE_BREAK = 1e-2  # to the power of the attempt: the weight that draws free variables to 0
MAX_RANK_FLOPS = 1e10


def at_vertex(run: Run, optimal: Outcome) -> Outcome:
    """The multipliers stay, since they hold on the whole face."""
    problem = run.problem
    monitor = run.monitor
    if problem.Q.nnz or problem.loss or problem.terms.is_soft or problem.terms.groups:
        return optimal._replace(remark="no vertex was sought, since the problem is not linear")
    if problem.structure.extension:
        return optimal._replace(remark="no vertex was sought, since a row of the problem is not linear")
    if not optimal.polished:
        return optimal._replace(remark="no vertex was found, since polishing did not find the optimal face")
    check = run.test
    face = _face(check, optimal.residuals)
    random = np.random.default_rng(0)
    _, y, v, _ = optimal.residuals.point
    for attempt in range(ATTEMPTS):
        inner = monitor.auxiliary(tol=min(TOL, monitor.settings.tol), criterion="full", method="auto")
        try:
            found = run.solve(
                _with_random_cost(face, random, pull=attempt and TIE_BREAK**attempt), None, inner, label="vertex"
            )
        except Stop:
            break
        if found.status == "optimal" and found.polished and _is_vertex(face, found.residuals):
            residuals = check.on_active_set(found.residuals.point.x, y, v)
            judge = Judge(check, monitor)
            judge.offer(Candidate(residuals, polished=True))
            if judge.answer:
                return judge.answer
    return optimal._replace(remark="no vertex was found, so the point lies inside the optimal face")


def _face(check: OptimalityTest, residuals: Residuals) -> Problem:
    """What has a multiplier stays on its limit. A hinge or an l1 term stays on its kink, or on its side of it."""
    problem = check.problem
    x, y, v, z = residuals.point
    noise = ZERO_GRADIENT * residuals.gradient_terms
    # The force of a row is measured in the column where it counts most.
    forces = check.A.inf_norms(abs(y), 1 / np.maximum(noise, np.finfo(float).tiny))[0]
    lower = np.where((y < 0) & (forces > 1), problem.row_upper, problem.row_lower)
    upper = np.where((y > 0) & (forces > 1), problem.row_lower, problem.row_upper)
    slope = -residuals.g  # of the l1 term
    may_fall = (problem.D == 0) | (slope <= noise - problem.D)
    may_rise = (problem.D == 0) | (slope >= problem.D - noise)
    lb = np.where(abs(z) > noise, x, np.where(may_fall, problem.lb, np.maximum(problem.lb, np.minimum(x, 0))))
    ub = np.where(abs(z) > noise, x, np.where(may_rise, problem.ub, np.minimum(problem.ub, np.maximum(x, 0))))
    margin = ZERO_GRADIENT * problem.terms.width
    return Problem(
        A=sp.vstack([M.sparse().to_scipy() for M in (check.A, check.C)]),
        row_lower=np.append(lower, np.where(v <= problem.terms.lo + margin, -np.inf, -problem.d)),
        row_upper=np.append(upper, np.where(v >= problem.terms.hi - margin, np.inf, -problem.d)),
        lb=lb,
        ub=ub,
    )


def _with_random_cost(face: Problem, random: np.random.Generator, pull: float) -> Problem:
    """A sum of distances from limits, so it is bounded below. Where the face holds a line, free variables go to 0."""
    A = face.A
    norms = np.maximum(abs(A).max(axis=1).toarray().ravel(), np.finfo(float).tiny) if face.m else np.ones(0)
    rows = _away(face.row_lower, face.row_upper) * random.uniform(1, 2, face.m) / norms
    c = _away(face.lb, face.ub) * random.uniform(1, 2, face.n) + A.T @ rows
    is_free = np.isinf(face.lb) & np.isinf(face.ub)
    return face._with(c=c, D=pull * is_free * random.uniform(1, 2, face.n))


def _away(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The direction away from a finite limit."""
    return np.where(lower == upper, 0, np.where(lower > -np.inf, 1.0, np.where(upper < np.inf, -1.0, 0)))


def _is_vertex(face: Problem, residuals: Residuals) -> bool:
    """Whether the active limits have the rank of all limits. Where that would take long, they are only counted."""
    x = residuals.point.x
    slack = np.minimum(residuals.Ax - face.row_lower, face.row_upper - residuals.Ax)
    # The terms of a row whose limit is zero can vanish, and then they give no scale.
    near = ON_LIMIT * (residuals.row_terms + ((face.row_lower == 0) | (face.row_upper == 0)))
    if (slack < -near).any():
        return False
    rows = np.flatnonzero(slack <= near)
    loose = np.flatnonzero((x != face.lb) & (x != face.ub))
    if face.m * len(loose) * min(face.m, len(loose)) > MAX_RANK_FLOPS:
        return bool(len(rows) >= np.count_nonzero(x[loose]))
    is_free = np.isinf(face.lb[loose]) & np.isinf(face.ub[loose])
    A = view(face.A).take_columns(loose).dense()
    lines = np.count_nonzero(is_free) - _rank(A[slack < np.inf][:, is_free])
    return bool(len(loose) - _rank(A[rows]) == lines)


def _rank(A: np.ndarray) -> int:
    """With the columns and the rows brought to one size."""
    for axis in (0, 1):
        A = A / np.maximum(abs(A).max(axis, keepdims=True, initial=0), np.finfo(float).tiny)
    return int(np.linalg.matrix_rank(A)) if A.size else 0
