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
from pmmcli.linalg.matrix import Dense, Matrix
from pmmcli.linalg.operators import SAMPLED_ROWS
from pmmcli.methods.algorithm import Estimate, Unsupported
from pmmcli.methods.coordinate._coordinates import ROW, near_kinks, sweep
from pmmcli.methods.profile import SPARSE_ENTRY, Profile
from pmmcli.presolve.standard_form import Iterate, StandardForm

MANY_ROWS = 1000  # with fewer, Newton steps are cheap enough to find the active ones
LEAST_PASSES = 40  # a solve is expected to take so many passes over R,
PASSES_A_ROW = 4  # and so many more for each row that a variable has
PASSES = 100  # over all of R, before Newton steps take over; twice as many without an l1 term, which would sieve them
PASSES_ALONE = 5000  # where no method follows
SWEEP_OVERHEAD = 0.02  # in passes
FULL_EVERY = 10  # the sweeps between visit only the rows near their kinks
LOGGED = {8**k for k in range(8)}  # the sweeps whose points are tested in any case
FULL = 0.5  # from this share of non-zeros, a dense row is swept faster than a sparse one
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
    share = monitor.settings.tol  # of the objective: a point with a smaller gap is worth testing
    for done in count(1):
        monitor.count("sweeps")
        worst = ascent.sweep(rows, random)
        passes += len(rows) / form.m + SWEEP_OVERHEAD
        is_full = len(rows) == form.m
        has_converged = is_full and worst <= enough
        rows, gap = near_kinks(ascent.table, rows, worst)
        is_near = is_full and gap <= share * abs(ascent.objective)
        share = gap / abs(ascent.objective) / 2 if is_near and gap else share
        if is_near or has_converged or passes >= most_passes or done in LOGGED:
            yield Iterate(ascent.units * ascent.x, ascent.table["y"].copy(), Penalties(beta), beta)
        if passes >= most_passes or (has_converged and not is_alone):
            return
        enough *= FORCING if has_converged else 1
        rows = everything if done % FULL_EVERY == 0 else rows


class Ascent:
    """It works in units of the variables in which every ridge is 1.

    A variable without a ridge, such as an intercept, gets a proximal term that is recentred after each sweep.
    """

    def __init__(self, form: StandardForm) -> None:
        flat = form.q == 0
        ones = np.ones(form.m)
        inverse = np.divide(1, form.q, out=np.zeros(form.n), where=~flat)
        stiffness, sizes = form.R.gram_diagonals(ones, inverse)
        if flat.any():
            inverse[flat] = PROXIMAL_SHARE * np.median(stiffness) * form.m / np.maximum(sizes[flat], TINY)
            stiffness = form.R.gram_diagonals(ones, inverse)[0]
        self.flat = np.flatnonzero(flat)
        self.units = np.sqrt(inverse)
        self.table = table = np.zeros(form.m, ROW)
        self._store(form.R.scaled(ones, self.units))
        terms = form.hinge_terms
        table["lo"], table["hi"], table["softness"], table["kink"] = terms.lo, terms.hi, terms.softness, form.kink
        table["step"] = 1 / np.maximum(stiffness + terms.softness, TINY)
        self.g = form.c * self.units
        self.D = form.D * self.units
        self.has_l1 = bool(self.D.any())
        self.x = clip(self.g, -self.D, self.D) - self.g
        self.centre = np.zeros(len(self.flat))

    def _store(self, R: Matrix) -> None:
        """The rows of a matrix that is mostly full share one list of indices."""
        m, n = R.shape
        if isinstance(R, Dense) and np.count_nonzero(R.array[:: 1 + m // SAMPLED_ROWS], axis=1).mean() > FULL * n:
            self.data, self.indices = R.array.ravel(), np.arange(n, dtype=np.intc)
            self.table["first"], self.lengths = n * np.arange(m), np.full(m, n)
        else:
            R = R.sparse()
            self.data, self.indices, self.lengths = R.data, R.indices, R.row_lengths
            self.table["first"] = self.table["first_index"] = R.indptr[:-1]
        self.table["count"] = self.lengths

    @property
    def objective(self) -> float:
        """That of the dual problem, without the softness."""
        return -self.x @ self.x / 2 - self.table["y"] @ self.table["kink"]

    def sweep(self, rows: Vector, random: np.random.Generator) -> float:
        """Returns the largest distance from a kink that could be reduced."""
        rows = random.permutation(rows)
        gains, worst = self._visit(rows)
        self._visit(self._laggards(rows, gains))
        if len(self.flat):
            self._recentre()
        return worst

    def _visit(self, rows: Vector) -> tuple[Vector, float]:
        return sweep(self.data, self.indices, self.table, rows, self.x, self.g, self.D if self.has_l1 else None)

    def _laggards(self, rows: Vector, gains: Vector) -> Vector:
        """The rows that still gain much, repeated for half a sweep's work: near duplicates zigzag for a long time."""
        few = rows[gains > LAGGING * gains.max(initial=0)]
        return np.tile(few, min(self.lengths[rows].sum() // max(2 * self.lengths[few].sum(), 1), len(rows)))

    def _recentre(self) -> None:
        flat = self.flat
        x = self.x[flat]
        g = self.g[flat] = (self.g[flat] if self.has_l1 else -x) - (x - self.centre)
        self.centre = x
        self.x[flat] = clip(g, -self.D[flat], self.D[flat]) - g
