"""What a problem is like, and how it would be solved."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmcli.core.problem import Problem
from pmmcli.core.settings import Settings
from pmmcli.linalg.matrix import Dense, Matrix, Sparse, view
from pmmcli.presolve.stack import presolve
from pmmcli.solver import selection
from pmmcli.solver.convexity import concave_variables
from pmmcli.solver.presets import effective
from pmmcli.solver.reformulation import Reformulation
from pmmcli.solver.shortcuts import attempt


def describe(problem: Problem, settings: Settings) -> dict[str, Any]:
    settings = effective(settings, problem)
    with np.errstate(all="ignore"):
        stack = presolve(problem) if settings.presolve else None
        reduced = stack.reduced if stack else problem
        form = Reformulation(reduced, settings).form
    plan = selection.plan(form, settings)
    if attempt.are_allowed(settings) and (method := attempt.first_method(reduced)):
        plan = selection.Plan((method,), attempt.REASONS[method])
    concave = concave_variables(problem)
    matrices = {
        name: _entries(view(getattr(problem, name))) for name in ("Q", "A", "C", "F") if name != "F" or problem.loss
    }
    vectors = {
        "c": problem.c,
        "d": problem.d,
        "D": problem.D,
        "row_limits": np.concatenate([problem.row_lower, problem.row_upper]),
        "bounds": np.concatenate([problem.lb, problem.ub]),
    }
    return {
        "sense": "maximize" if problem.maximize else "minimize",
        "size": problem.size,
        "equalities": int(np.count_nonzero(problem.row_lower == problem.row_upper)),
        "nonzeros": {name: int(np.count_nonzero(values)) for name, values in matrices.items()},
        "ranges": {name: found for name, values in (matrices | vectors).items() if (found := _range(values))},
        "loss": problem.loss and problem.loss.name,
        "convex": not (len(concave) or problem.concave),
        "concave_variables": [problem.origin.variable(j) for j in concave[:20]],
        "presolved": {"variables": form.n, "constraints": form.constraints},
        "found": stack.findings() if stack else [],
        "method": plan.methods[0],
        "reason": plan.reason,
        "roles": problem.origin.roles and problem.origin.roles.plain(),
    }


def _entries(matrix: Matrix) -> np.ndarray:
    """Of an operator, the largest entry of each row and each column."""
    if isinstance(matrix, Sparse | Dense):
        return matrix.data if isinstance(matrix, Sparse) else matrix.array
    return np.concatenate(matrix.inf_norms(*map(np.ones, matrix.shape)))


def _range(values: np.ndarray) -> list[float] | None:
    sizes = abs(values[(values != 0) & np.isfinite(values)])
    return [float(sizes.min()), float(sizes.max())] if len(sizes) else None
