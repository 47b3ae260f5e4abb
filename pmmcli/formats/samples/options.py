"""What steers the reading of samples."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from pmmcli.core.options import COLUMN, NAMES, TEXT, integer, option
from pmmcli.core.roles import Roles
from pmmcli.formats.tables.options import TableOptions


@dataclass(frozen=True)
class SampleOptions(TableOptions):
    target: str | None = option(
        None, TEXT, "A column, by name or number from 1. Default: y, target, label or the last."
    )
    categorical: str | None = option(None, NAMES, "Columns of numbers that are categories. Words always are.")
    weights: Any = option(None, COLUMN, "A column, or a file, with a weight for each sample.")
    groups: Any = option(None, COLUMN, "A column, or a file, of groups that cross-validation keeps together.")
    index_base: int | None = option(
        None, integer(0, 1), "LIBSVM's first index. Default: 0 if the file uses it, else 1."
    )

    @property
    def expected_names(self) -> set[str]:
        return {self.target.casefold()} if self.target and not self.target.lstrip("-").isdecimal() else set()


class Fitted(NamedTuple):
    """The columns of a fitted model, which new samples must have. Their target is optional."""

    count: int  # type: ignore[assignment]
    names: list[str] | None
    roles: Roles | None
