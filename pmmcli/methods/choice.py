"""Which methods run, and in what order."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from pmmcli.methods.active_set import active_set
from pmmcli.methods.interior import interior
from pmmcli.methods.sieve import Method, resting, sieved
from pmmcli.prepare.saddle import Saddle
from pmmcli.settings import Settings

METHODS: dict[str, Method] = {"active-set": active_set, "interior": interior}


class Plan(NamedTuple):
    methods: tuple[str, ...]  # each takes over when the one before it stalls
    reason: str


def plan(saddle: Saddle, settings: Settings, warm: bool = False) -> Plan:
    if settings.method != "auto":
        return Plan((settings.method,), "it was asked for")
    hinges = saddle.m - saddle.constraints
    if warm:
        return Plan(("active-set", "interior"), "it can use the warm start")
    if hinges > saddle.constraints:
        return Plan(("active-set", "interior"), "most rows are hinges, and few of them are in play at a time")
    return Plan(("interior", "active-set"), "most rows are constraints, and its iteration count does not depend on them")


def runner(name: str, saddle: Saddle, settings: Settings) -> Method:
    """The method, inside a sieve where that pays."""
    if settings.sieve == "auto":
        optional, hinges = np.count_nonzero(resting(saddle)), saddle.m - saddle.constraints
        pays = name != "interior" and not settings.as_published and optional > 400 and hinges > saddle.constraints
    else:
        pays = settings.sieve == "on"
    return partial(sieved, METHODS[name]) if pays else METHODS[name]
