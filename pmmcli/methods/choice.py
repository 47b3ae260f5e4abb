"""Which methods run, and in what order."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmmcli.errors import InputError
from pmmcli.linalg.matrix import Sparse
from pmmcli.methods import ascent_start, descent_start, dual_alm
from pmmcli.methods.active_set import active_set
from pmmcli.methods.admm import admm
from pmmcli.methods.interior import interior
from pmmcli.methods.prox_ssn import prox_ssn
from pmmcli.methods.sieve import SIEVE_FROM, Method, sieved
from pmmcli.monitor import Monitor
from pmmcli.prepare.saddle import Iterate, Saddle
from pmmcli.settings import Settings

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


def plan(saddle: Saddle, settings: Settings, warm: bool = False, on_grid: bool = False) -> Plan:
    if settings.method == "dual-alm" and not dual_alm.fits(saddle):
        raise InputError(
            "dual-alm does not fit this problem: it solves --model cvar-regression only; use --method auto"
        )
    if settings.method != "auto":
        return Plan((settings.method,), "it was asked for")
    if saddle.R.matrix_free:
        return Plan(("admm", "interior"), "the rows are a convolution, so each of its steps is a few FFTs")
    if on_grid:
        return Plan(("prox-ssn", "interior"), "a coarser grid gives it a start that needs few Newton steps")
    if dual_alm.fits(saddle) and saddle.n < 200 and not warm:
        return Plan(("interior", "dual-alm"), "with so few features its steps are cheap, and it needs few of them")
    if dual_alm.fits(saddle):
        return Plan(("dual-alm", "interior"), "its Newton steps hold only the features that are in the fit")
    if (saddle.loss and saddle.smooth.start) or (len(saddle.kink) and _has_differences(saddle)):
        return Plan(
            ("interior", "active-set"), "the rows in play are tied to each other, and it needs few steps to find them"
        )
    if not saddle.is_quadratic and saddle.D.any() and saddle.n <= SIEVE_FROM and not warm:
        return Plan(("interior", "active-set"), "every step takes in all samples, and it needs the fewest steps")
    if saddle.is_fit:
        return Plan(("active-set", "interior"), "most rows are samples, and few of them are in play at a time")
    return Plan(
        ("interior", "active-set"), "most rows are constraints, and its iteration count does not depend on them"
    )


def _has_differences(saddle: Saddle) -> bool:
    """Whether the hinges are short rows among many variables, as those of a total variation are."""
    return isinstance(saddle.R, Sparse) and saddle.n > 20 and saddle.R.row_lengths[saddle.hinges].mean() < 3


def run(name: str, saddle: Saddle, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    """The method, with a cheap start and inside a sieve where those pay."""
    settings, method = monitor.settings, METHODS[name]
    if name == "active-set" and settings.coordinate_start and not settings.as_published:
        for swept in _coordinate_start(saddle, start, monitor):
            yield (start := swept)
    sifts = settings.sieve == "on" or (settings.sieve == "auto" and _sieve_pays(name, saddle, settings))
    yield from sieved(method, saddle, start, monitor) if sifts else method(saddle, start, monitor)


def _coordinate_start(saddle: Saddle, start: Iterate | None, monitor: Monitor) -> Iterator[Iterate]:
    if not start and ascent_start.suits(saddle):
        yield ascent_start.ascent_start(saddle, monitor)
    elif descent_start.suits(saddle):
        yield from descent_start.descent_start(saddle, start, monitor)


def _sieve_pays(name: str, saddle: Saddle, settings: Settings) -> bool:
    """Differences tie each variable to its neighbours, so that none can be judged by itself."""
    if (
        settings.as_published
        or saddle.R.matrix_free
        or (len(saddle.kink) and _has_differences(saddle))
        or name == "admm"
    ):
        return False
    suited = saddle.is_fit and (name != "interior" or dual_alm.fits(saddle))
    return suited and int(np.count_nonzero(saddle.resting)) > SIEVE_FROM
