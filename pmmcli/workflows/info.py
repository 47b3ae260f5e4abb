"""What a problem is like, and how it would be solved."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmcli.core.problem import Problem
from pmmcli.core.result import strict
from pmmcli.core.settings import Settings
from pmmcli.linalg.matrix import Dense, Matrix, Sparse, view
from pmmcli.methods.profile import Profile
from pmmcli.optimality.convexity import concave_variables
from pmmcli.optimality.domain import Domain
from pmmcli.presolve.reformulation import Reformulation
from pmmcli.solver.plan import described, finishing, plan, presolved
from pmmcli.solver.presets import effective


def describe(problem: Problem, settings: Settings) -> dict[str, Any]:
    settings = effective(settings, problem)
    with np.errstate(all="ignore"):
        profile = Profile.of(Domain(problem).problem, None)
        stack = presolved(profile, settings)
        reduced = Reformulation(stack.reduced if stack else problem, settings).reduced
        stages: dict[tuple[str, ...], dict[str, Any]] = {}
        for entry in described(plan(profile, settings, stack), profile, settings):
            stages.setdefault((entry["method"], *entry["within"]), entry)
        last = finishing(plan(profile, settings, stack), settings)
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
        "presolved": {"variables": reduced.n, "constraints": reduced.m},
        "found": stack.findings() if stack else [],
        "method": last.algorithm.name,
        "reason": last.reason,
        "plan": strict(list(stages.values())),
        "roles": problem.origin.roles and problem.origin.roles.plain(),
    }


def _entries(matrix: Matrix) -> np.ndarray:
    """Of an operator, the largest entry of each row and each column."""
    if isinstance(matrix, Sparse | Dense):
        return matrix.data if isinstance(matrix, Sparse) else matrix.array
    return np.concatenate(matrix.maxima())


def _range(values: np.ndarray) -> list[float] | None:
    sizes = abs(values[(values != 0) & np.isfinite(values)])
    return [float(sizes.min()), float(sizes.max())] if len(sizes) else None
