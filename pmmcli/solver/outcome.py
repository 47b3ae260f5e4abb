"""How a solve ended."""

from __future__ import annotations

from typing import NamedTuple

from pmmcli.solver.certificates import Certificate
from pmmcli.solver.termination import Residuals


class Outcome(NamedTuple):
    status: str
    residuals: Residuals
    certificate: Certificate | None = None
    polished: bool = False
    remark: str = ""  # what was asked for and could not be done
