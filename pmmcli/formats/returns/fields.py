"""Downloads of prices have several fields for each asset, such as open, high, low, close and volume."""

from __future__ import annotations

import re
from typing import NamedTuple

from pmmcli.formats.tables import vocabulary

FIELDS = (*vocabulary.PRICE_FIELDS, vocabulary.RETURN_FIELD, vocabulary.OTHER_FIELDS)
RETURN, OTHER = len(FIELDS) - 2, len(FIELDS) - 1
SEPARATOR = r"[ ._:-]+"
ALONE, FIRST, LAST = (
    [re.compile(f"(?i){before}({field}){after}") for field in FIELDS]
    for before, after in (("", "(?P<asset>)"), ("", f"{SEPARATOR}(?P<asset>.+)"), (f"(?P<asset>.+?){SEPARATOR}", ""))
)
ANY_FIELD = re.compile("(?i)" + "|".join(FIELDS))


class Field(NamedTuple):
    rank: int  # in FIELDS
    asset: str  # empty if the name is the field alone


def fields_of(names: dict[int, str]) -> dict[int, Field]:
    """The field comes first in all names, or last in all: LOW is a ticker too."""
    plain = {j: re.sub(r"^\d\. |[*<>()',]", "", name) for j, name in names.items() if ANY_FIELD.search(name)}
    readings = [
        {j: field for j, name in plain.items() if (field := _field(name, ALONE) or _field(name, patterns))}
        for patterns in (FIRST, LAST)
    ]
    return max(readings, key=len)


def _field(name: str, patterns: list[re.Pattern[str]]) -> Field | None:
    matches = ((rank, pattern.fullmatch(name)) for rank, pattern in enumerate(patterns))
    return next((Field(rank, found["asset"]) for rank, found in matches if found), None)


def best_rank(ranks: set[int], prices: bool) -> int | None:
    """Of the field to use: returns unless prices were asked for, else the best price."""
    if RETURN in ranks and not prices:
        return RETURN
    return min(ranks - {RETURN, OTHER}, default=None)
