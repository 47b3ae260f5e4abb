"""A table of scenarios: a header of parameters, and a row of their values for each."""

from __future__ import annotations

import logging
import re
from collections import Counter
from typing import NamedTuple

from pmmcli.core.errors import InputError, blaming, listing, quoted
from pmmcli.formats.source import Source
from pmmcli.formats.tables import cells
from pmmcli.formats.tables.opening import table_of
from pmmcli.formats.tables.options import TableOptions

log = logging.getLogger(__name__)
TOTALS = ("total", "totals", "sum", "grand total")
BLANKS = ("", "na", "n/a", "nan", "<na>")
DECIMAL = re.compile(r"[-+]?\d+([.,])\d+(?:e[-+]?\d+)?x?", re.IGNORECASE)
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # the mark may be that of thousands


class Scenario(NamedTuple):
    name: str
    line: int
    values: dict[str, str]  # without the empty cells


def read(path: str) -> list[Scenario]:
    """The column `name`, or else a first one without a title, or else the row's number, names a scenario."""
    source = Source(path)
    with blaming(source.name):
        rows = [(line, row) for line, row in _rows(source) if any(row)]
        rows = [(line, row) for line, row in rows if not (row[0].startswith("#") and not any(row[1:]))]
        if len(rows) < 2:
            raise InputError("expected a header of parameters, and then a row for each scenario")
        (first, header), *rows = rows
        header = ["name" if title.lower() == "name" else title for title in header]
        header[0] = header[0] or ("index" if "name" in header else "name")
        if twice := _repeated(header):
            raise InputError(f"the column {quoted(twice)} is repeated", line=first)
        scenarios = [_scenario(header, row, line, number) for number, (line, row) in enumerate(rows, 1)]
        if twice := _repeated([scenario.name for scenario in scenarios]):
            line = max(scenario.line for scenario in scenarios if scenario.name == twice)
            raise InputError(f"the name {quoted(twice)} is repeated; give each scenario its own", line=line)
        if scenarios[-1].name.lower() in TOTALS:
            raise InputError("the last row looks like a total; remove it, or rename it", line=scenarios[-1].line)
    if words := {cell for _, row in rows for cell in row[1:] if cell and cell.lower() in BLANKS}:
        log.warning("%s: a cell with %s keeps the default, as an empty one does", source.name, listing(sorted(words)))
    return scenarios


def _scenario(header: list[str], row: list[str], line: int, number: int) -> Scenario:
    if any(cell for k, cell in enumerate(row) if k >= len(header) or not header[k]):
        raise InputError("a cell has no title; quote any cell that holds the delimiter", line=line)
    values = dict(zip(header, row))
    name = values.pop("name", "") or str(number)
    values.pop("index", None)
    return Scenario(name, line, {title: cell for title, cell in values.items() if cell.lower() not in BLANKS})


def _repeated(names: list[str]) -> str | None:
    return next((name for name, count in Counter(names).items() if name and count > 1), None)


def _rows(source: Source) -> list[tuple[int, list[str]]]:
    if source.format == "parquet":
        table = table_of(source, TableOptions())
        return list(enumerate([table.names, *map(list, zip(*map(table.labels, range(len(table.names)))))]))
    if source.format == "workbook":
        from pmmcli.formats.tables.workbook import sheet_as_text

        found = cells.split(sheet_as_text(source.content, None), ",")
    else:
        found = cells.split(source.text, None if re.search(rb"[,;\t|]", source.text) else ",")
    rows = [(int(found.line[k]), [cell.strip() for cell in found.words(k)]) for k in range(len(found.start) - 1)]
    return rows if found.delimiter == "," else _with_decimal_points(rows, found.delimiter)


def _with_decimal_points(rows: list[tuple[int, list[str]]], delimiter: str) -> list[tuple[int, list[str]]]:
    """The mark in 1,250 is a decimal one if another number shows that. Among tabs, a point is one by default."""
    numbers = (DECIMAL.fullmatch(cell) for _, row in rows for cell in row if not GROUPED.fullmatch(cell))
    marks = {number[1] for number in numbers if number} or ({"."} if delimiter != ";" else set())
    for line, row in rows:
        for k, cell in enumerate(row):
            if (number := DECIMAL.fullmatch(cell)) and GROUPED.fullmatch(cell) and marks != {number[1]}:
                cause = f"{quoted(cell)} may have decimals or thousands"
                raise InputError(f"{cause}; leave out the mark of thousands, or add a decimal", line=line)
            row[k] = cell.replace(",", ".") if number else cell
    return rows
