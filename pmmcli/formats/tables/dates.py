"""Recognises dates in any usual spelling. Only their order matters: prices must run forwards in time."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise

MONTHS = (
    "jan|ene|gen", "feb|f[eé]v", "mar|m[äa]r|mrz|mrt", "apr|a[bv]r", "ma[yig]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|ago|ao[uû]", "se[pt]", "o[ckt]t|out", "nov", "de[cz]|dic|déc",
)  # fmt: skip
ORDERS: dict[int, list[tuple[int, ...]]] = {1: [(0,)], 2: [(0, 1), (1, 0)], 3: [(0, 1, 2), (2, 1, 0), (2, 0, 1)]}
NAMES = re.compile(
    r"(?i)(.*[ _])?(dates?|datum|time|timestamp|datetime|period|day|week|month|quarter|year|fecha|yyyymm(dd)?)"
)
DATE = re.compile(
    r"(?i)\d{1,4}[-/. ]+\w{1,9}\.?[-/., ]+\d{2,4}|\d{4}[-/ ]?[mqw]?\d\d?$|\d{4}年|\w{3,9}\.?[-,/ ]+\d{1,4}|\d\d?/\d{4}"
)


def looks_like_dates(words: Sequence[str]) -> bool:
    return all(DATE.search(word) and _fields(word) for word in words[:50])


def direction(words: Sequence[str]) -> int:
    """1 if the dates rise, -1 if they fall, and 0 if no order of day, month and year says one and not the other."""
    dates = [_fields(word) for word in words]
    found = set()
    size = min(3, *map(len, dates))
    for order in ORDERS.get(size, []):
        keys = [(_year(date[order[0]]), *(date[k] for k in order[1:]), *date[3:]) for date in dates]
        if size == 1 or all(key[1] <= (12 if size == 3 else 53) and (size == 2 or key[2] <= 31) for key in keys):
            steps = {(later > earlier) - (later < earlier) for earlier, later in pairwise(keys)} - {0}
            found |= steps if len(steps) == 1 else set()
    return found.pop() if len(found) == 1 else 0


def _year(year: int) -> int:
    return year if year > 99 else year + (2000 if year < 60 else 1900)


def _fields(word: str) -> list[int]:
    """The numbers of a date and its time, with a month's name as its number."""
    fields = []
    for part in re.findall(r"\d{1,12}|[^\W\d]{3,}", word.lower()):
        months = [number for number, pattern in enumerate(MONTHS, 1) if re.match(pattern, part)]
        if part.isdecimal() or months:
            fields.append(months[0] if months else int(part))
    return fields if len(fields) > 1 or word.isdecimal() else []
