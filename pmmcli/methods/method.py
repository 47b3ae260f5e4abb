"""What a method declares, and the rules that several of them share."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from pmmcli.core.monitor import Monitor
from pmmcli.presolve.standard_form import Iterate, StandardForm

Loop = Callable[[StandardForm, Iterate | None, Monitor], Iterator[Iterate]]


def supports_all(form: StandardForm) -> str:
    return ""


class Method(NamedTuple):
    name: str
    loop: Callable[[StandardForm, Iterate | None, Monitor, Any], Iterator[Iterate]]
    presets: Mapping[str, Any]  # the parameters that the loop takes, by the name of the preset
    unsupported: Callable[[StandardForm], str] = supports_all  # why it cannot solve a problem, or ''
    finds_certificates: bool = True  # whether it suits the search for a feasible point and for a ray

    def iterates(self, form: StandardForm, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
        return self.loop(form, start, monitor, self.presets[monitor.settings.preset])


class Patience:
    """Runs out when an error has not fallen to `gain` times its least for so many rounds."""

    def __init__(self, rounds: int, gain: float = 0.8) -> None:
        self.rounds = rounds
        self.gain = gain
        self._least = np.inf
        self._idle = 0

    def observe(self, error: float) -> None:
        self._idle += 1
        if error < self.gain * self._least:
            self._least = error
            self._idle = 0

    @property
    def is_over(self) -> bool:
        return self._idle > self.rounds
