"""A sheet of an Excel or OpenDocument workbook as CSV, whose lines are the sheet's rows."""

from __future__ import annotations

import csv
import io
import logging
import re
import zipfile
from typing import Any

from pmmcli.core.errors import InputError, extra, listing, quoted

log = logging.getLogger(__name__)
MAX_CELLS = 2 * 10**7  # from A1 to the last that is used
MAX_UNPACKED = 10**9  # bytes
LETTERS = 26


def sheet_as_text(content: bytes, wanted: str | None) -> bytes:
    calamine = extra("python_calamine", "workbooks", "tables")
    try:
        _require_small(content)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        rows = _chosen(book, wanted)
    except (InputError, MemoryError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        cause = f"cannot read this workbook; it may be damaged, cut short or protected by a password ({error})"
        raise InputError(cause) from None
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([*map(_cell, row)] for row in rows)
    return text.getvalue().encode(errors="replace")


def _chosen(book: Any, wanted: str | None) -> list[list[Any]]:
    names = book.sheet_names
    known = listing(map(quoted, names), 20)
    if wanted is not None:
        found = [k for k, name in enumerate(names) if name.casefold() == wanted.casefold()]
        found = found or [k for k in range(len(names)) if wanted == str(k + 1)]
        if not found:
            raise InputError(f"sheet={quoted(wanted)} is not a sheet; choose from {known}")
        return _rows(book, found[0])
    shown = [k for k, sheet in enumerate(book.sheets_metadata) if str(sheet.visible).endswith(".Visible")]
    for k in shown:
        rows = _rows(book, k)
        if k == shown[-1] or sum(any(isinstance(cell, int | float) for cell in row) for row in rows) > 1:
            if len(names) > 1:
                log.warning("reading the sheet %s; pick another with -p sheet=NAME: %s", quoted(names[k]), known)
            return rows
    raise InputError(f"all its sheets are hidden; pick one with -p sheet=NAME: {known}")


def _rows(book: Any, number: int) -> list[list[Any]]:
    sheet = book.get_sheet_by_index(number)
    _require_few_cells(*(1 + last for last in sheet.end or (0, 0)))
    return sheet.to_python(skip_empty_area=False)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return " ".join(value.replace("\u2212", "-").replace("\0", "").split())
    return repr(value).removesuffix(".0") if isinstance(value, float) else value


def _require_small(content: bytes) -> None:
    """The library holds the whole rectangle of a sheet, so one stray cell far away could fill the memory."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
            raise InputError(f"it unpacks to over {MAX_UNPACKED // 10**6} MB, the limit; save the sheet as CSV")
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]*\.xml", name):
                cells = re.findall(rb' r="([A-Z]{2,3})\d+"[^>/]*>', xml := archive.read(name))
                letters = max(set(cells), key=lambda word: (len(word), word), default=b"A")
                width = sum(LETTERS**k * (letter - ord("A") + 1) for k, letter in enumerate(letters[::-1]))
                last = re.match(rb'<row [^>]*?r="(\d+)"', xml[xml.rfind(b"<row ", 0, xml.rfind(b"</c>")) :])
                _require_few_cells(int(last[1]) if last else 1, width)


def _require_few_cells(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        cause = f"a sheet spans {rows} rows and {columns} columns, past the limit of {MAX_CELLS} cells"
        raise InputError(f"{cause}; delete stray cells, or save it as CSV")
