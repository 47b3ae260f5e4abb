"""The time of each row of a table, from one column or from several."""

from __future__ import annotations

import logging
import re

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import InputError, quoted
from pmmcli.formats.tables import dates, vocabulary
from pmmcli.formats.tables.dates import Times
from pmmcli.formats.tables.table import Table

log = logging.getLogger(__name__)
MOSTLY = 0.8  # of the rows have dates, so that another label is out of place


def times_of(table: Table, columns: list[int]) -> Times:
    """A date and a time of day go together, and so do a year, a month and a day."""
    units = {j: _unit(table.names[j]) for j in columns}
    parts = {j: _of_column(table, j) for j in columns}
    dated = [j for j in columns if (parts[j].is_sure and (table.is_text[j] or units[j] is None))]
    hour = vocabulary.TIME_UNITS.index("hour")
    if dated := dated or [j for j in columns if units[j] is None and table.holds_dates(j)]:
        clocks = [j for j in columns if j != dated[0] and not parts[j].is_sure and table.holds_dates(j)]
        chosen = [dated[0], *(clocks or [j for j in columns if (units[j] or 0) >= hour and j != dated[0]])]
    else:
        chosen = sorted(columns, key=lambda j: hour if (unit := units[j]) is None else unit)
    chosen = [j for j in chosen if not np.isnan(parts[j].key).all()] or chosen[:1]
    if len(chosen) == 1:
        return parts[chosen[0]]
    keys = np.column_stack([parts[j].key for j in chosen])
    ranks = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    is_sure = parts[chosen[0]].is_sure and (bool(dated) or units[chosen[0]] == 0)
    return Times(np.where(np.isnan(keys).any(axis=1), np.nan, ranks), is_sure)


def dates_of(table: Table, columns: list[int], rows: Vector) -> Vector | None:
    """Keys by which other data can be matched with these rows, if one column holds their dates."""
    if len(columns) != 1 or table.options.is_plain:
        return None
    j = columns[0]
    if not table.is_text[j]:
        return dates.keys_of_numbers(table.value[rows, j])
    key = dates.of_words(table.text(j)).key[rows] if table.holds_dates(j) else np.full(1, np.nan)
    return key if key.min() >= dates.DAY else None  # a time of day is no date


def oldest_first(table: Table, times: Times, are_prices: bool) -> Vector | slice:
    """The order of the rows."""
    direction = dates.direction(times.key)
    if are_prices and len(repeated := np.flatnonzero(np.diff(times.key) == 0)):
        log.warning("line %d has the same time as the line before it", table.lines[repeated[0] + 1])
    if direction < 0:
        log.info("the dates fall, so the rows are reversed")
        return slice(None, None, -1)
    if direction == 0 and times.is_sure and not (table.options.is_plain or np.isnan(times.key).any()):
        order = np.argsort(times.key, kind="stable")
        if np.diff(times.key[order]).all():
            log.warning("the rows are not in the order of their dates, so they are sorted")
            return order
    if direction == 0 and are_prices:
        log.warning("the order of the dates is not clear; the prices are taken as oldest first")
    return slice(None)


def _unit(name: str) -> int | None:
    return next((k for k, unit in enumerate(vocabulary.TIME_UNITS) if re.search(f"(?i)({unit})$", name)), None)


def _of_column(table: Table, j: int) -> Times:
    times = dates.of_words(table.text(j)) if table.is_text[j] else dates.of_numbers(table.value[:, j])
    strange = np.isnan(times.key) & table.is_filled(j)
    if 0 < strange.mean() < 1 - MOSTLY and not table.options.is_plain:
        i = int(strange.argmax())
        cause = f"{quoted(table.text(j).word(i))} in {table.place(j)} is not a date like the others"
        raise InputError(f"{cause}; correct it, or delete the row", line=int(table.lines[i]))
    return times
