"""Which methods run, and in what order."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmmcli.core.errors import InputError
from pmmcli.core.monitor import Monitor
from pmmcli.core.settings import Settings
from pmmcli.linalg.matrix import Sparse
from pmmcli.methods import ascent_start, descent_start, dual_alm
from pmmcli.methods.active_set import active_set
from pmmcli.methods.admm import admm
from pmmcli.methods.interior import interior
from pmmcli.methods.prox_ssn import prox_ssn
from pmmcli.methods.sieve import SIEVE_FROM, Method, sieved
from pmmcli.prepare.saddle import Iterate, StandardForm

METHODS: dict[str, Method] = {
    "active-set": active_set,
    "prox-ssn": prox_ssn,
    "admm": admm,
    "interior": interior,
    "dual-alm": dual_alm.dual_alm,
}


class Plan(NamedTuple):
    methods: tuple[str, ...]  # each takes over when the one before it stalls
    reason: str


def plan(form: StandardForm, settings: Settings, warm: bool = False, on_grid: bool = False) -> Plan:
    if settings.method == "dual-alm" and not dual_alm.fits(form):
        raise InputError(
            "dual-alm does not fit this problem: it solves --model cvar-regression only; use --method auto"
        )
    if settings.method != "auto":
        return Plan((settings.method,), "it was asked for")
    if form.R.matrix_free:
        return Plan(("admm", "interior"), "the rows are a convolution, so each of its steps is a few FFTs")
    if on_grid:
        return Plan(("prox-ssn", "interior"), "a coarser grid gives it a start that needs few Newton steps")
    if dual_alm.fits(form) and form.n < 200 and not warm:
        return Plan(("interior", "dual-alm"), "with so few features its steps are cheap, and it needs few of them")
    if dual_alm.fits(form):
        return Plan(("dual-alm", "interior"), "its Newton steps hold only the features that are in the fit")
    if (form.loss and form.smooth.start) or (len(form.kink) and _has_differences(form)):
        return Plan(
            ("interior", "active-set"), "the rows in play are tied to each other, and it needs few steps to find them"
        )
    if not form.is_quadratic and form.D.any() and form.n <= SIEVE_FROM and not warm:
        return Plan(("interior", "active-set"), "every step takes in all samples, and it needs the fewest steps")
    if form.is_fit:
        return Plan(("active-set", "interior"), "most rows are samples, and few of them are in play at a time")
    return Plan(
        ("interior", "active-set"), "most rows are constraints, and its iteration count does not depend on them"
    )


def _has_differences(form: StandardForm) -> bool:
    """Whether the hinges are short rows among many variables, as those of a total variation are."""
    return isinstance(form.R, Sparse) and form.n > 20 and form.R.row_lengths[form.hinges].mean() < 3


def run(name: str, form: StandardForm, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    """The method, with a cheap start and inside a sieve where those pay."""
    settings = monitor.settings
    method = METHODS[name]
    if name == "active-set" and settings.coordinate_start and not settings.as_published:
        for swept in _coordinate_start(form, start, monitor):
            yield (start := swept)
    sifts = settings.sieve == "on" or (settings.sieve == "auto" and _sieve_pays(name, form, settings))
    yield from sieved(method, form, start, monitor) if sifts else method(form, start, monitor)


def _coordinate_start(form: StandardForm, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    if not start and ascent_start.suits(form):
        yield ascent_start.ascent_start(form, monitor)
    elif descent_start.suits(form):
        yield from descent_start.descent_start(form, start, monitor)


def _sieve_pays(name: str, form: StandardForm, settings: Settings) -> bool:
    """Differences tie each variable to its neighbours, so that none can be judged by itself."""
    if settings.as_published or form.R.matrix_free or (len(form.kink) and _has_differences(form)) or name == "admm":
        return False
    suited = form.is_fit and (name != "interior" or dual_alm.fits(form))
    return suited and int(np.count_nonzero(form.screenable)) > SIEVE_FROM
