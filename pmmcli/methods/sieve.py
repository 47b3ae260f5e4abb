"""Adaptive sieving of [RISK], around any method: solve on a few variables, and admit those that the gradient calls for."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from pmmcli.monitor import Monitor
from pmmcli.prepare.saddle import Iterate, Saddle
from pmmcli.problem import Vector
from pmmcli.prepare.scaling import T

Method = Callable[[Saddle, Iterate | None, Monitor], Iterator[Iterate]]


def sieved(method: Method, saddle: Saddle, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    iterate = start or saddle.cold_start()
    required = ~saddle.resting
    chosen = required | (iterate.x != 0)
    chosen[_strongest(saddle.pull(iterate), chosen, int(T('S0',100)))] = True
    while True:
        columns = np.flatnonzero(chosen)
        inner_start = start and Iterate(start.x[columns], start.y, start.penalties)
        for inner in method(saddle.on_columns(columns), inner_start, monitor):
            yield (iterate := inner.widened(columns, saddle.n))
            pull = saddle.pull(iterate)
            support = np.count_nonzero(inner.x)
            wanted = _strongest(pull, chosen, int(max(T('S0',100), T('SG',1) * support)))
            if len(wanted := wanted[pull[wanted] > 0]):
                break
        else:
            return
        if len(wanted) > T('SH',0.2) * support and "beta" in iterate.penalties:
            iterate.penalties = iterate.penalties | {"beta": iterate.penalties["beta"] / T('SB',3)}
        if T('V',0): print('sieve', len(columns), support, len(wanted), np.count_nonzero(pull[~chosen]>0))
        chosen &= required | (iterate.x != 0) | (pull > -T('SD',0.2))
        chosen[wanted], start = True, iterate


def _strongest(pull: Vector, chosen: Vector, count: int) -> Vector:
    others = np.flatnonzero(~chosen)
    return others if len(others) <= count else others[np.argpartition(-pull[others], count)[:count]]
