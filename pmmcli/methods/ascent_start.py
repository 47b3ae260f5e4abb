"""A start for wide, sparse hinge problems with a ridge: sweeps of dual coordinate ascent (Hsieh and others, 2008).

There thousands of rows are in play, and Newton steps find which ones only slowly. A sweep costs one product with R.
"""

from __future__ import annotations

import numpy as np

from pmmcli.linalg.matrix import Sparse
from pmmcli.methods._coordinates import sweep
from pmmcli.monitor import Monitor
from pmmcli.prepare.saddle import Iterate, Saddle
from pmmcli.problem import Vector

PASSES = 100  # over all of R; twice as many without an l1 term, when the Newton steps are not sieved
FULL_EVERY = 10  # the sweeps between visit only the rows near their kinks
LAGGING = 0.03  # of the largest gain in a sweep


def suits(saddle: Saddle) -> bool:
    only_hinges = len(saddle.kink) == saddle.m and saddle.coupling is None and isinstance(saddle.R, Sparse)
    wide = min(saddle.m, saddle.n) > 1000
    return bool(only_hinges and wide and not saddle.has_bounds and np.count_nonzero(saddle.q == 0) <= 1)


def ascent_start(saddle: Saddle, monitor: Monitor) -> Iterate:
    """A variable without a ridge, such as an intercept, gets a proximal term that is recentred after each sweep."""
    R, flat, ones, everything = saddle.R.sparse(), saddle.q == 0, np.ones(saddle.m), np.arange(saddle.m)
    inverse = np.divide(1, saddle.q, out=np.zeros(saddle.n), where=~flat)
    stiffness, sizes = R.squares(ones, inverse)
    inverse[flat] = 0.03 * np.median(stiffness) * saddle.m / np.maximum(sizes[flat], 1e-300)
    steps = 1 / np.maximum(R.squares(ones, inverse)[0], 1e-100)
    columns, y, offsets = np.column_stack([saddle.c, inverse, saddle.D]), 0 * ones, 0 * ones
    g, centre = columns[:, 0], np.zeros(saddle.n)[flat]
    random, rows, passes, sweeps, scale = np.random.default_rng(0), everything, 0.0, 0, abs(saddle.kink).mean()
    x = (np.clip(g, -saddle.D, saddle.D) - g) * inverse
    moves = None if saddle.D.any() or flat.any() else R.data * inverse[R.indices]
    lengths = np.diff(R.indptr)

    def visit(order: Vector) -> float:
        return sweep(R, order, saddle.kink, saddle.width, steps, columns, x, y, offsets, moves)

    while passes < PASSES * (1 if saddle.D.any() else 2):
        monitor.pause()
        before = y[rows]
        worst = visit(random.permutation(rows))
        visit(_laggards(rows, (y[rows] - before) ** 2 / steps[rows], lengths))
        g[flat], centre = g[flat] - (x[flat] - centre) / inverse[flat], x[flat]
        x[flat] = (np.clip(g[flat], -saddle.D[flat], saddle.D[flat]) - g[flat]) * inverse[flat]
        passes, sweeps = passes + len(rows) / saddle.m + 0.02, sweeps + 1
        if len(rows) == saddle.m and worst <= 0.1 * monitor.settings.tol * scale:
            break
        idle = np.where(offsets < 0, y == 0, y == saddle.width) & (abs(offsets) > worst)
        rows = everything if sweeps % FULL_EVERY == 0 else np.flatnonzero(~idle)
    monitor.note(f"started by {sweeps} sweeps of coordinate ascent")
    return Iterate(x, y, {"beta": 100 / (scale or 1.0)}, preliminary=True)


def _laggards(rows: Vector, gains: Vector, lengths: Vector) -> Vector:
    """The rows that still gain much, repeated for half a sweep's work: near duplicates zigzag for a long time."""
    few = rows[gains > LAGGING * gains.max(initial=0)]
    return np.tile(few, min(lengths[rows].sum() // max(2 * lengths[few].sum(), 1), len(rows)))
