"""What a user can say about how a table is read."""

from __future__ import annotations

from dataclasses import dataclass

from pmmcli.core.options import FLAG, NAMES, TEXT, choice, option


@dataclass(frozen=True)
class TableOptions:
    columns: str | None = option(None, NAMES, "The features or assets to use, by name or number, with commas.")
    ignore: str | None = option(None, NAMES, "Columns to leave out, given in the same way.")
    missing: str = option("error", choice("error", "drop-rows", "drop-columns"), "What to do about missing values.")
    sentinels: bool = option(True, FLAG, "Take -999, 1e36 and the like for missing, when far from the rest.")
    sheet: str | None = option(None, TEXT, "Of a workbook, by name or number. Default: the first with numbers.")
    table: str | None = option(None, TEXT, "Which table of the file, by number or by words of its title. Default: 1.")
    header: bool | None = option(None, FLAG, "Whether a table starts with names. Default: as it looks.")
    totals: bool = option(True, FLAG, "Leave out rows of totals and statistics under the data.")
    decimal: str | None = option(None, choice("point", "comma"), "The decimal mark, where 1,234 is ambiguous.")
    roles: str = option("auto", choice("auto", "plain"), "Plain leaves out only dates and a leading index.")

    @property
    def is_plain(self) -> bool:
        """Solutions that store no roles were read in this way."""
        return self.roles == "plain"

    @property
    def expected_names(self) -> set[str]:
        """Names that the header should have."""
        return set()
