"""Bare arrays, as parameters such as weights and bounds are given: .npy, a table, or a container with one member."""

from __future__ import annotations

import math

import numpy as np

from pmmcli.core.data import Labelled
from pmmcli.core.errors import InputError, blaming, listing
from pmmcli.formats.npy import decode_npy
from pmmcli.formats.source import CONTAINERS, Source
from pmmcli.formats.tables import vocabulary
from pmmcli.formats.tables.missing import complete
from pmmcli.formats.tables.opening import table_of
from pmmcli.formats.tables.options import TableOptions
from pmmcli.formats.tables.table import Table


def real_array(name: str, value: object) -> np.ndarray:
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    return array.astype(float, order="C", copy=False)


def read_npy(source: Source, most: float = math.inf) -> np.ndarray:
    with blaming(source.name):
        return real_array("the array", decode_npy(source.content, most))


def read_array(source: Source, most: float = math.inf) -> Labelled:
    """A finite array, and the names that a table gives to its rows or, if it has one row, to its columns."""
    labels = None
    with blaming(source.name):
        if source.format == "npy":
            array = read_npy(source, most)
        elif source.format in CONTAINERS:
            from pmmcli.formats import containers

            with containers.opened(source) as file:
                if len(file.names) != 1:
                    raise InputError(f"expected exactly one array, but it holds {listing(file.names) or 'none'}")
                array = real_array(file.names[0], file.get(file.names[0]))
        else:
            array, labels = _from_table(table_of(source, TableOptions(sentinels=False)))
        if not np.isfinite(array).all():
            raise InputError(f"the entry {np.argwhere(~np.isfinite(array))[0].tolist()} is not a finite number")
    return Labelled(array, labels, source.name)


def _from_table(table: Table) -> tuple[np.ndarray, list[str] | None]:
    is_index = (
        len(table.names) > 2
        and table.has_header
        and vocabulary.PLAIN_INDEX.fullmatch(table.names[0])
        and table.is_count(0)
    )
    label = _label_column(table)
    columns = [
        j
        for j, name in enumerate(table.names)
        if (name or table.kind[:, j].any())
        and not (j == label or (j == 0 and is_index))
        and not (table.is_text[j] and vocabulary.REMARK.fullmatch(name))
    ]
    array = table.numbers(columns)
    complete(array, table.options, lambda i, k: (table.place(columns[k]), int(table.lines[i])))
    if label is not None and len(columns) == 1:
        return array, table.labels(label)  # NA may be a ticker
    return array, [table.names[j] for j in columns] if len(array) == 1 and table.has_header else None


def _label_column(table: Table) -> int | None:
    """The first that holds text or, of two columns, is named like a ticker or has distinct whole numbers.

    A column of remarks is none."""
    for j, name in enumerate(table.names):
        is_ticker = len(table.names) == 2 and (vocabulary.TICKER.fullmatch(name) or (j == 0 and _are_keys(table)))
        is_text = table.is_text[j] and (j == 0 or (len(table.names) <= 3 and not vocabulary.REMARK.fullmatch(name)))
        if is_ticker or is_text:
            return j
    return None


def _are_keys(table: Table) -> bool:
    """Of the first column. Two assets may have their numbers in one row."""
    is_named_key = vocabulary.IDENTIFIER.fullmatch(table.names[0]) or vocabulary.ROW_NUMBER.fullmatch(table.names[0])
    is_long = len(table.lines) > 2 or (table.has_header and is_named_key)
    return bool(is_long and table.is_distinct(0) and not vocabulary.TICKER.fullmatch(table.names[1]))
