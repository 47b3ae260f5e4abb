"""Returns from a table: wide, with a column for each asset, or long, with a row for each date and asset."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Returns
from pmmcli.core.errors import InputError, listing, quoted, suggestion
from pmmcli.core.origin import Names
from pmmcli.core.roles import Column
from pmmcli.formats.returns import fields, periods
from pmmcli.formats.returns.options import ReturnOptions
from pmmcli.formats.returns.series import returns_of
from pmmcli.formats.tables import dates, vocabulary
from pmmcli.formats.tables.missing import Place
from pmmcli.formats.tables.roles import NUMBERS, ColumnInference
from pmmcli.formats.tables.table import Table, split_names
from pmmcli.formats.tables.words import Words

log = logging.getLogger(__name__)
LIKE_A_DATE = 1e5  # rising whole numbers above this are no prices
LEAST_YEAR = 1000
MOST_PADDING = 50  # cells of the wide table for each row of the long one


class Wide(NamedTuple):
    """One row a period, oldest first, and one column an asset."""

    values: np.ndarray
    names: list[str] | None
    place: Place
    rows: Vector  # of the table, one for each period


def returns_in(table: Table, options: ReturnOptions) -> Returns:
    _require_periods_in_rows(table)
    casting = ColumnInference(table)
    casting.guess_rest()
    time_columns = _cast_labels(casting, options)
    times = periods.times_of(table, time_columns) if time_columns else None
    key = None if times is None or options.is_plain else _asset_column(casting, times.key)
    if times and key is not None:
        column, options = _value_column(casting, options, key)
        columns = [column]
        wide = _pivoted(table, times, key, column, options)
    else:
        names, options = _cast_assets(casting, options)
        columns = list(names)
        order = periods.oldest_first(table, times, options.prices) if times else slice(None)
        rows = np.arange(len(table.lines))[order]
        wide = Wide(
            table.numbers(columns)[order],
            list(names.values()) if table.has_header else None,
            lambda i, k: (table.place(columns[k]), int(table.lines[rows[i]])),
            rows,
        )
    if table.has_percent_signs(columns):
        options = replace(options, unit="fraction")  # the signs have already divided by 100
    assets = Returns(wide.values, wide.names).assets
    series = returns_of(wide.values, assets, options, wide.place)
    kept = [assets[k] for k in series.columns.tolist()]
    if key is None:
        for k in np.setdiff1d(np.arange(len(columns)), series.columns).tolist():
            casting.give(columns[k], "ignored", "missing values")
    else:
        casting.columns[key] = Column(table.name(key), "asset", "names the asset of each row", tuple(kept))
    labels = Names(_labels, [table.text(j) for j in time_columns], wide.rows[series.rows]) if time_columns else None
    keys = periods.dates_of(table, time_columns, wide.rows[series.rows])
    return Returns(
        series.values, kept if wide.names or len(kept) < len(assets) else None, casting.roles(), labels, keys
    )


def _require_periods_in_rows(table: Table) -> None:
    names = [name for name in table.names[1:] if name]
    if len(names) < 2 or table.options.is_plain or table.holds_dates(0) or not all(name[0].isdigit() for name in names):
        return
    if dates.looks_like_dates(Words.of(names)):
        cause = f"the header holds dates, such as {quoted(names[0])}, so each row looks like an asset"
        raise InputError(f"{cause}; transpose the table, since returns need one row a period")


def _labels(columns: list[Words], rows: Vector) -> list[str]:
    return [" ".join(column.word(i) for column in columns) for i in rows.tolist()]


def _cast_labels(casting: ColumnInference, options: ReturnOptions) -> list[int]:
    """Finds the columns of time, and returns them."""
    table = casting.table
    usable = casting.having(NUMBERS, "category", "time", "identifier")
    if len(usable) < 2:
        return []
    is_dated = bool(casting.having("time"))
    for j in usable:
        if casting.columns[j].role == "time" or _is_named_time(table, j, is_dated):
            casting.give(j, "time", "dates")
    first = usable[0]
    is_index = casting.columns[first].role == "identifier"
    is_large = abs(table.value[0, first]) > (LEAST_YEAR if is_index else LIKE_A_DATE)
    is_large |= table.is_count(first) and dates.keys_of_numbers(table.value[:, first]) is not None
    is_counter = not options.is_plain and casting.counts_rows(first)
    counts = table.is_count(first) and (is_index or is_large or is_counter or not options.prices)
    if casting.columns[first].role != "time" and (
        table.is_text[first] or (counts and not all(map(table.is_count, usable[1:])))
    ):
        is_time = not casting.having("time") and (options.is_plain or is_large or table.is_text[first])
        if is_time or not table.is_text[first]:
            casting.give(
                first, "time" if is_time else "identifier", "labels of periods" if is_time else "a row counter"
            )
    return casting.having("time")


def _is_named_time(table: Table, j: int, is_dated: bool) -> bool:
    """An asset may be named DAY."""
    name = table.names[j]
    if table.options.is_plain:
        return bool(vocabulary.TIME.fullmatch(name))
    if not vocabulary.is_time(name):
        return False
    if table.is_text[j] or (table.is_whole(j) and not (is_dated and name.isupper() and table.value[:, j].min() > 31)):
        return True
    values = table.value[:, j]
    return not is_dated and (dates.direction(values[~np.isnan(values)]) != 0 or not name.isupper())


def _cast_assets(casting: ColumnInference, options: ReturnOptions) -> tuple[dict[int, str], ReturnOptions]:
    """The name of each asset by its column, and the options with `prices` settled."""
    table = casting.table
    for j in casting.having("category"):
        if len(table.text(j).take(table.is_filled(j)).distinct()[0]) == 1 or j == table.first_column:
            casting.give(j, "ignored", "a label")
    candidates = casting.having(NUMBERS, "category")
    names = {j: table.name(j) for j in candidates}
    reason = "numbers"
    if not options.is_plain:
        names, options, reason = _one_field(casting, names, options)
    if options.columns:
        by_asset = {name.casefold(): j for j, name in names.items()}
        wanted = split_names(options.columns)
        chosen = [
            by_asset[name.casefold()] if name.casefold() in by_asset else table.find(name, "columns") for name in wanted
        ]
        for j in names.keys() - chosen:
            casting.give(j, "ignored", "not in columns")
        names = {j: names.get(j, table.name(j)) for j in chosen}
        reason = "named by columns"
    if not names:
        raise InputError("the table has no column of returns")
    for j in names:
        casting.give(j, "asset", reason)
    return names, options


def _one_field(
    casting: ColumnInference, names: dict[int, str], options: ReturnOptions
) -> tuple[dict[int, str], ReturnOptions, str]:
    """Of several fields for each asset, the closing price. LOW or OPEN among other tickers is a ticker."""
    found = fields.fields_of(names)
    ranks = {field.rank for field in found.values()}
    best = fields.best_rank(ranks, options.prices)
    has_volume = any("volume" in names[j].lower() for j in found)
    if best is None or not (has_volume or (len(ranks) > 1 and 2 * len(found) > len(names))):
        for j in found:
            if "volume" in names[j].lower():
                casting.give(j, "ignored", "a volume", "is left out, as a volume; to use it, name it in -p columns=...")
        return {j: name for j, name in names.items() if casting.columns[j].role != "ignored"}, options, "numbers"
    assets = {j: field.asset or names[j] for j, field in found.items() if field.rank == best}
    for j in names.keys() - assets:
        casting.give(j, "ignored", "another field")
    if not options.columns:
        used = listing((quoted(names[j]) for j in assets), 3)
        log.warning("of each asset's fields, only one is used (%s); choose another with -p columns=...", used)
    return assets, _settled(options, best != fields.RETURN), "its field"


def _settled(options: ReturnOptions, are_prices: bool) -> ReturnOptions:
    if options.prices or options.unit or not are_prices:
        return options
    log.warning("the columns are named as prices, and are read as such; if they are returns, give -p unit=fraction")
    return replace(options, prices=True)


def _asset_column(casting: ColumnInference, times: Vector) -> int | None:
    """In a long table dates recur, and one column tells their rows apart."""
    table = casting.table
    named = [
        j for j in casting.having(NUMBERS, "category", "identifier") if vocabulary.TICKER.fullmatch(table.names[j])
    ]
    named += [j for j in casting.having(NUMBERS) if vocabulary.IDENTIFIER.fullmatch(table.names[j])]
    candidates = [j for j in named + casting.having("category") if table.is_text[j] or table.is_whole(j)]
    if not candidates:
        return None
    distinct, period = np.unique(times, return_inverse=True)
    if len(distinct) == len(times):
        return None

    def merit(j: int) -> tuple[int, float]:
        """The most distinct pairs of date and asset, and then the fewest assets, since tickers change."""
        words, codes = table.text(j).distinct()
        return len(np.unique(period * len(words) + codes)), -len(words) + table.is_text[j] / 2

    best = max(candidates, key=merit)
    return best if merit(best)[0] > len(distinct) else None


def _value_column(casting: ColumnInference, options: ReturnOptions, key: int) -> tuple[int, ReturnOptions]:
    table = casting.table
    numeric = [j for j in casting.having(NUMBERS) if j != key]
    ranks = {j: field.rank for j, field in fields.fields_of({j: table.names[j] for j in numeric}).items()}
    best = fields.best_rank(set(ranks.values()), options.prices)
    named = [j for name in split_names(options.columns or "") for j in table.named(name) if j != key]
    choices = named or [j for j in ranks if ranks[j] == best] or numeric
    if len(choices) != 1:
        cause = f"this is a long table, with its assets in {table.place(key)}, but its values could be any of"
        raise InputError(f"{cause} {listing(quoted(table.name(j)) for j in choices)}; name one with -p columns=COLUMN")
    for j in casting.having(NUMBERS, "category", "identifier"):
        casting.give(j, "ignored", "another field")
    casting.give(choices[0], "value", "the return or price of each row")
    return choices[0], _settled(options, ranks.get(choices[0], fields.RETURN) != fields.RETURN)


def _pivoted(table: Table, times: dates.Times, key: int, column: int, options: ReturnOptions) -> Wide:
    names, assets = table.text(key).distinct()
    if not (is_whole := ~np.isnan(times.key) & (np.array(names) != "")[assets]).all():
        line = int(table.lines[is_whole.argmin()])
        raise InputError("this row of a long table lacks its asset, or a date that can be read", line=line)
    _, firsts, rows = np.unique(times.key, return_index=True, return_inverse=True)
    if not times.is_sure:
        first_line = table.lines[firsts[0]]
        log.warning("line %d is taken to have the first date; if it has not, write years in full and first", first_line)
    if len(firsts) * len(names) > MOST_PADDING * len(rows) + 10**6:
        raise InputError(f"few of the {len(names)} assets in {table.place(key)} share their dates; keep those that do")
    source = np.full((len(firsts), len(names)), -1)
    source[rows, assets] = np.arange(len(rows))
    if len(repeated := np.flatnonzero(source[rows, assets] != np.arange(len(rows)))):
        i = repeated[0]
        cause = f"{quoted(names[assets[i]])} has this date on line {table.lines[source[rows[i], assets[i]]]} too"
        raise InputError(f"{cause}; keep one row for each date and asset", line=int(table.lines[i]))
    if wanted := [name for name in split_names(options.columns or "") if not table.named(name)]:
        if unknown := [name for name in wanted if name not in names]:
            raise InputError(f"columns={quoted(unknown[0])} is no asset; {suggestion(unknown[0], names)}")
        source = source[:, [names.index(name) for name in wanted]]
        names = wanted

    def place(i: int, k: int) -> tuple[str, int]:
        row = source[i, k] if source[i, k] >= 0 else firsts[i]
        return f"{table.place(column)} for {quoted(names[k])} at this line's date", int(table.lines[row])

    return Wide(np.where(source >= 0, table.numbers([column])[source, 0], np.nan), names, place, firsts)
