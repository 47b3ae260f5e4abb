"""What a method on the standard form declares."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from pmmcli.core.monitor import Monitor
from pmmcli.methods.algorithm import Estimate, Unsupported
from pmmcli.methods.profile import Profile
from pmmcli.presolve.standard_form import Iterate, StandardForm

Loop = Callable[[StandardForm, Iterate | None, Monitor], Iterator[Iterate]]


class Method(NamedTuple):
    name: str
    loop: Callable[[StandardForm, Iterate | None, Monitor, Any], Iterator[Iterate]]
    presets: Mapping[str, Any]  # the parameters that the loop takes, by the name of the preset
    estimate: Callable[[Profile], Estimate | Unsupported]
    finds_certificates: bool = True  # whether it suits the search for a feasible point and for a ray
    is_start: bool = False  # whether it hands its last iterate to active-set, unless that is the answer
    takes_groups: bool = False  # norms and cones
    is_in_paper: Callable[[Profile], bool] = lambda profile: False  # whether its paper solves such a problem

    def iterates(self, form: StandardForm, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
        return self.loop(form, start, monitor, self.parameters(monitor))

    def parameters(self, monitor: Monitor) -> Any:
        """Those of the preset, but for what the settings replace."""
        preset = self.presets.get(monitor.settings.preset)
        given = monitor.settings.papers_parameters
        return _replaced(preset, given, monitor.heeded) if given else preset


def _replaced(parameters: Any, given: Mapping[str, float], heeded: set[str]) -> Any:
    if not hasattr(parameters, "_fields"):
        return parameters
    fields = parameters._asdict()
    heeded |= given.keys() & fields.keys()
    return parameters._make(given.get(name) or _replaced(value, given, heeded) for name, value in fields.items())


def iterates(loop: Loop, form: StandardForm, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    """A Newton system that is not finite ends the method, like a stall."""
    try:
        yield from loop(form, start, monitor) if form.n else [_without_variables(form)]
    except FloatingPointError as error:
        monitor.note(str(error))


def _without_variables(form: StandardForm) -> Iterate:
    """When presolve has left no variable, each hinge has its slope, and a remaining constraint is violated."""
    missed = np.sign(np.clip(0, form.lower, form.upper)) if form.penalty < np.inf else np.zeros(form.constraints)
    return form.iterate(np.zeros(0), np.concatenate([-missed, form.hinge_terms.slopes(-form.kink)]))
