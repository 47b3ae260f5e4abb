"""Recognises dates in any usual spelling. A key orders them, and is equal for equal times."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

import pmmcli.formats.tables._words as _words
from pmmcli.core.arrays import Vector
from pmmcli.core.errors import InputError
from pmmcli.formats.tables.words import Words

MONTHS = (
    "jan|ene|gen", "feb|f[eé]v", "mar|m[äa]r|mrz|mrt", "apr|a[bv]r", "ma[yig]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|ago|ao[uû]", "se[pt]", "o[ckt]t|out", "nov", "de[cz]|dic|déc",
)  # fmt: skip
ORDERS: dict[int, list[tuple[int, ...]]] = {2: [(0, 1), (1, 0)], 3: [(0, 1, 2), (2, 1, 0), (2, 0, 1)]}  # y, m, d
DATE = re.compile(
    r"(?i)\d{1,4}[-/. ]+\w{1,9}\.?[-/., ]+\d{2,4}|\d{4}[-/ :]?[mqw]?\d\d?$|\d{4}年|\w{3,9}\.?[-,/ ]+\d{1,4}|\d\d?/\d{4}"
    r"|^q\d[-/ ]?\d{4}$|^\d{2,4}[-/ ][a-z]{3}$|^\d\d?:\d\d"
)
SAMPLE = 50  # cells, by which a column is judged
CENTURY_TURNS = 60  # a year of two digits below this is after 2000
WEEKS = 53
DAY = 86400.0
LEAST_YEAR = 1900
SERIALS = (15000, 75000)  # the numbers that a spreadsheet gives the days from 1941 to 2105
SERIAL_ZERO = np.datetime64("1899-12-30")


class Times(NamedTuple):
    key: Vector  # rises with time; NaN where a cell holds no time
    is_sure: bool  # whether no other reading would sort the rows differently


def looks_like_dates(words: Words) -> bool:
    """Of cells that are not empty."""
    sample = words.take(slice(SAMPLE))
    if not all(DATE.search(sample.word(k)) for k in range(len(sample.span))):
        return False
    fields, _, seconds = _words.date_fields(*sample, _month)
    has_two = fields[:, 1] >= 0
    is_pair = has_two & (fields[:, 2] < 0)
    is_range = is_pair & (fields[:, :2].min(axis=1) > WEEKS) & (fields[:, 0] < LEAST_YEAR)  # such as 100-199
    return bool(len(fields) and (has_two | ~np.isnan(seconds)).all() and not is_range.any())


def of_words(words: Words) -> Times:
    """Of the orders of day, month and year that give real dates, the one under which time turns back least often."""
    fields, named, seconds = _words.date_fields(*words, _month)
    counts = np.count_nonzero(fields >= 0, axis=1)
    size = int(np.bincount(counts).argmax())
    if size == 0:
        return Times(seconds, False)  # a time of day starts again at midnight
    is_date = counts >= size
    if size == 1:
        return Times(np.where(is_date, DAY * fields[:, 0] + np.nan_to_num(seconds), np.nan), False)
    readings = []
    fields = fields[is_date]
    for order in ORDERS[size]:
        year, month = (fields[:, k] for k in order[:2])
        day = fields[:, order[2]] if size == 3 else np.ones(1)
        is_real = month.max() <= (12 if size == 3 else WEEKS) and day.max() <= 31
        if is_real and ((named < 0) | (named == order[1]))[is_date].all():
            key = np.full(len(is_date), np.nan)
            key[is_date] = _key(_full_year(year), month, day)
            readings.append(Times(key + np.nan_to_num(seconds), bool(year.min() > 99)))
    if len(readings) < 2:
        return readings[0] if readings else Times(np.full(len(is_date), np.nan), False)
    turns = [_turns(reading.key) for reading in readings]
    best = [reading for reading, count in zip(readings, turns) if count == min(turns)]
    if len({direction(reading.key) for reading in best}) > 1:
        return Times(np.full(len(is_date), np.nan), False)
    ranks = [np.argsort(reading.key, kind="stable") for reading in best]
    return Times(best[0].key, best[0].is_sure and all(np.array_equal(ranks[0], other) for other in ranks))


def of_numbers(values: Vector) -> Times:
    """Six or eight digits may be a date with its day first, which does not sort."""
    largest = np.fmax.reduce(values, initial=0)
    month = values % 100 if largest < 1e6 else values // 100 % 100
    return Times(values, not (1e5 <= largest < 1e8 and ((month < 1) | (month > 12)).any()))


def keys_of_numbers(values: Vector) -> Vector | None:
    """As `of_words` gives them, for dates such as 20210131 and 202101, or a spreadsheet's serial numbers."""
    if SERIALS[0] <= values.min() <= values.max() <= SERIALS[1]:
        day = SERIAL_ZERO + values.astype("m8[D]")
        month = day.astype("M8[M]")
        months = month.astype(int)
        return _key(1970 + months // 12, 1 + months % 12, 1 + (day - month).astype(int)) + np.round(DAY * (values % 1))
    whole = values if values.max() >= 1e6 else 100 * values + 1
    is_real = (whole // 10**4 >= LEAST_YEAR) & (whole < 3e7) & (abs(whole // 100 % 100 - 6.5) < 6) & (whole % 100 <= 31)
    return _key(whole // 10**4, whole // 100 % 100, whole % 100) if is_real.all() else None


def days(words: Words, place: str) -> Vector:
    """Since 1970, with NaN for a cell without a date."""
    times = of_words(words)
    months, seconds = np.divmod(times.key, 32 * DAY)
    year, month = np.divmod(months, WEEKS + 1)
    if not times.is_sure or (month > 12).any():
        raise InputError(f"the dates in {place} can be read in several ways; write them as 2024-12-31")
    first = np.nan_to_num(12 * (year - 1970) + month - 1).astype("M8[M]").astype("M8[D]")
    return first.astype(float) + seconds / DAY - 1


def _key(year: Vector, month: Vector, day: Vector) -> Vector:
    return DAY * ((year * (WEEKS + 1.0) + month) * 32 + day)


def direction(key: Vector) -> int:
    """1 if the times never fall, -1 if they never rise, and otherwise 0."""
    steps = np.diff(key)
    return 1 if (steps >= 0).all() else -1 if (steps <= 0).all() else 0


def _turns(key: Vector) -> int:
    steps = np.diff(key)
    return int(min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)))


def _full_year(year: Vector) -> Vector:
    return np.where(year > 99, year, year + np.where(year < CENTURY_TURNS, 2000, 1900))


def _month(word: str) -> int:
    return next((number for number, pattern in enumerate(MONTHS, 1) if re.match(pattern, word.lower())), 0)
