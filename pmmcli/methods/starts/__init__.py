"""Sweeps over coordinates, which bring the active-set method near the answer of a wide fit."""

from __future__ import annotations

from collections.abc import Iterator

from pmmcli.core.monitor import Monitor
from pmmcli.methods.starts import ascent, descent
from pmmcli.presolve.standard_form import Iterate, StandardForm


def coordinate_start(form: StandardForm, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    if not start and ascent.suits(form):
        yield ascent.ascent_start(form, monitor)
    elif descent.suits(form):
        yield from descent.descent_start(form, start, monitor)
