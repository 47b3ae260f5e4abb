"""One table of a delimited file, with its columns' names, its decimal mark settled and its missing values found."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import InputError, listing, quoted
from pmmcli.core.options import FLAG, choice, option
from pmmcli.core.options import TEXT as NAME
from pmmcli.formats.tables import dates
from pmmcli.formats.tables.cells import AMBIGUOUS, COMMA, DOT, EMPTY, NUMBER, PERCENT, TEXT, split, typed
from pmmcli.formats.tables.layout import Block, Layout

log = logging.getLogger(__name__)
SENTINELS = (-99.99, -999.0, -999.99, -9999.0, -99999.0)
NEAR_SENTINEL = 0.8  # a column with other values beyond this share of a code may really hold that value
FILL_FROM = 1e15
FILL_GAP = 1e8  # over every other value of its column
REMARKS = re.compile(r"(?i)(remark|note|comment|memo|description)s?")
INDEX_NAMES = ("", "unnamed: 0", "index", "id", "#", "row")


@dataclass(frozen=True)
class TableOptions:
    missing: str = option("error", choice("error", "drop-rows", "drop-columns"), "What to do about missing values.")
    sentinels: bool = option(True, FLAG, "Take -999, 1e36 and the like for missing, when far from the rest.")
    ignore: str | None = option(None, NAME, "Columns to leave out, by name or number, separated by commas.")
    table: str | None = option(None, NAME, "Which table of the file, by number or by words of its title. Default: 1.")
    header: bool | None = option(None, FLAG, "Whether a table starts with names. Default: as it looks.")
    decimal: str | None = option(None, choice("point", "comma"), "The decimal mark, where 1,234 is ambiguous.")


class Table:
    """`kind` and `value` have one entry a cell. `word` gives a cell's text, by its row and its column."""

    def __init__(
        self,
        names: list[str] | None,
        kind: np.ndarray,
        value: np.ndarray,
        word: Callable[[int, int], str],
        lines: Vector,
        options: TableOptions,
        delimiter: str = "",
    ) -> None:
        self.has_header = names is not None
        self.names = names or [""] * kind.shape[1]
        self.kind = kind
        self.value = value
        self.word = word
        self.lines = lines
        self.options = options
        self.delimiter = delimiter
        ignored = (
            [find_column(self.names, name, "ignore") for name in options.ignore.split(",")] if options.ignore else []
        )
        columns = [j for j, name in enumerate(self.names) if (name or kind[:, j].any()) and j not in ignored]
        remarks = [j for j in columns if REMARKS.fullmatch(self.names[j]) and self.is_text(j)]
        for j in remarks:
            log.warning("%s holds remarks, and is not used as numbers", self.place(j))
        self.columns = [j for j in columns if j not in remarks]

    @classmethod
    def of_text(cls, text: bytes, options: TableOptions) -> Table:
        cells = split(text)
        block = _pick(Layout(cells).blocks(options.header), options.table)
        lines = cells.line[block.rows]
        first = cells.start[block.rows]
        sizes = np.diff(cells.start)[block.rows]
        if len(sizes) * sizes.max() > 4 * sizes.sum() + 10**6:
            raise InputError("this line has far more cells than the others", line=int(lines[sizes.argmax()]))
        present = np.arange(sizes.max()) < sizes[:, None]
        places = np.where(present, first[:, None] + np.arange(sizes.max()), 0)
        parts = np.where(present, cells.kind[places], EMPTY), cells.value[places], lambda i, j: cells.word(first[i] + j)
        names = None
        if block.header is not None:
            unnamed = cls(None, *parts, lines, TableOptions(), cells.delimiter)
            names = unnamed._names(cells.words(block.header), sizes)
        return cls(names, *parts, lines, options, cells.delimiter)

    @classmethod
    def of_columns(cls, names: list[str], columns: list[Vector], options: TableOptions) -> Table:
        """Its lines are the rows, counted from 1."""
        if not (columns and len(columns[0])):
            raise InputError("the table is empty")
        kind = np.empty((len(columns[0]), len(columns)), np.uint8)
        value = np.empty(kind.shape)
        for j, column in enumerate(columns):
            kind[:, j], value[:, j] = typed(column)
        return cls(names, kind, value, lambda i, j: str(columns[j][i]), 1 + np.arange(len(kind)), options)

    def _names(self, names: list[str], sizes: Vector) -> list[str]:
        names = [" ".join(name.split()) for name in names]
        names[0] = names[0].removeprefix("# ") if names[0] != "#" or self.delimiter != " " else ""
        width = self.kind.shape[1]
        if len(names) == width + 1 and not names[0] and self.delimiter == " ":
            return names[1:]
        if len(names) == width - 1 and self.kind[:, -1].all() and (self.is_text(0) or self.is_count(0)):
            return ["", *names]  # R does not name its row names
        if (extra := self.kind[:, len(names) :].any(axis=1)).any():
            cause = f"this line has {sizes[extra.argmax()]} cells, but the header names {len(names)}"
            raise InputError(f"{cause}; quote any cell that holds the delimiter", line=int(self.lines[extra.argmax()]))
        if any(names[width:]):
            cause = f"the header names {len(names)} columns, but no line has that many"
            raise InputError(cause, line=int(self.lines[0]))
        return (names + [""] * width)[:width]

    def name(self, j: int) -> str:
        return self.names[j] or f"column {j + 1}"

    def words(self, j: int) -> list[str]:
        """'' for an empty or missing cell."""
        kinds = (self.kind[:, j] & (TEXT | NUMBER)).tolist()
        return [self.word(i, j) if kind else "" for i, kind in enumerate(kinds)]

    def is_text(self, j: int) -> bool:
        kinds = self.kind[:, j]
        return bool(2 * np.count_nonzero(kinds == TEXT) > np.count_nonzero(kinds & (TEXT | NUMBER)))

    def is_count(self, j: int) -> bool:
        """Whether a column is whole numbers that only rise or only fall, as row numbers and compact dates do."""
        steps = np.diff(self.value[:, j])
        return bool(len(steps) and (self.kind[:, j] == NUMBER).all() and ((steps > 0).all() or (steps < 0).all()))

    def is_dates(self, j: int) -> bool:
        return self.is_text(j) and (bool(dates.NAMES.fullmatch(self.names[j])) or dates.looks_like_dates(self.words(j)))

    def is_index(self, j: int) -> bool:
        return (
            j == 0
            and self.has_header
            and self.names[0].lower() in INDEX_NAMES
            and (self.is_text(0) or self.is_count(0))
        )

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        """With NaN for what is missing. A percent sign divides by 100."""
        kind = self.kind[:, columns]
        value = self.value[:, columns]

        def refuse(where: np.ndarray, cause: str) -> InputError:
            i, k = divmod(int(where.argmax()), where.shape[1])
            cell = f"{quoted(self.word(i, columns[k]))} in {self.place(columns[k])}"
            return InputError(f"{cell} {cause}", line=int(self.lines[i]))

        if (kind == TEXT).any():
            raise refuse(
                kind == TEXT, "is not a finite number; correct it, or leave the column out with -p ignore=COLUMN"
            )
        mark = self._decimal_mark(kind, refuse)
        foreign = kind & (DOT | COMMA) & ~np.uint8(mark) != 0
        if (wrong := foreign & (kind & AMBIGUOUS == 0)).any():
            raise refuse(wrong, f"does not use the table's decimal {'point' if mark == DOT else 'comma'}")
        value[foreign] = np.round(1000 * value[foreign])
        value[kind & PERCENT != 0] /= 100
        value[kind & NUMBER == 0] = np.nan
        return np.ascontiguousarray(value)

    def has_percent_signs(self, columns: Sequence[int]) -> bool:
        return bool((self.kind[:, columns] & PERCENT).any())

    def _decimal_mark(self, kind: np.ndarray, refuse: Callable[[np.ndarray, str], InputError]) -> int:
        if self.options.decimal:
            return DOT if self.options.decimal == "point" else COMMA
        dots, commas = (np.count_nonzero(kind & (mark | AMBIGUOUS) == mark) for mark in (DOT, COMMA))
        if dots or commas:
            return DOT if dots >= commas else COMMA
        doubtful = kind & (COMMA | (DOT if self.delimiter == ";" else 0)) != 0
        if doubtful.any():
            raise refuse(doubtful, "may have decimals or thousands; give -p decimal=point or -p decimal=comma")
        return DOT

    def place(self, j: int) -> str:
        return f"column {quoted(self.names[j])}" if self.names[j] else f"column {j + 1}"


