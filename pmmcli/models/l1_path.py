"""The default path of any l1 weight."""

from __future__ import annotations

from functools import partial

import numpy as np

from pmmcli.core.problem import updated
from pmmcli.models.model import Axis, Build, Solve

PATH_DEPTH = 1e-3  # the last weight of a default path, over the first
OVERWHELMING = 2.0**100  # a weight under which a model keeps its l1 term on its own variables
MARGIN = 1.001
FALLBACK = 0.1  # the first weight, where none sets every variable to zero


def l1_axis(name: str, replaces: str | None = None) -> Axis:
    return Axis(partial(_l1_ends, name), replaces=replaces, is_penalty=True)


def _l1_ends(name: str, build: Build, solve: Solve) -> tuple[float, float]:
    """It starts where all penalised variables are zero: at the largest multiplier that holds them there."""
    problem = build(**{name: OVERWHELMING})
    held = problem.D > 0
    nearest = np.clip(0, problem.lb, problem.ub)
    bounds = {side: np.where(held, nearest, getattr(problem, side)) for side in ("lb", "ub")}
    result = solve(updated(problem, {"D": 0} | bounds))
    usable = result.status == "optimal" and held.any()
    largest = float(usable and MARGIN * OVERWHELMING * (abs(result.z[held]) / problem.D[held]).max()) or FALLBACK
    return largest, largest * PATH_DEPTH
