"""Which methods run, in what order, and with which accelerations."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmmcli.core.errors import InputError
from pmmcli.core.monitor import Monitor
from pmmcli.core.settings import Settings
from pmmcli.methods import method_named
from pmmcli.methods.sieve import SIEVE_FROM, sieved, sieved_as_published
from pmmcli.methods.starts import coordinate_start
from pmmcli.presolve.standard_form import Iterate, StandardForm

FEW_FEATURES = 200  # below which the interior method beats dual-alm from a cold start


class Plan(NamedTuple):
    methods: tuple[str, ...]  # each takes over when the one before it stalls
    reason: str


def plan(form: StandardForm, settings: Settings, warm: bool = False) -> Plan:
    structure = form.structure
    if settings.method != "auto":
        if reason := method_named(settings.method).unsupported(form):
            raise InputError(f"{settings.method} does not fit this problem: {reason}; use --method auto")
        return Plan((settings.method,), "it was asked for")
    if settings.preset == "paper" and (own := _papers_method(form)):
        return Plan((own,), "its paper solves this model")
    if structure.image:
        return Plan(("admm", "interior"), "the rows are a convolution, so each of its steps is a few FFTs")
    if structure.hierarchy:
        return Plan(("prox-ssn", "interior"), "a coarser grid gives it a start that needs few Newton steps")
    if structure.sum_of_largest and not method_named("dual-alm").unsupported(form):
        if form.n < FEW_FEATURES and not warm:
            return Plan(("interior", "dual-alm"), "with so few features its steps are cheap, and it needs few of them")
        return Plan(("dual-alm", "interior"), "its Newton steps hold only the features that are in the fit")
    if structure.differences or structure.sum_of_largest or (form.loss and form.smooth.start):
        return Plan(
            ("interior", "active-set"), "the active rows are tied to each other, and it finds them in few steps"
        )
    if not form.is_quadratic and form.D.any() and form.n <= SIEVE_FROM and not warm:
        return Plan(("interior", "active-set"), "every step takes in all samples, and it needs the fewest steps")
    if structure.is_fit:
        return Plan(("active-set", "interior"), "most rows are samples, and few of them are active at a time")
    return Plan(("interior", "active-set"), "most rows are constraints, and its iterations do not grow with them")


def _papers_method(form: StandardForm) -> str | None:
    """Where it differs from our own choice."""
    if form.structure.sum_of_largest and not method_named("dual-alm").unsupported(form):
        return "dual-alm"
    return "interior" if form.loss else None


def accelerated(name: str, form: StandardForm, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    """The method, after a cheap start and inside a sieve where those pay."""
    settings = monitor.settings
    loop = method_named(name).iterates
    if name == "active-set" and settings.coordinate_start:
        for swept in coordinate_start(form, start, monitor):
            start = swept
            yield swept
    if settings.preset == "paper":  # [RISK] sieves along a path, from the solution before
        sieve, pays = sieved_as_published, name == "dual-alm" and start is not None
    else:
        sieve, pays = sieved, _sieve_pays(name, form)
    sifts = settings.sieve == "on" or (settings.sieve == "auto" and pays)
    yield from sieve(loop, form, start, monitor) if sifts else loop(form, start, monitor)


def _sieve_pays(name: str, form: StandardForm) -> bool:
    """Differences tie each variable to its neighbours, so that none can be judged by itself."""
    structure = form.structure
    if structure.image or structure.differences or name == "admm":
        return False
    suited = structure.is_fit and (name != "interior" or structure.sum_of_largest)
    return suited and int(np.count_nonzero(form.screenable)) > SIEVE_FROM
