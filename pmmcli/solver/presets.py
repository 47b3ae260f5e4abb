"""What a preset means outside the methods. Each method has its own parameters for it."""

from __future__ import annotations

from dataclasses import replace

from pmmcli.core.settings import Settings


def effective(settings: Settings) -> Settings:
    """The papers have no presolve, no scaling and none of our starts."""
    if settings.preset != "paper":
        return settings
    sieve = "off" if settings.sieve == "auto" else settings.sieve
    return replace(settings, presolve=False, scaling=False, coarse_start=False, coordinate_start=False, sieve=sieve)
