"""Every row of S has a copy w, which takes the row's terms by their proximal map.

w = prox(Sx + y/sigma),    x = argmin of the augmented Lagrangian + |x - x_k|^2_R / 2,    y += gamma sigma (Sx - w)
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import Monitor, Penalties
from pmmcli.methods.admm.parameters import Parameters
from pmmcli.methods.admm.splitting import Splitting
from pmmcli.presolve.standard_form import Iterate, StandardForm

REPORT_EVERY = 20


def admm(form: StandardForm, start: Iterate | None, monitor: Monitor, parameters: Parameters) -> Iterator[Iterate]:
    """Algorithm pADMM."""
    split = Splitting(form, monitor, parameters)
    x, y = _first_point(form, start, parameters)
    Sx = form.S_dot(x)
    for k in count(1):
        monitor.count("admm")
        w = split.prox(Sx, y)
        if k % REPORT_EVERY == 0:
            subgradient = y + split.sigma * (Sx - w)
            yield form.iterate(
                w[form.m :], form.admissible(subgradient[: form.m]), Penalties(float(np.median(split.sigma)))
            )
            if k >= parameters.max_iterations or not np.isfinite(x).all():
                return
            split.balance(k, w, subgradient)
        x, Sx, y = split.minimise(x, Sx, w, y)


def _first_point(form: StandardForm, start: Iterate | None, parameters: Parameters) -> tuple[Vector, Vector]:
    if start is None and (parameters.starts_at_zero or form.loss):
        return np.zeros(form.n), np.zeros(form.m + form.n)
    start = start or form.cold_start()
    return start.x, np.concatenate([start.y, form.total(form.multipliers(start))[form.m :]])
