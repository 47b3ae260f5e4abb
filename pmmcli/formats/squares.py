"""Square matrices whose rows and columns have the same names, such as a covariance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pmmcli.core.arrays import as_reals
from pmmcli.core.data import Labelled
from pmmcli.core.errors import InputError, listing, quoted
from pmmcli.core.matching import count_rows, places_of
from pmmcli.formats import memory
from pmmcli.formats.arrays import read_array
from pmmcli.formats.source import Source
from pmmcli.formats.tables import vocabulary
from pmmcli.formats.tables.missing import complete
from pmmcli.formats.tables.opening import TABLE_FORMATS, table_of
from pmmcli.formats.tables.options import TableOptions


def read(source: Source) -> Labelled:
    """A table may name its columns in a header, and its rows in a column."""
    if source.format not in TABLE_FORMATS:
        return _square(read_array(source).values, None, None, source.name)
    table = table_of(source, TableOptions(sentinels=False))
    columns = [j for j, name in enumerate(table.names) if name or table.kind[:, j].any()]
    rows = None
    if len(columns) > len(table.lines):
        label = next((j for j in columns if table.is_text[j]), columns[0])
        rows = table.labels(label)
        columns = [j for j in columns if j != label and not vocabulary.REMARK.fullmatch(table.names[j])]
    values = table.numbers(columns)
    complete(values, table.options, lambda i, k: (table.place(columns[k]), int(table.lines[i])))
    return _square(values, rows, [table.names[j] for j in columns] if table.has_header else None, source.name)


def convert(name: str, value: Any) -> Labelled:
    columns = memory.frame_columns(value)[0] if memory.is_frame(value) else None
    return _square(as_reals(name, value), memory.index_of(value), columns, None)


def _square(values: np.ndarray, rows: Sequence[str] | None, columns: list[str] | None, source: str | None) -> Labelled:
    """With the rows in the order of the columns."""
    if values.ndim != 2 or values.shape[0] != values.shape[1] or not values.size:
        raise InputError(f"expected a square matrix, but its shape is {values.shape}")
    if not np.isfinite(values).all():
        raise InputError(f"the entry {np.argwhere(~np.isfinite(values))[0].tolist()} is not a finite number")
    named = [list(names) for names in (columns, rows) if names and not count_rows(names)]
    if named and len(set(named[0])) < len(values):
        raise InputError(f"a name stands twice among {listing(map(quoted, named[0]))}; keep one")
    if len(named) == 2:
        places = places_of(*named)
        if absent := [name for name, place in zip(named[0], places) if place is None]:
            raise InputError(f"the rows must have the names of the columns, but lack {listing(map(quoted, absent))}")
        values = values[np.array(places)]
    return Labelled(values, named[0] if named else None, source)
