"""Asset returns, one row a period and one column an asset, from a table, HDF5, MAT or .npy."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmmcli.core.arrays import as_matrix, as_reals
from pmmcli.core.data import Returns
from pmmcli.core.errors import InputError, listing
from pmmcli.core.options import FLAG, choice, option
from pmmcli.formats import memory
from pmmcli.formats.arrays import read_npy, real_array
from pmmcli.formats.source import Source
from pmmcli.formats.tables import dates
from pmmcli.formats.tables.table import Table, TableOptions, complete

log = logging.getLogger(__name__)
Place = Callable[[int, int], tuple[str, int | None]]


@dataclass(frozen=True)
class ReturnOptions(TableOptions):
    prices: bool = option(False, FLAG, "The file holds prices; each return is then p[t] / p[t-1] - 1.")
    unit: str | None = option(None, choice("fraction", "percent"), "Of the file's returns. Default: fraction.")


OPTIONS = ReturnOptions


def read(source: Source, options: ReturnOptions, follow_links: bool = False) -> Returns:
    if source.format == "csv":
        return _from_table(Table.of_text(source.text, options), options)
    values, names = (read_npy(source), None) if source.format == "npy" else _from_container(source, follow_links)
    return _from_array(values, names, options)


def convert(data: Any, options: ReturnOptions) -> Returns:
    """From an array or a DataFrame, whose index may hold the dates."""
    if isinstance(data, Returns):
        return data
    if not memory.is_frame(data):
        return _from_array(as_reals("returns", data).copy(), None, options)
    names, columns = memory.frame_columns(data)
    if (index := np.asarray(getattr(data, "index", ()))).dtype.kind in "MO":
        names.insert(0, "date")
        columns.insert(0, index)
    return _from_table(Table.of_columns(names, columns, options), options)


def _from_array(values: np.ndarray, names: list[str] | None, options: ReturnOptions) -> Returns:
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or not values.size or (names and len(names) != values.shape[1]):
        raise InputError(
            f"returns need one row a period, and one column and name an asset; the shape is {values.shape}"
        )
    return _cleaned(values, names, options, lambda i, j: (f"row {i + 1}, column {j + 1}", None), 1)


def _from_container(source: Source, follow_links: bool) -> tuple[np.ndarray, list[str] | None]:
    from pmmcli.formats import containers

    if source.format not in ("hdf5", "mat"):
        raise InputError(f"this is {source.format.upper()}, but the model needs returns as CSV or HDF5")
    with containers.opened(source, follow_links) as file:
        labels = next((name for name in ("names", "assets") if name in file.names), "")
        others = [name for name in file.names if name not in (labels, "dates")]
        found = [name for name in ("returns", "prices", "R", "X") if name in others] or others
        if not found or (found is others and len(others) > 1):
            raise InputError(f"expected a member named returns, but it holds {listing(file.names) or 'nothing'}")
        return real_array(found[0], file.get(found[0])), file.texts(labels)


def _from_table(table: Table, options: ReturnOptions) -> Returns:
    columns = table.columns
    labels = []
    if len(columns) > 1:
        labels = [
            j for j in columns if table.is_dates(j) or (table.has_header and dates.NAMES.fullmatch(table.names[j]))
        ]
        first = columns[0]
        counts = table.is_count(first) and (
            table.is_index(first) or not options.prices or abs(table.value[0, first]) > 1e5
        )
        if first not in labels and (table.is_text(first) or (counts and not all(map(table.is_count, columns[1:])))):
            log.info("%s labels the periods, and is not an asset", table.place(first))
            labels.append(first)
    if not (columns := [j for j in columns if j not in labels]):
        raise InputError("the table has no column of returns")
    order = dates.direction(table.words(labels[0])) if len(labels) == 1 else 1
    if options.prices and not order:
        log.warning("the order of the dates is not clear; the prices are taken as oldest first")
    if table.has_percent_signs(columns):
        options = replace(options, unit="fraction")  # the signs have already divided by 100
    names = [table.name(j) for j in columns] if table.has_header else None
    return _cleaned(
        table.numbers(columns), names, options, lambda i, k: (table.place(columns[k]), int(table.lines[i])), order or 1
    )


def _cleaned(values: np.ndarray, names: list[str] | None, options: ReturnOptions, place: Place, order: int) -> Returns:
    rows, columns = complete(values, options, place)
    if len(columns) < values.shape[1]:
        names = [names[j] if names else f"asset{j + 1}" for j in columns]
    if (len(rows), len(columns)) != values.shape:
        values = values[np.ix_(rows, columns)]
    if options.prices and (values <= 0).any():
        i, k = np.argwhere(values <= 0)[0]
        where, line = place(rows[i], columns[k])
        raise InputError(f"the price {values[i, k]:g} in {where} is not positive; are these returns?", line=line)
    if order < 0:
        log.info("the dates fall, so the rows are reversed")
        values = values[::-1]
    if options.prices:
        values = values[1:] / values[:-1] - 1
    elif options.unit == "percent":
        values = values / 100
    elif values.min() > 0 and np.median(values) > 0.5:
        log.warning("all values are positive and large, like prices; if they are, give -p prices=true")
    elif options.unit is None and (values.min() < -1 or np.median(abs(values)) > 0.2):
        log.warning("the returns look like percents; give -p unit=percent, or -p unit=fraction if they are not")
    if not len(values):
        raise InputError("one price gives no return; at least two periods are needed")
    return Returns(as_matrix("returns", values), names)
