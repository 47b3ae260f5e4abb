"""The iterates of a method, within the limits of a solve."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pmmcli.core.monitor import Monitor
from pmmcli.methods.method import Loop
from pmmcli.presolve.standard_form import Iterate, StandardForm


def iterates(loop: Loop, form: StandardForm, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    """A Newton system that is not finite ends the method, like a stall."""
    try:
        monitor.next_iteration()
        for iterate in loop(form, start, monitor) if form.n else [_without_variables(form)]:
            yield iterate
            monitor.next_iteration()
    except FloatingPointError as error:
        monitor.note(str(error))


def _without_variables(form: StandardForm) -> Iterate:
    """When presolve has left no variable, each hinge has its slope, and a remaining constraint is violated."""
    missed = np.sign(np.clip(0, form.lower, form.upper)) if form.penalty < np.inf else np.zeros(form.constraints)
    return form.iterate(np.zeros(0), np.concatenate([-missed, form.hinge_terms.slopes(-form.kink)]))
