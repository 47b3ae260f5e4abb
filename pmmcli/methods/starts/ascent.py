"""A start for wide, sparse hinge problems with a ridge: sweeps of dual coordinate ascent (Hsieh and others, 2008).

There thousands of rows are active, and Newton steps find which ones only slowly. A sweep costs one product with R.
"""

from __future__ import annotations

import numpy as np

from pmmcli.core.arrays import Vector, clip
from pmmcli.core.monitor import Monitor, Penalties
from pmmcli.linalg.matrix import Sparse
from pmmcli.methods.starts._coordinates import sweep
from pmmcli.presolve.standard_form import Iterate, StandardForm

WIDE = 1000  # rows and columns
PASSES = 100  # over all of R; twice as many without an l1 term, when the Newton steps are not sieved
SWEEP_OVERHEAD = 0.02  # in passes
FULL_EVERY = 10  # the sweeps between visit only the rows near their kinks
LAGGING = 0.03  # of the largest gain in a sweep
PROXIMAL_SHARE = 0.03  # of a row's curvature, which a variable without a ridge adds
FORCING = 0.1  # of tol
NEXT_BETA = 100  # over the mean kink
TINY = 1e-100


def suits(form: StandardForm) -> bool:
    only_hinges = len(form.kink) == form.m and form.Q_off is None and isinstance(form.R, Sparse)
    wide = min(form.m, form.n) > WIDE
    return bool(only_hinges and wide and not form.has_bounds and np.count_nonzero(form.q == 0) <= 1)


def ascent_start(form: StandardForm, monitor: Monitor) -> Iterate:
    ascent = Ascent(form)
    random = np.random.default_rng(0)
    rows = everything = np.arange(form.m)
    scale = abs(form.kink).mean()
    passes = 0.0
    sweeps = 0
    while passes < PASSES * (1 if form.D.any() else 2):
        monitor.check_interrupt()
        worst = ascent.sweep(rows, random)
        passes += len(rows) / form.m
        passes += SWEEP_OVERHEAD
        sweeps += 1
        if len(rows) == form.m and worst <= FORCING * monitor.settings.tol * scale:
            break
        rows = everything if sweeps % FULL_EVERY == 0 else ascent.near_kinks(worst)
    monitor.note(f"started by {sweeps} sweeps of coordinate ascent")
    beta = NEXT_BETA / (scale or 1.0)
    return Iterate(ascent.x, ascent.y, Penalties(beta), beta, preliminary=True)


class Ascent:
    """A variable without a ridge, such as an intercept, gets a proximal term that is recentred after each sweep."""

    def __init__(self, form: StandardForm) -> None:
        self.form = form
        self.R = R = form.R.sparse()
        self.flat = flat = form.q == 0
        ones = np.ones(form.m)
        self.inverse = inverse = np.divide(1, form.q, out=np.zeros(form.n), where=~flat)
        stiffness, sizes = R.gram_diagonals(ones, inverse)
        inverse[flat] = PROXIMAL_SHARE * np.median(stiffness) * form.m / np.maximum(sizes[flat], TINY)
        self.steps = 1 / np.maximum(R.gram_diagonals(ones, inverse)[0] + form.hinge_terms.softness, TINY)
        self.columns = np.column_stack([form.c, inverse, form.D])
        self.centre = np.zeros(np.count_nonzero(flat))
        self.x = (clip(form.c, -form.D, form.D) - form.c) * inverse
        self.y, self.offsets = np.zeros((2, form.m))
        self.moves = None if form.D.any() or flat.any() else R.data * inverse[R.indices]

    def sweep(self, rows: Vector, random: np.random.Generator) -> float:
        """Returns the largest distance from a kink that could be reduced."""
        before = self.y[rows]
        worst = self._visit(random.permutation(rows))
        self._visit(self._laggards(rows, (self.y[rows] - before) ** 2 / self.steps[rows]))
        self._recentre()
        return worst

    def near_kinks(self, distance: float) -> Vector:
        terms = self.form.hinge_terms
        at_end = np.where(self.offsets < 0, self.y == terms.lo, self.y == terms.hi)
        return np.flatnonzero(~(at_end & (abs(self.offsets) > distance)))

    def _visit(self, rows: Vector) -> float:
        form = self.form
        return sweep(
            self.R,
            rows,
            form.kink,
            form.hinge_terms,
            self.steps,
            self.columns,
            self.x,
            self.y,
            self.offsets,
            self.moves,
        )

    def _laggards(self, rows: Vector, gains: Vector) -> Vector:
        """The rows that still gain much, repeated for half a sweep's work: near duplicates zigzag for a long time."""
        lengths = self.R.row_lengths
        few = rows[gains > LAGGING * gains.max(initial=0)]
        return np.tile(few, min(lengths[rows].sum() // max(2 * lengths[few].sum(), 1), len(rows)))

    def _recentre(self) -> None:
        flat = self.flat
        g = self.columns[:, 0]
        g[flat] -= (self.x[flat] - self.centre) / self.inverse[flat]
        self.centre = self.x[flat]
        self.x[flat] = (clip(g[flat], -self.form.D[flat], self.form.D[flat]) - g[flat]) * self.inverse[flat]
