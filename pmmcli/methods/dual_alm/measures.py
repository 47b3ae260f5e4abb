"""What [RISK] reports beside the measures on which it stops."""

from __future__ import annotations

import numpy as np
from numpy.linalg import norm

from pmmcli.core.arrays import clip
from pmmcli.core.problem import Problem
from pmmcli.methods.dual_alm._knorm import project
from pmmcli.optimality.residuals import Residuals


def further_measures(problem: Problem, residuals: Residuals) -> dict[str, float]:
    """eta_kkt, (28) of [RISK]. The hinges are z - level and -z - level, and their slopes differ by u."""
    x, _, v, _ = residuals.point
    g = residuals.g[:-1]
    features = x[:-1]
    moved = clip(features - g - clip(features - g, -problem.D[:-1], problem.D[:-1]), problem.lb[:-1], problem.ub[:-1])
    z = np.subtract(*residuals.t.reshape(2, -1)) / 2
    u = np.subtract(*v.reshape(2, -1))
    eta_x = norm(features - moved) / (1 + norm(features) + norm(g))
    eta_z = norm(u - project(z + u, problem.c[-1], 1.0)[0]) / (1 + norm(z) + norm(u))
    return {"eta_kkt": float(max(eta_x, eta_z))}
