"""Which methods run, and in what order."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from pmmcli.errors import InputError
from pmmcli.methods import dual_alm
from pmmcli.methods.active_set import active_set
from pmmcli.methods.admm import admm
from pmmcli.methods.interior import interior
from pmmcli.methods.prox_ssn import prox_ssn
from pmmcli.methods.sieve import Method, sieved
from pmmcli.prepare.saddle import Saddle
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
        raise InputError("dual-alm does not fit this problem: it solves --model cvar-regression only; use --method auto")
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
    if saddle.loss and (len(saddle.kink) or saddle.constraints):
        return Plan(("interior", "active-set"), "it needs few steps where a loss meets hinges or constraints")
    if warm:
        return Plan(("active-set", "interior"), "it can use the warm start")
    if saddle.is_fit:
        return Plan(("active-set", "interior"), "most rows are samples, and few of them are in play at a time")
    return Plan(("interior", "active-set"), "most rows are constraints, and its iteration count does not depend on them")


def runner(name: str, saddle: Saddle, settings: Settings) -> Method:
    """The method, inside a sieve where that pays."""
    if settings.sieve == "auto":
        optional = np.count_nonzero(saddle.resting)
        pays = optional > 400 and saddle.is_fit and not (settings.as_published or saddle.R.matrix_free)
        pays = pays and not (saddle.loss and len(saddle.kink)) and (name != "interior" or dual_alm.fits(saddle))
    else:
        pays = settings.sieve == "on"
    return partial(sieved, METHODS[name]) if pays else METHODS[name]
