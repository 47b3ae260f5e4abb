"""Dual coordinate ascent (Hsieh and others, 2008), for hinges and constraints under a ridge.

Where thousands of rows are active, Newton steps find which ones only slowly. A sweep costs one product with R.
With momentum, the sweeps needed grow with the root of the condition, as the steps of CG do.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import Monitor, Penalties
from pmmcli.linalg.matrix import Dense, Matrix, view
from pmmcli.linalg.operators import SAMPLED_ROWS
from pmmcli.methods.algorithm import Estimate, Unsupported
from pmmcli.methods.coordinate._coordinates import ROW, extrapolate, near_kinks, sweep
from pmmcli.methods.profile import SPARSE_ENTRY, Profile
from pmmcli.presolve.standard_form import Iterate, StandardForm

MANY_ROWS = 1000  # with fewer, Newton steps are cheap enough to find the active ones
LEAST_PASSES = 8  # a solve is expected to take so many passes over R,
PASSES_A_ROOT = 24  # and so many more for the root of the profile's condition,
SQUARE_PASSES = 140  # but on square data at most so many more, as few multipliers of wide data get far
BOUNDS_FACTOR = 2  # with bounds, the sweeps take so many times as long
CONSTRAINED_PASSES = 40  # in place of the least, among constraints
HINGE_FLOPS = 5000.0  # the cost of a visit to a hinge, beside that of its entries
CONSTRAINT_FLOPS = 1500.0  # the same for a constraint
FLAT_ENTRIES = 0.25  # at most this share of the entries of A may lie in columns without a ridge
MOST_PASSES = 5000  # over all of R, whatever the budget
SWEEP_OVERHEAD = 0.02  # in passes
FULL_EVERY = 10  # the sweeps between visit only the rows near their kinks
PLAIN_SWEEPS = 2 * FULL_EVERY  # an easy problem ends soon after these, and momentum would only overshoot
LOGGED = {8**k for k in range(8)}  # the sweeps whose points are tested in any case
FULL = 0.5  # from this share of non-zeros, a dense row is swept faster than a sparse one
LAGGING = 0.03  # of the largest gain in a sweep
PROXIMAL_SHARE = 0.03  # of a row's curvature, which a variable without a ridge adds,
PROXIMAL_ROWS = 2  # but over all its rows at least the curvature of so many
FORCING = 0.1  # of tol
NEXT_BETA = 100  # over the mean kink
TINY = 1e-100


def estimate(profile: Profile) -> Estimate | Unsupported:
    if profile.F.rows or not profile.rows or profile.coupling:
        return Unsupported("it takes only hinges, constraints and l1 weights, under a ridge")
    if profile.curved < profile.n - 1 and not _has_mostly_curved_entries(profile):
        return Unsupported("it needs a ridge on the variables that the rows share")
    pays = profile.rows > MANY_ROWS and (profile.has_scattered_rows or not profile.C.rows)
    pass_flops = _pass_flops(profile.A.entries + profile.C.entries, profile.A.rows, profile.C.rows)
    flops = _passes(profile) * pass_flops if pays else math.inf
    return Estimate(flops, "thousands of rows are active, and a sweep over them costs one product")


def _passes(profile: Profile) -> float:
    tallness = profile.C.rows / max(profile.n, 1)
    passes: float = CONSTRAINED_PASSES if profile.constraints else LEAST_PASSES
    passes += min(PASSES_A_ROOT * math.sqrt(profile.condition), SQUARE_PASSES * tallness**2)
    return passes * (BOUNDS_FACTOR if profile.bounded else 1)


def _pass_flops(entries: float, constraints: float, hinges: float) -> float:
    return SPARSE_ENTRY * entries + CONSTRAINT_FLOPS * constraints + HINGE_FLOPS * hinges


def _has_mostly_curved_entries(profile: Profile) -> bool:
    """The other variables are then like intercepts, or like the t of the constraints t >= a'x that state a maximum."""
    if not (profile.curved and profile.constraints):
        return False
    entries = np.bincount(view(profile.problem.A).sparse().indices, minlength=profile.problem.n)
    return bool(entries[profile.problem.Q.diagonal() == 0].sum() <= FLAT_ENTRIES * entries.sum())


