"""Which groups each asset is in: a table with the assets in one column, a dict, a Series or a DataFrame."""

from __future__ import annotations

import csv
from typing import Any

from pmmcli.core.data import Groups
from pmmcli.core.errors import InputError
from pmmcli.core.matching import count_rows
from pmmcli.core.options import is_array
from pmmcli.formats import memory
from pmmcli.formats.source import Source
from pmmcli.formats.tables.opening import table_of
from pmmcli.formats.tables.options import TableOptions

DELIMITERS = "\t;,| "


def read(source: Source) -> Groups:
    if source.format == "parquet":
        table = table_of(source, TableOptions())
        columns = [table.labels(j) for j in range(len(table.names))]
        return Groups([(asset, labels) for asset, *labels in [table.names, *zip(*columns)]], source.name)
    if source.format == "workbook":
        from pmmcli.formats.tables.workbook import sheet_as_text

        text = sheet_as_text(source.content, None)
    else:
        text = source.text
    lines = [line for line in text.decode().split("\n") if line.strip() and not line.startswith(("#", "sep="))]
    delimiter = next((mark for mark in DELIMITERS if 2 * sum(mark in line for line in lines) > len(lines)), ",")
    try:
        rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)]
    except csv.Error as error:
        raise InputError(f"cannot read this table: {error}") from None
    rows = [row for row in rows if sum(map(bool, row)) > 1]
    if not rows:
        raise InputError("expected a table with a name and then its groups in each row")
    return Groups([(asset, labels) for asset, *labels in rows], source.name)


def convert(data: Any) -> Groups:
    """A dict may also go from each group to the list of its assets."""
    if memory.is_frame(data):
        has_names = data.shape[1] == 1 or not count_rows(memory.index_of(data) or [])
        rows = (data.reset_index() if has_names else data).astype(object).fillna("").to_numpy().tolist()
        return Groups([(str(asset), [*map(str, labels)]) for asset, *labels in rows])
    if not hasattr(data, "items"):
        raise InputError("groups must be a file, a dict, a Series or a DataFrame", key="groups")
    pairs = [
        pair
        for key, value in data.items()
        for pair in ([(member, key) for member in value] if is_array(value) else [(key, value)])
    ]
    return Groups([(str(asset), [str(group)]) for asset, group in pairs])
