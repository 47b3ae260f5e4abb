"""What a preset means outside the methods. Each method has its own parameters for it."""

from __future__ import annotations

from dataclasses import replace

from pmmcli.core.settings import Settings


def effective(settings: Settings) -> Settings:
    """The papers have no presolve, no scaling, no polishing and none of our starts. A vertex needs polishing."""
    if settings.preset == "paper":
        sieve = "off" if settings.sieve == "auto" else settings.sieve
        ours = dict.fromkeys(("presolve", "scaling", "polish", "coarse_start", "coordinate_start"), False)
        settings = replace(settings, sieve=sieve, **ours)  # type: ignore[arg-type]
    return replace(settings, polish=True) if settings.vertex else settings