def _pick(blocks: list[Block], wanted: str | None) -> Block:
    titles = [f"{number} {quoted(block.title)}" for number, block in enumerate(blocks, 1)]
    matching = [k for k, block in enumerate(blocks) if wanted is None or wanted == str(k + 1)]
    matching = matching or [k for k, block in enumerate(blocks) if _has_words(block.title, wanted or "")]
    if not matching or (wanted and len(matching) > 1):
        raise InputError(f"table={quoted(wanted)} must pick exactly one of the tables: {listing(titles, 20)}")
    if len(blocks) > 1:
        log.warning("reading table %s of %d; pick another with -p table=N: %s", titles[matching[0]], len(blocks),
                    listing(titles, 20))  # fmt: skip
    return blocks[matching[0]]


def _has_words(title: str, wanted: str) -> bool:
    return not wanted.isdecimal() and all(word in title.lower() for word in wanted.lower().split())


def find_column(names: Sequence[str], wanted: str, purpose: str) -> int:
    """By name in any letter case, else by number from 1, or from -1 at the end."""
    wanted = " ".join(wanted.split())
    found = [j for j, name in enumerate(names) if name == wanted]
    found = found or [j for j, name in enumerate(names) if name.casefold() == wanted.casefold()]
    if len(found) > 1:
        raise InputError(
            f"{purpose}={quoted(wanted)} names the columns {listing(j + 1 for j in found)}; give its number"
        )
    if found:
        return found[0]
    if wanted.removeprefix("-").isdecimal() and len(wanted) < 12 and 1 <= abs(int(wanted)) <= len(names):
        return int(wanted) - 1 if int(wanted) > 0 else len(names) + int(wanted)
    known = f", or one of {listing(map(quoted, filter(None, names)), 20)}" if any(names) else ""
    raise InputError(f"{purpose}={quoted(wanted)} is not a column; give a number from 1 to {len(names)}{known}")


