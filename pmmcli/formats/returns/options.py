"""What steers the reading of returns."""

from __future__ import annotations

from dataclasses import dataclass

from pmmcli.core.options import FLAG, choice, option
from pmmcli.formats.tables.options import TableOptions


@dataclass(frozen=True)
class ReturnOptions(TableOptions):
    prices: bool = option(False, FLAG, "The file holds prices; each return is then p[t] / p[t-1] - 1.")
    unit: str | None = option(None, choice("fraction", "percent"), "Of the file's returns. Default: fraction.")
