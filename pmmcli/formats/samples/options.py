"""What steers the reading of samples."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from pmmcli.core.errors import InputError
from pmmcli.core.options import COLUMN, NAMES, TEXT, integer, option
from pmmcli.core.roles import Roles
from pmmcli.formats.tables.options import TableOptions

SIDE_ROLES = {"weights": "weight", "groups": "group", "offset": "offset", "folds": "fold"}  # the role of each column
LABELS = ("y", "groups", "folds")  # which may be words


@dataclass(frozen=True)
class SampleOptions(TableOptions):
    target: str | None = option(
        None, TEXT, "A column, by name or number from 1. Default: y, target, label or the last."
    )
    categorical: str | None = option(None, NAMES, "Columns of numbers that are categories. Words always are.")
    weights: Any = option(None, COLUMN, "A column, or a file, with a weight for each sample.")
    groups: Any = option(None, COLUMN, "A column, or a file, of groups that folds and resamples keep whole.")
    formula: str | None = option(None, TEXT, "The target and the features in R's notation: log(y) ~ bs(a, df=5) + b*c.")
    offset: Any = option(None, COLUMN, "A column, or a file, that is added to the fit.")
    folds: Any = option(None, COLUMN, "A column, or a file, with each sample's fold; or ordered, for a time series.")
    index_base: int | None = option(
        None, integer(0, 1), "LIBSVM's first index. Default: 0 if the file uses it, else 1."
    )

    def __post_init__(self) -> None:
        if self.formula and (other := "target" if self.target else "columns" if self.columns else ""):
            raise InputError(f"a formula names the target and the features, so leave out {other}", key=other)

    @property
    def has_ordered_folds(self) -> bool:
        return isinstance(self.folds, str) and self.folds == "ordered"

    @property
    def side_data(self) -> dict[str, Any]:
        """The columns, files or arrays that give other members of the samples."""
        given = {name: getattr(self, name) for name in SIDE_ROLES if getattr(self, name) is not None}
        return {name: value for name, value in given.items() if not (name == "folds" and self.has_ordered_folds)}

    @property
    def expected_names(self) -> set[str]:
        return {self.target.casefold()} if self.target and not self.target.lstrip("-").isdecimal() else set()


class Fitted(NamedTuple):
    """The columns of a fitted model, which new samples must have. Their target is optional."""

    count: int  # type: ignore[assignment]
    names: list[str] | None
    roles: Roles | None
