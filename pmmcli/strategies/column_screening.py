"""Adaptive sieving of [RISK], around any method: solve on a few variables, and admit those that would move."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np
from numpy.linalg import norm

from pmmcli.core.arrays import Vector
from pmmcli.core.monitor import Monitor
from pmmcli.core.settings import Settings
from pmmcli.methods.method import Loop
from pmmcli.methods.profile import Profile
from pmmcli.presolve.screening import batch, fingerprints, is_limited, newcomers, strongest
from pmmcli.presolve.standard_form import Iterate, StandardForm

# Scores are relative to the l1 weight.
SLIGHT_MISS = 1e-3  # a point that misses no higher score is worth a pass over all the data,
REPORT_EVERY = 3  # and so is that of one round in so many
GROSS_MISS = 0.5  # a round with such a miss solved the wrong problem, so its penalty must not count as progress
RETREAT = 3
IDLE_BATCHES = 2  # of variables at zero that stay for the next round,
ROUNDS_TO_DOUBLE = 10  # a number that grows, so that no variable can cycle
SETTLED_MU = 1e-2  # of the first: earlier multipliers of the interior method say little about what is missing


def applies(name: str, profile: Profile, settings: Settings) -> bool:
    """Whether the method of this name runs inside the sieve."""
    if settings.sieve != "auto":
        return settings.sieve == "on"
    if settings.preset == "paper":  # [RISK] sieves along a path, from the solution before
        return name == "dual-alm" and profile.is_warm
    structure = profile.structure
    if structure.image or structure.differences or name == "admm":  # no variable can be judged by itself
        return False
    is_suited = structure.is_fit and (name != "interior" or structure.sum_of_largest)
    return is_suited and profile.repays_screening(profile.screenable)


def sieved(loop: Loop, form: StandardForm, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    iterate = start or form.cold_start()
    chosen = ~form.screenable | (iterate.x != 0)
    chosen[strongest(form.screening_scores(iterate), ~chosen, batch(iterate.x))] = True
    marks = None if form.q.any() or is_limited(form.lb, form.ub) else fingerprints(form.R.tdot, form.m)
    for restarts in count():
        columns = np.flatnonzero(chosen)
        monitor.note(f"sieve: {len(columns)} of {form.n} variables")
        inner_start = start and replace(start, x=start.x[columns])
        for inner in _settled(loop(form.on_columns(columns), inner_start, monitor)):
            iterate = inner.widened(columns, form.n)
            scores = form.screening_scores(iterate)
            wanted = newcomers(scores, chosen, batch(iterate.x), marks)
            missed = scores[wanted].max(initial=0)
            if missed <= SLIGHT_MISS or restarts % REPORT_EVERY == 0:
                yield iterate
            if missed > 0:
                break
        else:
            return
        if missed > GROSS_MISS and iterate.next_penalty:
            iterate = replace(iterate, next_penalty=iterate.next_penalty / RETREAT)
        room = int(IDLE_BATCHES * batch(iterate.x) * (1 + restarts / ROUNDS_TO_DOUBLE))
        idle = chosen & form.screenable & (iterate.x == 0)
        chosen &= ~idle
        chosen[strongest(scores, idle, room)] = True
        chosen[wanted] = True
        start = iterate


def sieved_as_published(loop: Loop, form: StandardForm, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    """Algorithm 3: each restricted problem is solved to tol, all that would move are admitted, and none leaves."""
    tol = monitor.settings.tol
    chosen = ~form.screenable
    chosen[np.flatnonzero(start.x) if start else _best_correlated(form)] = True
    while True:
        columns = np.flatnonzero(chosen)
        monitor.note(f"sieve: {len(columns)} of {form.n} variables")
        part = form.on_columns(columns)
        wanted = np.zeros(form.n, bool)
        for inner in loop(part, start and replace(start, x=start.x[columns]), monitor):
            yield (iterate := inner.widened(columns, form.n))
            excess = form.screening_scores(iterate) * np.where(form.D > 0, form.D, 1)
            wanted = ~chosen & (excess > tol / np.sqrt(2 * max(form.n - len(columns), 1)))
            if wanted.any() and _kkt_residual(part, inner) <= tol:
                break
        if not wanted.any():
            return
        chosen |= wanted
        start = replace(iterate, next_penalty=None)


def _best_correlated(form: StandardForm) -> Vector:
    """The first variables of Section 6.3: sqrt(n) of them, by their correlation with the targets."""
    targets = np.zeros(form.m)
    targets[form.hinges] = form.kink
    norms = np.sqrt(form.R.gram_diagonals(np.ones(form.m), np.ones(form.n))[1])
    return strongest(abs(form.R.tdot(targets)) / np.where(norms > 0, norms, 1), form.screenable, math.ceil(form.n**0.5))


def _kkt_residual(form: StandardForm, iterate: Iterate) -> float:
    """Relative, as in (28)."""
    y = form.multipliers(iterate)
    offsets = form.offsets(iterate.x) - form.softness * y
    primal = norm(y - np.clip(y + offsets, form.terms.lo, form.terms.hi)) / (1 + norm(y) + norm(offsets))
    gradient = form.gradient(iterate)
    return float(max(primal, norm(gradient + form.total(y)[form.m :]) / (1 + norm(iterate.x) + norm(gradient))))


def _settled(iterates: Iterator[Iterate]) -> Iterator[Iterate]:
    first = None
    iterate = None
    for iterate in iterates:
        first = first or iterate.barrier or 0
        if (iterate.barrier or 0) <= SETTLED_MU * first:
            yield iterate
    if iterate and first:
        yield iterate
