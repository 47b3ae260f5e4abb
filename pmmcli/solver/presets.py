"""What a preset means outside the methods. Each method has its own parameters for it."""

from __future__ import annotations

from dataclasses import replace

from pmmcli.core.problem import Problem
from pmmcli.core.settings import Settings
from pmmcli.linalg.convolution import Convolution


def effective(settings: Settings, problem: Problem) -> Settings:
    """The papers have no presolve, no scaling, no polishing and none of our starts. A vertex needs polishing."""
    if settings.preset == "paper":
        ours = dict.fromkeys(("presolve", "scaling", "polish", "coordinate_start"), False)
        if isinstance(problem.F, Convolution):  # the published rho is far too large for raw counts
            del ours["scaling"]
        settings = replace(settings, **ours)  # type: ignore[arg-type]
    return replace(settings, polish=True) if settings.vertex else settings
