"""Row screening: solve on the hinges and constraints that are near their kinks and limits, and admit the misses."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from pmmcli.core.point import Point
from pmmcli.core.settings import Settings
from pmmcli.methods.algorithm import Algorithm, Estimate, Part, Progress, Step, Unsupported
from pmmcli.methods.profile import MILLISECOND, Profile
from pmmcli.optimality.judge import Candidate
from pmmcli.strategies.row_screening import constraints, hinges
from pmmcli.strategies.row_screening.constraints import ConstraintScreen
from pmmcli.strategies.row_screening.hinges import HingeScreen

if TYPE_CHECKING:
    from pmmcli.solver.run import Run

ROUGH = 1e-3  # the tolerance of the solve on the sample
EXPECTED_ROUNDS = 1.5
PRODUCTS = 8  # with all rows, in a whole solve
ROW_FLOPS = 2000.0  # the vector work of a whole solve, for each row
OVERHEAD = 6 * MILLISECOND

SWEEPS = {"method": "coordinate-ascent", "max_iter": 3}  # its three points come after 1, 8 and 64 sweeps
ROUGH_SWEEPS = 1e-2  # the tolerance of the sweeps
USEFUL = 0.1  # a point with a larger primal residual does not tell which rows bind
SWEPT_PRODUCTS = 6  # with all rows, in a whole solve that starts with sweeps
SWEPT_OVERHEAD = 4 * MILLISECOND

Screen = ConstraintScreen | HingeScreen
SCREENS: tuple[type[Screen], ...] = ConstraintScreen, HingeScreen


class RowScreening(Algorithm):
    """A solve on a sample of the rows tells which are near."""

    name = "row screening"
    is_strategy = True
    takes_groups = True

    def estimate(self, profile: Profile, settings: Settings) -> Estimate | Unsupported:
        limits, kinks = _sample_sizes(profile)
        if not (limits or kinks):
            return Unsupported("there are too few constraints, and too few plain hinges, for each variable")
        sample = Part(_with_rows(profile, limits, kinks))
        near = _with_rows(profile, constraints.NEAR_FACTOR * limits, hinges.NEAR_FACTOR * kinks)
        rounds = Part(near.warmed(has_kinks=False), EXPECTED_ROUNDS)
        flops = PRODUCTS * profile.product + ROW_FLOPS * (profile.A.rows + profile.C.rows) + OVERHEAD
        reason = "most hinges are far from their kinks" if kinks else "most constraints are far from their limits"
        return Estimate(flops, reason, (rounds,) if profile.is_warm else (sample, rounds))

    def points(self, run: Run) -> Iterator[Step]:
        run.monitor.note("solving on the rows that are near their kinks or limits")
        yield Progress(math.nan, {})
        screens = [kind(run.problem, size) for kind, size in zip(SCREENS, _sample_sizes(run.profile)) if size]
        if guess := run.start or _from_sample(run, screens):
            yield from _rounds(run, screens, guess)


class ConstraintScreening(Algorithm):
    """A few sweeps tell which constraints are near. That works where too many of them bind for a sample to tell."""

    name = "constraint screening"
    is_strategy = True

    def estimate(self, profile: Profile, settings: Settings) -> Estimate | Unsupported:
        kept = (1 + constraints.MARGIN) * profile.n
        if kept >= constraints.MOST_SHARE * profile.constraints:
            return Unsupported("there are too few constraints for each variable")
        if not (profile.curved and settings.coordinate_start and settings.method == "auto"):
            return Unsupported("it needs a curvature, and a plan that may use sweeps")
        sweeps = Part(profile, method="coordinate-ascent")
        rounds = Part(_with_rows(profile, kept, 0), 1 / constraints.MOST_SHARE)
        parts = (rounds,) if profile.is_warm else (sweeps, rounds)
        flops = SWEPT_OVERHEAD + SWEPT_PRODUCTS * profile.product
        return Estimate(flops, "most constraints are far from their limits", parts)

    def points(self, run: Run) -> Iterator[Step]:
        yield Progress(math.nan, {})
        guess = run.first
        if not run.profile.is_warm:
            tol = max(ROUGH_SWEEPS, run.settings.tol)
            monitor = run.monitor.auxiliary(tol=tol, polish=False, shortcuts=False, **SWEEPS)
            guess = run.solve(run.problem, None, monitor, recentres=False).residuals
        if guess.relative()["primal"] <= USEFUL:
            yield from _rounds(run, [ConstraintScreen(run.problem, 0)], guess.point)


def _sample_sizes(profile: Profile) -> tuple[int, int]:
    """The sample sizes of the constraints and of the hinges, or 0 for a kind that is not screened."""
    limits = constraints.sample_size(profile)
    kinks = hinges.sample_size(profile)
    return limits, kinks if (limits or profile.A.rows) <= kinks else 0


def _with_rows(profile: Profile, limits: float, kinks: float) -> Profile:
    if limits:
        profile = replace(profile, A=profile.A.part(limits), constraints=round(limits))
    return replace(profile, C=profile.C.part(kinks)) if kinks else profile


def _from_sample(run: Run, screens: Sequence[Screen]) -> Point | None:
    sample = run.problem
    for screen in screens:
        sample = screen.sampled(sample)
    monitor = run.monitor.auxiliary(tol=max(ROUGH, run.settings.tol), polish=False)
    outcome = run.solve(sample, None, monitor, recentres=False)
    return _restored(outcome.residuals.point, screens) if outcome.status == "optimal" else None


def _restored(point: Point, screens: Sequence[Screen]) -> Point:
    for screen in screens:
        point = screen.restored(point)
    return point


def _rounds(run: Run, screens: Sequence[Screen], guess: Point) -> Iterator[Candidate]:
    """Each small problem is a relaxation. So its minimiser is ours if it misses none of the rows that were left out."""
    point = Point(*run.test.admissible(guess), guess.z)
    for screen in screens:
        point = screen.choose(point)
    while not any(screen.is_spent for screen in screens):
        small = run.problem
        for screen in screens:
            small, point = screen.restricted(small, point)
        outcome = run.solve(small, point, run.monitor.auxiliary(), recentres=False)
        if outcome.status != "optimal":
            return
        point = _restored(outcome.residuals.point, screens)
        if not sum(screen.admit(point) for screen in screens):
            yield Candidate(run.test.measured(*point[:3], outcome.polished), outcome.polished)
            return
