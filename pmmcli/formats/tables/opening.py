"""The table of a file, whether that is delimited text, a workbook or Parquet."""

from __future__ import annotations

from dataclasses import replace

from pmmcli.formats.source import Source
from pmmcli.formats.tables.options import TableOptions
from pmmcli.formats.tables.table import Table

TABLE_FORMATS = ("csv", "workbook", "parquet")


def table_of(source: Source, options: TableOptions) -> Table:
    if source.format == "workbook":
        from pmmcli.formats.tables.workbook import sheet_as_text

        return replace(
            Table.of_text(sheet_as_text(source.content, options.sheet), options, ","), has_typed_numbers=True
        )
    if source.format == "parquet":
        from pmmcli.formats.tables.parquet import named_columns

        return Table.of_columns(*named_columns(source.content), options)
    return Table.of_text(source.text, options)