def blank_sentinels(values: np.ndarray, sentinels: Sequence[float]) -> dict[tuple[int, int], float]:
    """Turns codes for a missing value into NaN, where the column's other values are nowhere near. Returns the first of
    each column, by place."""
    firsts = {}
    least = np.fmin.reduce(values, axis=0)
    for j in np.flatnonzero((least <= max(SENTINELS)) | (np.fmax.reduce(values, axis=0) >= FILL_FROM)):
        column = values[:, j]
        coded = np.isin(column, sentinels)
        if (column[~coded] < NEAR_SENTINEL * column[coded].max(initial=-np.inf)).any():
            coded[:] = False
        coded |= fill_values(column)
        if coded.any():
            firsts[int(coded.argmax()), int(j)] = float(column[coded.argmax()])
            column[coded] = np.nan
    return firsts


def fill_values(column: Vector) -> Vector:
    """Huge values, such as the 9.97e36 of netCDF, that stand far above all the others."""
    huge = abs(column) >= FILL_FROM
    others = np.fmax.reduce(abs(column[~huge]), initial=0)
    is_code = others > 0 and len(np.unique(column[huge])) <= 2
    return huge & is_code & (abs(column) > FILL_GAP * others)


def complete(
    values: np.ndarray,
    options: TableOptions,
    place: Callable[[int, int], tuple[str, int | None]],
    essential: int = 0,
    sentinels: Sequence[float] = SENTINELS,
) -> tuple[Vector, Vector]:
    """The rows and columns to keep. `place` describes a cell, and the last `essential` columns cannot be dropped."""
    codes = blank_sentinels(values, sentinels) if options.sentinels else {}
    gaps = np.isnan(values)
    rows, columns = map(np.arange, values.shape)
    if not gaps.any():
        return rows, columns
    if options.missing == "drop-rows":
        rows = np.flatnonzero(~gaps.any(axis=1))
    elif options.missing == "drop-columns":
        columns = np.flatnonzero(~gaps.any(axis=0) | (columns >= len(columns) - essential))
    if (left := gaps[np.ix_(rows, columns)]).any():
        i, k = divmod(int(left.argmax()), left.shape[1])
        cell = int(rows[i]), int(columns[k])
        where, line = place(*cell)
        code = codes.get(cell)
        cause = f"the value in {where} is missing" + (
            f": {code:g} is a code for that (or give -p sentinels=false)" if code else " (NaN)" * (line is None)
        )
        ways = "-p missing=drop-rows" + (" or -p missing=drop-columns" if options.missing == "error" else "")
        raise InputError(f"{cause}; {left.sum()} are missing in all. Fill them in, or give {ways}", line=line)
    if not len(rows) or len(columns) <= essential:
        raise InputError(f"missing={options.missing} leaves nothing, since each one has a missing value")
    dropped = len(values) - len(rows) or values.shape[1] - len(columns)
    log.warning("%d %s with missing values are left out", dropped, options.missing.removeprefix("drop-"))
    return rows, columns
