"""What each column of a table, and each row that is not data, was taken for."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from pmmcli.core.errors import listing

LEFT_OUT = ("identifier", "ignored")
PLURALS = {"feature": "features", "category": "categories", "asset": "assets"}
MOST_NAMED = 6


class Column(NamedTuple):
    name: str
    role: str  # feature, category, target, weight, group, offset, fold, asset, value, time, identifier or ignored
    reason: str
    levels: tuple[str, ...] = ()  # of a category, whose first has no indicator; or the assets of a long table


class Row(NamedTuple):
    line: int
    role: str  # title, header, units or summary
    text: str


@dataclass(frozen=True)
class Roles:
    columns: Sequence[Column]
    rows: Sequence[Row] = ()
    has_header: bool = True
    formula: Mapping[str, Any] | None = None  # the `text` and the `state` of the one that made the features

    def places(self, *roles: str) -> list[int]:
        return [j for j, column in enumerate(self.columns) if column.role in roles]

    def summary(self) -> str:
        """Such as: 12 features; left out: rownames, a row counter."""
        return self._summary

    @cached_property
    def _summary(self) -> str:
        """Each step of a path asks for it."""
        counts = Counter(column.role for column in self.columns)
        counts["asset"] = sum(len(self.columns[j].levels) or 1 for j in self.places("asset"))
        used = [f"{count} {role if count == 1 else PLURALS[role]}" for role in PLURALS if (count := counts[role])]
        used += [
            f"{role} {self.columns[j].name}"
            for role in ("target", "weight", "group", "offset", "fold", "value")
            for j in self.places(role)
        ]
        unused = [self.columns[j] for j in self.places("time", *LEFT_OUT)]
        left = [f"{column.name}, {column.reason}" for column in unused]
        left += [f"line {row.line}, {row.role}" for row in self.rows if row.role in ("units", "summary")]
        return ", ".join(used) + (f"; left out: {listing(left, MOST_NAMED, '; ')}" if left else "")

    def plain(self) -> dict[str, Any]:
        """Fit for JSON."""
        return {
            "columns": [column._asdict() for column in self.columns],
            "rows": [row._asdict() for row in self.rows],
            "has_header": self.has_header,
        } | ({"formula": self.formula} if self.formula else {})

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Roles:
        columns = [Column(**column | {"levels": tuple(column["levels"])}) for column in plain["columns"]]
        return cls(columns, [Row(**row) for row in plain["rows"]], plain["has_header"], plain.get("formula"))
