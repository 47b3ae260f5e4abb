"""Dual coordinate ascent (Hsieh and others, 2008), for wide hinge problems with a ridge.

There thousands of rows are active, and Newton steps find which ones only slowly. A sweep costs one product with R.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from pmmcli.core.arrays import Vector, clip
from pmmcli.core.monitor import Monitor, Penalties
from pmmcli.methods.algorithm import Estimate, Unsupported
from pmmcli.methods.coordinate._coordinates import sweep
from pmmcli.methods.profile import SPARSE_ENTRY, Profile
from pmmcli.presolve.standard_form import Iterate, StandardForm

MANY_ROWS = 1000  # with fewer, Newton steps are cheap enough to find the active ones
LEAST_PASSES = 40  # a solve is expected to take so many passes over R,
PASSES_A_ROW = 4  # and so many more for each row that a variable has
PASSES = 100  # over all of R, before Newton steps take over; twice as many without an l1 term, which would sieve them
PASSES_ALONE = 5000  # where no method follows
SWEEP_OVERHEAD = 0.02  # in passes
FULL_EVERY = 10  # the sweeps between visit only the rows near their kinks
LAGGING = 0.03  # of the largest gain in a sweep
PROXIMAL_SHARE = 0.03  # of a row's curvature, which a variable without a ridge adds
FORCING = 0.1  # of tol
NEXT_BETA = 100  # over the mean kink
TINY = 1e-100


def estimate(profile: Profile) -> Estimate | Unsupported:
    if profile.constraints or profile.F.rows or not profile.C.rows or profile.coupling or profile.bounded:
        return Unsupported("it takes only hinges and l1 weights, without constraints or bounds")
    if profile.curved < profile.n - 1:
        return Unsupported("it needs a ridge on every variable but one")
    pays = profile.C.rows > MANY_ROWS and profile.has_scattered_rows and not profile.is_warm
    passes = LEAST_PASSES + PASSES_A_ROW * profile.C.rows / max(profile.n, 1)
    flops = passes * SPARSE_ENTRY * profile.C.entries if pays else math.inf
    return Estimate(flops, "thousands of rows are active, and a sweep over them costs one product")


def sweeps(form: StandardForm, start: Iterate | None, monitor: Monitor, _: None) -> Iterator[Iterate]:
    ascent = Ascent(form)
    random = np.random.default_rng(0)
    rows = everything = np.arange(form.m)
    scale = abs(form.kink).mean()
    beta = NEXT_BETA / (scale or 1.0)
    is_alone = monitor.settings.method == "coordinate-ascent"
    most_passes = PASSES_ALONE if is_alone else PASSES * (1 if form.D.any() else 2)
    enough = FORCING * monitor.settings.tol * scale
    passes = 0.0
    for done in count(1):
        monitor.count("sweeps")
        worst = ascent.sweep(rows, random)
        passes += len(rows) / form.m + SWEEP_OVERHEAD
        has_converged = len(rows) == form.m and worst <= enough
        if has_converged or passes >= most_passes or done.bit_count() == 1:
            yield Iterate(ascent.x.copy(), ascent.y.copy(), Penalties(beta), beta)
        if passes >= most_passes or (has_converged and not is_alone):
            return
        enough *= FORCING if has_converged else 1
        rows = everything if done % FULL_EVERY == 0 else ascent.near_kinks(worst)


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