def sweeps(form: StandardForm, start: Iterate | None, monitor: Monitor, _: None) -> Iterator[Iterate]:
    ascent = Ascent(form, start)
    if not len(ascent.table):  # every row was a bound
        yield Iterate(ascent.units * ascent.x, np.zeros(form.m))
        return
    random = np.random.default_rng(0)
    rows = everything = np.arange(len(ascent.table))
    scale = abs(ascent.table["kink"]).mean()
    beta = NEXT_BETA / (scale or 1.0)
    is_alone = monitor.settings.method == "coordinate-ascent"
    pass_flops = _pass_flops(form.R.nnz, form.constraints, len(form.kink))
    enough = FORCING * monitor.settings.tol * scale
    passes = 0.0
    share = monitor.settings.tol  # of the objective: a point with a smaller gap is worth testing
    for done in count(1):
        monitor.count("sweeps")
        worst = ascent.sweep(rows, random)
        work = len(rows) / len(everything) + SWEEP_OVERHEAD
        monitor.tick(work * pass_flops)
        passes += work
        is_over = passes >= MOST_PASSES or monitor.flops_left < (1 + SWEEP_OVERHEAD) * pass_flops
        is_full = len(rows) == len(everything)
        has_converged = is_full and worst <= enough
        near, gap = near_kinks(ascent.table, rows, worst)
        is_near = is_full and gap <= share * abs(ascent.objective)
        share = gap / abs(ascent.objective) / 2 if is_near and gap else share
        if is_near or has_converged or is_over or done in LOGGED:
            yield Iterate(ascent.units * ascent.x, ascent.multipliers, Penalties(beta), beta)
        if is_over or (has_converged and not is_alone):
            return
        enough *= FORCING if has_converged else 1
        if done > PLAIN_SWEEPS:
            ascent.extrapolate(rows)
        rows = everything if done % FULL_EVERY == 0 else near


