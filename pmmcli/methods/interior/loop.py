"""One predictor-corrector step on each subproblem of a proximal method of multipliers.

Hinges, l1 terms and ranges are taken as they are: their slacks are eliminated term by term, so the Newton system has
one row for each row of R, and nothing is split into positive and negative parts.
"""

from __future__ import annotations

from collections.abc import Iterator

from pmmcli.core.monitor import Monitor
from pmmcli.methods.interior.dropping import Dropping
from pmmcli.methods.interior.parameters import Parameters
from pmmcli.methods.interior.point import InteriorPoint, kkt_solver
from pmmcli.methods.interior.start import mehrotra_start, recentred_start
from pmmcli.presolve.standard_form import Iterate, StandardForm


def interior(form: StandardForm, start: Iterate | None, monitor: Monitor, parameters: Parameters) -> Iterator[Iterate]:
    """An earlier point is tried first. Near the boundary it can jam the method, which then makes its own start."""
    kkt = kkt_solver(form, monitor)
    if start and start.barrier is None and len(form.pairs.term) and not form.groups:
        point = InteriorPoint(form, kkt, recentred_start(form, start, parameters.start), parameters)
        point.patience = parameters.warm_patience
        yield from _follow_path(point, monitor)
    yield from _follow_path(InteriorPoint(form, kkt, mehrotra_start(form, kkt, parameters), parameters), monitor)


def _follow_path(point: InteriorPoint, monitor: Monitor) -> Iterator[Iterate]:
    """Algorithm IP-PMM."""
    dropping = Dropping(point.form, monitor, point.parameters)
    while not point.exhausted:
        monitor.count("interior")
        point.linearise()  # (2.8)
        point.advance(point.direction())
        iterate = dropping.widened(point.iterate())
        yield iterate
        point = dropping.revised(point, iterate)  # (3.5)
