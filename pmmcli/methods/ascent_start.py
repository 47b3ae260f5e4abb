"""A start for wide, sparse hinge problems with a ridge: sweeps of dual coordinate ascent (Hsieh and others, 2008).

There thousands of rows are in play, and Newton steps find which ones only slowly. A sweep costs one product with R.
"""

from __future__ import annotations

import numpy as np

from pmmcli.core.monitor import Monitor
from pmmcli.core.problem import Vector
from pmmcli.linalg.matrix import Sparse
from pmmcli.methods._coordinates import sweep
from pmmcli.prepare.saddle import Iterate, StandardForm

PASSES = 100  # over all of R; twice as many without an l1 term, when the Newton steps are not sieved
FULL_EVERY = 10  # the sweeps between visit only the rows near their kinks
LAGGING = 0.03  # of the largest gain in a sweep


def suits(form: StandardForm) -> bool:
    only_hinges = len(form.kink) == form.m and form.Q_off is None and isinstance(form.R, Sparse)
    wide = min(form.m, form.n) > 1000
    return bool(only_hinges and wide and not form.has_bounds and np.count_nonzero(form.q == 0) <= 1)


def ascent_start(form: StandardForm, monitor: Monitor) -> Iterate:
    """A variable without a ridge, such as an intercept, gets a proximal term that is recentred after each sweep."""
    R = form.R.sparse()
    flat = form.q == 0
    ones = np.ones(form.m)
    everything = np.arange(form.m)
    inverse = np.divide(1, form.q, out=np.zeros(form.n), where=~flat)
    stiffness, sizes = R.gram_diagonals(ones, inverse)
    inverse[flat] = 0.03 * np.median(stiffness) * form.m / np.maximum(sizes[flat], 1e-300)
    steps = 1 / np.maximum(R.gram_diagonals(ones, inverse)[0], 1e-100)
    columns = np.column_stack([form.c, inverse, form.D])
    y = 0 * ones
    offsets = 0 * ones
    g = columns[:, 0]
    centre = np.zeros(form.n)[flat]
    random = np.random.default_rng(0)
    rows = everything
    passes = 0.0
    sweeps = 0
    scale = abs(form.kink).mean()
    x = (np.clip(g, -form.D, form.D) - g) * inverse
    moves = None if form.D.any() or flat.any() else R.data * inverse[R.indices]
    lengths = np.diff(R.indptr)

    def visit(order: Vector) -> float:
        return sweep(R, order, form.kink, form.width, steps, columns, x, y, offsets, moves)

    while passes < PASSES * (1 if form.D.any() else 2):
        monitor.check_interrupt()
        before = y[rows]
        worst = visit(random.permutation(rows))
        visit(_laggards(rows, (y[rows] - before) ** 2 / steps[rows], lengths))
        g[flat] = g[flat] - (x[flat] - centre) / inverse[flat]
        centre = x[flat]
        x[flat] = (np.clip(g[flat], -form.D[flat], form.D[flat]) - g[flat]) * inverse[flat]
        passes = passes + len(rows) / form.m + 0.02
        sweeps = sweeps + 1
        if len(rows) == form.m and worst <= 0.1 * monitor.settings.tol * scale:
            break
        idle = np.where(offsets < 0, y == 0, y == form.width) & (abs(offsets) > worst)
        rows = everything if sweeps % FULL_EVERY == 0 else np.flatnonzero(~idle)
    monitor.note(f"started by {sweeps} sweeps of coordinate ascent")
    return Iterate(x, y, {"beta": 100 / (scale or 1.0)}, preliminary=True)


def _laggards(rows: Vector, gains: Vector, lengths: Vector) -> Vector:
    """The rows that still gain much, repeated for half a sweep's work: near duplicates zigzag for a long time."""
    few = rows[gains > LAGGING * gains.max(initial=0)]
    return np.tile(few, min(lengths[rows].sum() // max(2 * lengths[few].sum(), 1), len(rows)))
