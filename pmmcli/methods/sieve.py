"""Adaptive sieving of [RISK], around any method: solve on a few variables, and admit those that would move."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from pmmcli.core.monitor import Monitor
from pmmcli.core.problem import Vector
from pmmcli.prepare.saddle import Iterate, StandardForm

Method = Callable[[StandardForm, Iterate | None, Monitor], Iterator[Iterate]]
SIEVE_FROM = 400  # variables that may be zero
LEAST_BATCH = 100
NEARLY = 0.2  # a variable whose gradient is within this share of its l1 weight may soon move


def sieved(method: Method, form: StandardForm, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    iterate = start or form.cold_start()
    chosen = ~form.screenable | (iterate.x != 0)
    chosen[strongest(form.pull(iterate), ~chosen, batch(iterate.x))] = True
    for restarts in count():
        columns = np.flatnonzero(chosen)
        inner_start = start and Iterate(start.x[columns], start.y, start.penalties)
        for inner in _settled(method(form.on_columns(columns), inner_start, monitor)):
            iterate = inner.widened(columns, form.n)
            pull = form.pull(iterate)
            wanted = _newcomers(pull, chosen, batch(iterate.x), distinct=not form.q.any())
            missed = pull[wanted].max(initial=0)
            if missed <= 1e-3 or restarts % 3 == 0:  # else the point is not worth a pass over all the data
                yield iterate
            if missed > 0:
                break
        else:
            return
        if missed > 0.5:  # the round solved the wrong problem, so its penalties must not count as progress
            iterate = replace(iterate, penalties={name: value / 3 for name, value in iterate.penalties.items()})
        room = int(2 * batch(iterate.x) * (1 + restarts / 10))  # it grows, so that no variable can cycle
        idle = chosen & form.screenable & (iterate.x == 0)
        chosen &= ~idle
        chosen[strongest(pull, idle, room)] = chosen[wanted] = True
        start = iterate


def batch(x: Vector) -> int:
    return max(LEAST_BATCH, int(np.count_nonzero(x)))


def _settled(iterates: Iterator[Iterate]) -> Iterator[Iterate]:
    """The first multipliers of the interior method say little about which variables are missing."""
    first = None
    iterate = None
    for iterate in iterates:
        first = first or iterate.penalties.get("mu", 0)
        if iterate.penalties.get("mu", 0) <= 1e-2 * first:
            yield iterate
    if iterate and first:
        yield iterate


def strongest(pull: Vector, candidates: Vector, count: int) -> Vector:
    columns = np.flatnonzero(candidates)
    return columns if len(columns) <= count else columns[np.argpartition(-pull[columns], count)[:count]]


def _newcomers(pull: Vector, chosen: Vector, count: int, distinct: bool) -> Vector:
    """The strongest of the others. Copies of a column have the very same pull; without a ridge, one is enough."""
    columns = strongest(pull, ~chosen & (pull > -NEARLY), 30 * count if distinct else count)
    if not distinct:
        return columns
    values, first = np.unique(-pull[columns], return_index=True)
    return columns[first[~np.isin(values, -pull[chosen])][:count]]