class Ascent:
    """It works in units of the variables in which every ridge is 1. Its table has a line for each term of a row.

    A variable without a ridge, such as an intercept, gets a proximal term that is recentred after each sweep.
    """

    def __init__(self, form: StandardForm, start: Iterate | None) -> None:
        flat = form.q == 0
        self.flat = np.flatnonzero(flat)
        ones = np.ones(form.m)
        inverse = np.divide(1, form.q, out=np.zeros(form.n), where=~flat)
        stiffness, sizes = form.R.gram_diagonals(ones, inverse)
        if flat.any():
            rows = form.R.take_columns(self.flat).sparse().column_lengths
            shares = np.maximum(PROXIMAL_SHARE * rows, PROXIMAL_ROWS)
            inverse[flat] = shares * (np.median(stiffness) if form.m else 0) / np.maximum(sizes[flat], TINY)
            stiffness = form.R.gram_diagonals(ones, inverse)[0]
            self._flat_entries = np.sqrt(inverse[flat] * sizes[flat] / np.maximum(rows, 1))  # root mean squares
        self.units = np.sqrt(inverse)
        self.m = form.m
        of_rows = slice(np.count_nonzero(form.terms.at < form.m))
        self.table = table = np.zeros(of_rows.stop, ROW)
        self.at, table["kink"], table["lo"], table["hi"] = (part[of_rows] for part in form.terms)
        self._store(form.R.scaled(ones, self.units))
        table["softness"] = form.softness[of_rows]
        table["step"] = 1 / np.maximum(stiffness[self.at] + table["softness"], TINY)
        self.g = form.c * self.units
        units = np.maximum(self.units, TINY)
        self.limits = np.array([form.D * units, form.lb / units, form.ub / units])
        self.is_linear = of_rows.stop == len(form.terms.at)  # whether x = -g, without l1 weights and bounds
        self.centre = np.zeros(len(self.flat))
        if start:
            table["y"] = np.clip(start.y[self.at], table["lo"], table["hi"])
            self.centre = (start.x / units)[self.flat]
            self.g += self.units * form.R.tdot(self.multipliers)
            self.g[self.flat] -= self.centre
        self.x = _minimiser(self.g, self.limits)
        table["before"] = table["y"]
        self._before = self.g.copy(), self.centre, np.inf
        self._gaining = 0  # sweeps in a row

    def _store(self, R: Matrix) -> None:
        """The rows of a matrix that is mostly full share one list of indices."""
        m, n = R.shape
        if isinstance(R, Dense) and np.count_nonzero(some := R.array[:: 1 + m // SAMPLED_ROWS]) > FULL * some.size:
            self.data, self.indices = R.array.ravel(), np.arange(n, dtype=np.intc)
            self.table["first"], self.lengths = n * self.at.astype(np.intp), np.full(len(self.at), n)
        else:
            R = R.sparse()
            self.data, self.indices, self.lengths = R.data, R.indices, R.row_lengths[self.at]
            self.table["first"] = self.table["first_index"] = R.indptr[self.at]
        self.table["count"] = self.lengths

    @property
    def multipliers(self) -> Vector:
        return np.bincount(self.at, self.table["y"], self.m).astype(float, copy=False)  # an empty count is of integers

    @property
    def objective(self) -> float:
        """That of the dual problem, without the softness and the bounds."""
        return -self.x @ self.x / 2 - self.table["y"] @ self.table["kink"]

    def sweep(self, rows: Vector, random: np.random.Generator) -> float:
        """Returns the largest distance from a kink that could be reduced."""
        rows = random.permutation(rows)
        gains, worst = self._visit(rows)
        self._visit(self._laggards(rows, gains))
        if self.is_linear:
            self.g = -self.x
        return max(worst, self._recentre()) if len(self.flat) else worst

    def extrapolate(self, rows: Vector) -> None:
        """Nesterov's momentum on the rows of the last sweep, which at first are all. It restarts if the dual falls."""
        g, x, centre = self.g, self.x, self.centre
        value = -x @ x / 2 if self.is_linear else x @ (g + x / 2) + self.limits[0] @ abs(x)
        value += centre @ centre / 2
        g_before, centre_before, value_before = self._before
        self._before = g, centre, value
        self.g = g.copy()
        weight = (self._gaining + 1) / (self._gaining + 3)
        weight = extrapolate(self.data, self.indices, self.table, rows, self.g, weight, value - value_before)
        self._gaining = self._gaining + 1 if weight else 0
        self.g += weight * (g - g_before)
        self.centre = centre + weight * (centre - centre_before)
        self.x = -self.g if self.is_linear else _minimiser(self.g, self.limits)

    def _visit(self, rows: Vector) -> tuple[Vector, float]:
        return sweep(self.data, self.indices, self.table, rows, self.x, self.g, None if self.is_linear else self.limits)

    def _laggards(self, rows: Vector, gains: Vector) -> Vector:
        """The rows that still gain much, repeated for half a sweep's work: near duplicates zigzag for a long time."""
        few = rows[gains > LAGGING * gains.max(initial=0)]
        return np.tile(few, min(self.lengths[rows].sum() // max(2 * self.lengths[few].sum(), 1), len(rows)))

    def _recentre(self) -> float:
        """Returns about how far that moves a row. If the rows so near were left out, nothing would end the moves."""
        flat = self.flat
        x = self.x[flat]
        g = self.g[flat] = self.g[flat] - (x - self.centre)
        self.centre = x
        self.x[flat] = _minimiser(g, self.limits[:, flat])
        return FULL_EVERY * float(np.max(self._flat_entries * abs(self.x[flat] - x)))


def _minimiser(g: Vector, limits: Vector) -> Vector:
    """The x within its bounds that minimises g x + x^2 / 2 + D |x|."""
    D, lb, ub = limits
    return np.clip(np.clip(g, -D, D) - g, lb, ub)
