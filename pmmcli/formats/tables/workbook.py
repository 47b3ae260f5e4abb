"""A sheet of an Excel or OpenDocument workbook as CSV, whose lines are the sheet's rows."""

from __future__ import annotations

import csv
import io
import logging
import warnings
import zipfile
from collections.abc import Callable
from datetime import timedelta
from typing import Any

from pmmcli.core.errors import InputError, extra, listing, quoted
from pmmcli.formats.tables.sheet_xml import Excel, Notes, cell_name, notes_of_ods, require_few_cells

log = logging.getLogger(__name__)
MAX_UNPACKED = 10**9  # bytes

Rows = list[list[Any]]


def sheet_as_text(content: bytes, wanted: str | None) -> bytes:
    calamine = extra("python_calamine", "workbooks", "tables")
    try:
        notes_of = _notes_reader(content)
        rows = _chosen(calamine.CalamineWorkbook.from_filelike(io.BytesIO(content)), wanted, notes_of)
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        cause = f"cannot read this workbook; it may be damaged, cut short or protected by a password ({error})"
        raise InputError(cause) from None
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([*map(_cell, row)] for row in rows)
    return text.getvalue().encode(errors="replace")


def _notes_reader(content: bytes) -> Callable[[str], Notes]:
    """Gives the notes on a sheet by its name. The binary formats have none."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return lambda name: Notes()
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
        raise InputError(f"it unpacks to over {MAX_UNPACKED // 10**6} MB, the limit; save the sheet as CSV")
    if "content.xml" in archive.namelist():
        sheets = notes_of_ods(archive)
        return lambda name: sheets.get(name, Notes())
    book = Excel(archive)

    def notes_of(name: str) -> Notes:
        """Some programs store 0 for every formula, and ask the next one to calculate."""
        notes = book.notes(name)
        if notes.has_results or not book.asks_for_calculation:
            notes.formulas = {cell: value for cell, value in notes.formulas.items() if not value}
        return notes

    return notes_of


def _chosen(book: Any, wanted: str | None, notes_of: Callable[[str], Notes]) -> Rows:
    names = book.sheet_names
    known = listing(map(quoted, names), 20)
    if wanted is None:
        candidates = [k for k, sheet in enumerate(book.sheets_metadata) if str(sheet.visible).endswith(".Visible")]
    else:
        candidates = [k for k, name in enumerate(names) if name.casefold() == wanted.casefold()][:1]
        candidates = candidates or [k for k in range(len(names)) if wanted == str(k + 1)]
    for k in candidates:
        notes = notes_of(names[k])
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of merges, which the notes give
            sheet = book.get_sheet_by_index(k)
        require_few_cells(*(1 + last for last in sheet.end or (0, 0)))
        rows = sheet.to_python(skip_empty_area=False)
        if k == candidates[-1] or sum(map(_has_number, rows)) > 1:
            if len(names) > 1 and wanted is None:
                log.warning("reading the sheet %s; pick another with -p sheet=NAME: %s", quoted(names[k]), known)
            return _amended(rows, notes)
    if wanted is not None:
        raise InputError(f"sheet={quoted(wanted)} is not a sheet; choose from {known}")
    raise InputError(f"all its sheets are hidden; pick one with -p sheet=NAME: {known}")


def _amended(rows: Rows, notes: Notes) -> Rows:
    """An error is a missing value, and a merged cell among the data holds for all its rows."""
    width = max(notes.columns, *map(len, rows[:1]), 0)
    rows = [row + [""] * (width - len(row)) for row in rows] + [[""] * width for _ in range(notes.rows - len(rows))]
    for (i, j), value in (notes.errors | dict.fromkeys(notes.formulas, "")).items():
        if i < len(rows) and j < width:
            rows[i][j] = value
    if notes.formulas:
        cells = listing(map(cell_name, notes.formulas), 3)
        log.warning("the formulas in %s were never calculated, so they are empty; save it from a spreadsheet", cells)
    for (i, j), (last, _) in notes.merges:
        if last > i and i < len(rows) and j < width and _has_number(rows[i]):
            for row in rows[i + 1 : last + 1]:
                row[j] = rows[i][j]
    return rows


def _has_number(row: list[Any]) -> bool:
    return any(isinstance(cell, int | float) for cell in row)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return " ".join(value.replace("\u2212", "-").replace("\0", "").split())
    if isinstance(value, timedelta):  # in days, as the sheet itself holds it
        value /= timedelta(days=1)
    return repr(value).removesuffix(".0") if isinstance(value, float) else value
