"""What the XML of a sheet says and the workbook library does not: its true size, merges, errors and formulas.

The library holds the whole rectangle of a sheet, and a copy of a shared text for each cell, so sizes come first.
"""

from __future__ import annotations

import posixpath
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from xml.parsers import expat

from pmmcli.core.errors import InputError

MAX_CELLS = 2 * 10**7  # from A1 to the last that is used
MAX_LETTERS = 5 * 10**8  # in all cells together
LETTERS = 26
REFERENCE = re.compile(r"\$?([A-Za-z]{1,3})\$?(\d{1,10})")

Cell = tuple[int, int]  # its row and its column, from 0
Attributes = dict[str, str]


@dataclass
class Notes:
    rows: int = 0
    columns: int = 0
    letters: int = 0
    merges: list[tuple[Cell, Cell]] = field(default_factory=list)  # the first and the last cell of each
    errors: dict[Cell, str] = field(default_factory=dict)
    formulas: dict[Cell, str] = field(default_factory=dict)  # those whose stored value is empty or 0
    has_results: bool = False  # whether any other formula has a value

    def use(self, rows: int, columns: int, letters: int = 0) -> None:
        self.rows = max(self.rows, rows)
        self.columns = max(self.columns, columns)
        self.letters += letters
        require_few_cells(self.rows, self.columns)
        if self.letters > MAX_LETTERS:
            raise InputError(f"a sheet's texts pass the limit of {MAX_LETTERS} letters in all; save it as CSV")


def require_few_cells(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        cause = f"a sheet spans {rows} rows and {columns} columns, past the limit of {MAX_CELLS} cells"
        raise InputError(f"{cause}; delete stray cells, or save it as CSV")


class Excel:
    """The sheets of an .xlsx file, each read when it is asked for."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._members = {name.casefold(): name for name in archive.namelist()}
        links = {link.get("Id"): link.get("Target", "") for link in self._elements("xl/_rels/workbook.xml.rels")}
        book = self._elements("xl/workbook.xml")
        self.asks_for_calculation = any(element.get("fullCalcOnLoad") in ("1", "true") for element in book)
        self._paths = {
            sheet["name"]: posixpath.normpath(posixpath.join("xl", links.get(sheet["id"], ""))).lstrip("/")
            for sheet in book
            if "name" in sheet and "id" in sheet
        }
        self._lengths: list[int] = []  # of the shared texts
        self._walk("xl/sharedStrings.xml", lambda tag, _: self._lengths.extend([0] * (tag == "si")), self._add_shared)

    def notes(self, sheet: str) -> Notes:
        notes = Notes()
        row = column = -1
        kind = ""
        has_formula = False

        def start(tag: str, attributes: Attributes) -> None:
            nonlocal row, column, kind, has_formula
            if tag == "c":
                row, column = _cell(attributes["r"]) if "r" in attributes else (row, column + 1)
                kind = attributes.get("t", "")
                has_formula = False
            elif tag == "row":
                row, column = int(attributes.get("r", row + 2)) - 1, -1
            elif tag == "f":
                has_formula = True
                notes.use(row + 1, column + 1)
                notes.formulas |= {} if kind == "str" else {(row, column): ""}
            elif tag == "mergeCell" and ":" in attributes.get("ref", ""):
                first, last = map(_cell, attributes["ref"].split(":"))
                notes.merges.append((first, last))

        def end(tag: str, text: str) -> None:
            if tag not in ("v", "t") or not text:
                return
            is_shared = kind == "s" and text.isdecimal() and int(text) < len(self._lengths)
            notes.use(row + 1, column + 1, self._lengths[int(text)] if is_shared else len(text))
            if kind == "e":
                notes.errors[row, column] = text
            if has_formula and text == "0":
                notes.formulas[row, column] = text
            elif has_formula:
                notes.has_results = True
                notes.formulas.pop((row, column), None)

        self._walk(self._paths.get(sheet, ""), start, end)
        return notes

    def _add_shared(self, tag: str, text: str) -> None:
        if tag == "t" and self._lengths:
            self._lengths[-1] += len(text)

    def _elements(self, path: str) -> list[Attributes]:
        found: list[Attributes] = []
        self._walk(path, lambda _, attributes: found.append(_local(attributes)), lambda *_: None)
        return found

    def _walk(self, path: str, start: Callable[[str, Attributes], None], end: Callable[[str, str], None]) -> None:
        if name := self._members.get(path.casefold()):
            _walk(self._archive, name, start, end)


def notes_of_ods(archive: zipfile.ZipFile) -> dict[str, Notes]:
    """By the name of each sheet. The library reads them all at once."""
    sheets: dict[str, Notes] = {}
    notes = Notes()
    row = column = 0
    height = width = 1

    def start(tag: str, given: Attributes) -> None:
        nonlocal notes, row, column, height, width
        attributes = _local(given) if tag.startswith(("table", "covered")) else given
        if tag == "table":
            notes = sheets[attributes.get("name", "")] = Notes()
            row = 0
        elif tag == "table-row":
            column = 0
            height = int(attributes.get("number-rows-repeated", 1))
        elif tag in ("table-cell", "covered-table-cell"):
            width = int(attributes.get("number-columns-repeated", 1))
            if "value-type" in attributes:
                notes.use(row + height, column + width, height * width * len(attributes.get("string-value", "")))
            elif "formula" in attributes:
                notes.formulas[row, column] = ""
            if (spanned := int(attributes.get("number-rows-spanned", 1))) > 1:
                last = row + spanned - 1, column + int(attributes.get("number-columns-spanned", 1)) - 1
                notes.merges.append(((row, column), last))
        elif tag == "s":  # so many spaces
            notes.use(0, 0, height * width * int(_local(given).get("c", 1)))

    def end(tag: str, text: str) -> None:
        nonlocal row, column
        notes.use(0, 0, height * width * len(text.strip()))
        row += height * (tag == "table-row")
        column += width * (tag in ("table-cell", "covered-table-cell"))

    _walk(archive, "content.xml", start, end)
    return sheets


def cell_name(cell: Cell) -> str:
    row, column = cell
    letters = ""
    while column >= 0:
        letters = chr(ord("A") + column % LETTERS) + letters
        column = column // LETTERS - 1
    return f"{letters}{row + 1}"


def _cell(reference: str) -> Cell:
    if not (found := REFERENCE.fullmatch(reference)):
        raise ValueError(f"a cell has the reference {reference[:20]!r}")
    column = 0
    for letter in found[1].upper():
        column = LETTERS * column + ord(letter) - ord("A") + 1
    return int(found[2]) - 1, column - 1


def _local(attributes: Attributes) -> Attributes:
    return {name.rpartition(":")[2]: value for name, value in attributes.items()}


def _walk(
    archive: zipfile.ZipFile, name: str, start: Callable[[str, Attributes], None], end: Callable[[str, str], None]
) -> None:
    """Tags come without their prefixes, and `end` gets the text since the element before."""
    pieces: list[str] = []

    def close(tag: str) -> None:
        end(tag.rpartition(":")[2], "".join(pieces))
        pieces.clear()

    def begin(tag: str, attributes: Attributes) -> None:
        if "".join(pieces).isspace():
            pieces.clear()
        start(tag.rpartition(":")[2], attributes)

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = begin
    parser.EndElementHandler = close
    parser.CharacterDataHandler = pieces.append
    with archive.open(name) as file:
        parser.ParseFile(file)
