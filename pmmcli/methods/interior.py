"""IP-PMM of [IPM]: one predictor-corrector step on each subproblem of a proximal method of multipliers.

Hinges, l1 terms and ranges are taken as they are: their slacks are eliminated term by term, so the Newton system has
one row for each row of R, and nothing is split into positive and negative parts.
"""

from __future__ import annotations

from collections.abc import Iterator

from pmmcli.core.monitor import Monitor
from pmmcli.methods.dropping import Dropping
from pmmcli.methods.interior_point import InteriorPoint, system_for
from pmmcli.methods.interior_start import mehrotra_start, recentred_start
from pmmcli.prepare.saddle import Iterate, StandardForm

WARM_PATIENCE = 3


def interior(form: StandardForm, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    """An earlier point is tried first. Near the boundary it can jam the method, which then makes its own start."""
    system = system_for(form, monitor)
    if start and "mu" not in start.penalties and len(form.pairs.term):
        yield from _follow_path(InteriorPoint(form, system, recentred_start(form, start), WARM_PATIENCE), monitor)
    yield from _follow_path(InteriorPoint(form, system, mehrotra_start(form, system)), monitor)


def _follow_path(point: InteriorPoint, monitor: Monitor) -> Iterator[Iterate]:
    dropping = Dropping(point.form, monitor)
    while not point.exhausted:
        monitor.count("interior")
        point.linearise()
        step = point.predictor()
        if len(point.s):
            target = point.centring_target(step)
            step = point.recentred(point.corrector(step, target), target)
        point.advance(step)
        yield (iterate := dropping.widened(point.iterate()))
        point = dropping.revised(point, iterate)  # (3.5)
