"""Adaptive sieving of [RISK], around any method: solve on a few variables, and admit those that the gradient calls for."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from pmmcli.monitor import Monitor
from pmmcli.prepare.saddle import Iterate, Saddle
from pmmcli.problem import Vector
from pmmcli.prepare.scaling import T

Method = Callable[[Saddle, Iterate | None, Monitor], Iterator[Iterate]]


def sieved(method: Method, saddle: Saddle, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    iterate = start or saddle.cold_start()
    chosen = ~saddle.resting | (iterate.x != 0)
    chosen[_strongest(saddle.pull(iterate), ~chosen, _batch(iterate))] = True
    for restarts in count():
        columns = np.flatnonzero(chosen)
        inner_start = start and Iterate(start.x[columns], start.y, start.penalties)
        for inner in _settled(method(saddle.on_columns(columns), inner_start, monitor)):
            iterate = inner.widened(columns, saddle.n)
            pull = saddle.pull(iterate)
            wanted = _newcomers(pull, chosen, _batch(iterate))
            missed = pull[wanted].max(initial=0)
            if missed <= T('SY',1e-3) or restarts % 3 == 0:  # else the point is not worth a pass over all the data
                yield iterate
            if missed > 0:
                break
        else:
            return
        if T('V',0): print('sieve', len(columns), np.count_nonzero(inner.x), np.count_nonzero(pull[~chosen]>0), f'{missed:.1e}', '%.1e'%inner.penalties['beta'], monitor.counts['ssn'], monitor.seconds)
        if missed > T('SH',0.2):  # the round solved the wrong problem, so its penalties must not count as progress
            iterate.penalties = {name: value / T('SB',3) for name, value in iterate.penalties.items()}
        room = int(T('SK',2) * _batch(iterate) * (1 + restarts / 10))
        idle = chosen & saddle.resting & (iterate.x == 0)
        chosen &= ~idle
        chosen[_strongest(pull, idle, room)] = chosen[wanted] = True
        start = iterate


def _batch(iterate: Iterate) -> int:
    return int(max(T('S0',100), T('SG',1) * np.count_nonzero(iterate.x), len(iterate.x) * T('SF',0)))


def _settled(iterates: Iterator[Iterate]) -> Iterator[Iterate]:
    """The first multipliers of the interior method say little about which variables are missing."""
    first, iterate = None, None
    for iterate in iterates:
        first = first or iterate.penalties.get("mu", 0)
        if iterate.penalties.get("mu", 0) <= T('SMU',1e-2) * first:
            yield iterate
    if iterate and first:
        yield iterate


def _strongest(pull: Vector, candidates: Vector, count: int) -> Vector:
    columns = np.flatnonzero(candidates)
    return columns if len(columns) <= count else columns[np.argpartition(-pull[columns], count)[:count]]


def _newcomers(pull: Vector, chosen: Vector, count: int) -> Vector:
    """The strongest of the others, in order. Copies of a column have the very same pull, and one of them is enough."""
    columns = _strongest(pull, ~chosen & (pull > -T('SD',0.2)), 30 * count)
    values, first = np.unique(-pull[columns], return_index=True)
    return columns[first[~np.isin(values, -pull[chosen])][:count]]
