"""One table, with its columns' names and its decimal mark settled. What the columns mean is left to `roles`."""

from __future__ import annotations

import csv
import logging
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import InputError, listing, quoted
from pmmcli.core.roles import Row
from pmmcli.formats.tables import dates
from pmmcli.formats.tables.cells import (
    AMBIGUOUS,
    COMMA,
    DOT,
    EMPTY,
    NOTHING,
    NUMBER,
    PERCENT,
    TEXT,
    Typed,
    split,
    typed,
)
from pmmcli.formats.tables.layout import Block, Layout
from pmmcli.formats.tables.options import TableOptions
from pmmcli.formats.tables.words import Words

log = logging.getLogger(__name__)
MOST_PADDING = 4  # cells of the table for each cell of the file


@dataclass
class Table:
    """`kind` and `value` have one entry a cell, and `text` gives the cells of a column."""

    names: list[str]
    has_header: bool
    kind: np.ndarray
    value: np.ndarray
    text: Callable[[int], Words]
    lines: Vector
    options: TableOptions
    delimiter: str = ""
    other_rows: Sequence[Row] = ()
    declared: Mapping[int, str] = field(default_factory=dict)  # what a typed source says of some columns
    has_typed_numbers: bool = False  # a decimal point is then never a mark of thousands

    @classmethod
    def of_text(cls, text: bytes, options: TableOptions, delimiter: str | None = None) -> Table:
        cells = split(text, delimiter)
        block = _pick(Layout(cells, options).blocks(), options.table)
        for warning in block.warnings:
            log.warning("%s", warning)
        lines = cells.line[block.rows]
        first = cells.start[block.rows]
        sizes = np.diff(cells.start)[block.rows]
        shape = len(sizes), int(sizes.max())
        if shape[0] * shape[1] > MOST_PADDING * sizes.sum() + 10**6:
            raise InputError("this line has far more cells than the others", line=int(lines[sizes.argmax()]))
        is_regular = sizes.min() == shape[1] and first[-1] - first[0] == (shape[0] - 1) * shape[1]
        if is_regular:
            whole = slice(first[0], first[-1] + shape[1])
            kind = cells.kind[whole].reshape(shape)
            value = cells.value[whole].reshape(shape)
        else:
            present = np.arange(shape[1]) < sizes[:, None]
            places = np.where(present, first[:, None] + np.arange(shape[1]), 0)
            kind = np.where(present, cells.kind[places], EMPTY)
            value = cells.value[places]

        def column(j: int) -> Words:
            if is_regular:
                return Words(cells.text, cells.span[whole][j :: shape[1]])
            return Words(cells.text, cells.span[np.where(j < sizes, first + j, 0)] * (j < sizes)[:, None])

        table = cls([""] * shape[1], False, kind, value, column, lines, options, cells.delimiter, block.others)
        if block.header is not None:
            table.names = table._fitted(_stacked([cells.words(row) for row in block.levels]), sizes)
            table.has_header = True
        return table

    @classmethod
    def of_columns(cls, names: list[str] | None, given: Sequence[Vector | Typed], options: TableOptions) -> Table:
        """Its lines are the rows, counted from 1."""
        columns = [column if isinstance(column, Typed) else Typed(column) for column in given]
        if not (columns and len(columns[0].values)):
            raise InputError("the table is empty")
        kind = np.empty((len(columns[0].values), len(columns)), np.uint8)
        value = np.empty(kind.shape)
        texts: dict[int, Words | None] = {}
        for j, column in enumerate(columns):
            kind[:, j], value[:, j], texts[j] = typed(column)

        def text(j: int) -> Words:
            return texts[j] or Words.of([repr(entry).removesuffix(".0") for entry in columns[j].values.tolist()])

        declared = {j: column.declared for j, column in enumerate(columns) if column.declared}
        lines = 1 + np.arange(len(kind))
        return cls(names or [""] * len(columns), bool(names), kind, value, text, lines, options, declared=declared)

    def _fitted(self, names: list[str], sizes: Vector) -> list[str]:
        """One name for each column."""
        names = [" ".join(name.split()) for name in names]
        names[0] = names[0].removeprefix("# ") if names[0] != "#" or self.delimiter != " " else ""
        width = self.kind.shape[1]
        if len(names) == width + 1 and not names[0] and self.delimiter == " ":
            return names[1:]
        if len(names) == width - 1 and self.kind[:, -1].all() and (self.is_text[0] or self.is_distinct(0)):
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

    def place(self, j: int) -> str:
        return f"column {quoted(self.names[j])}" if self.names[j] else f"column {j + 1}"

    @cached_property
    def text_counts(self) -> Vector:
        counts = np.zeros(len(self.names), int)
        for j in np.flatnonzero(np.bitwise_or.reduce(self.kind, axis=0) & TEXT):
            counts[j] = np.count_nonzero(self.kind[:, j] == TEXT)
        return counts

    @cached_property
    def is_text(self) -> Vector:
        """For each column, whether it has more words than numbers."""
        answer = self.text_counts > 0
        answer[answer] = self.text_counts[answer] > np.count_nonzero(self.kind[:, answer] & NUMBER, axis=0)
        return answer

    @cached_property
    def is_empty(self) -> Vector:
        answer = self.kind[0] & (TEXT | NUMBER) == 0
        answer[answer] = ~(self.kind[:, answer] & (TEXT | NUMBER)).any(axis=0)
        return answer

    @cached_property
    def first_column(self) -> int:
        """That is not empty."""
        return int(self.is_empty.argmin())

    def is_filled(self, j: int) -> Vector:
        """Among words, `none` is a word too."""
        meaningful = TEXT | NUMBER | (NOTHING if self.is_text[j] and not self.options.is_plain else 0)
        return self.kind[:, j] & meaningful != 0

    def is_level(self, j: int, known: Sequence[str] = ()) -> Vector:
        """Of a category. A word such as NA is a level if the fit had it, or if `sentinels` is off."""
        filled = self.is_filled(j)
        if not filled.all() and (known or not self.options.sentinels):
            words, codes = self.text(j).take(~filled).distinct()
            filled[~filled] = np.array([word in known if known else word not in ("", "nan") for word in words])[codes]
        return filled

    def labels(self, j: int) -> list[str]:
        words, codes = self.text(j).distinct()
        return [words[code] for code in codes.tolist()]

    def words(self, j: int) -> Vector:
        """'' for an empty or missing cell."""
        words, codes = self.text(j).distinct()
        return np.where(self.is_level(j), np.array(words)[codes], "")

    def is_whole(self, j: int) -> bool:
        return bool(
            self.kind[0, j] == NUMBER and (self.kind[:, j] == NUMBER).all() and not (self.value[:, j] % 1).any()
        )

    def is_count(self, j: int) -> bool:
        """Whether a column is whole numbers that only rise or only fall, as row numbers and compact dates do."""
        if len(self.kind) < 2 or not self.is_whole(j):
            return False
        steps = np.diff(self.value[:, j])
        return bool((steps > 0).all() or (steps < 0).all())

    def is_distinct(self, j: int, share: float = 1.0) -> bool:
        """Whether it is whole numbers, of which this share at least are distinct."""
        return self.is_count(j) or (self.is_whole(j) and len(np.unique(self.value[:, j])) >= share * len(self.kind))

    def holds_dates(self, j: int) -> bool:
        return self.is_text[j] and dates.looks_like_dates(self.text(j).take(self.kind[:, j] == TEXT))

    def numbers(self, columns: Sequence[int], but: Container[int] = ()) -> np.ndarray:
        """With NaN for what is missing. A percent sign divides by 100. The columns in `but` are left to the caller."""
        kind = self.kind.take(columns, axis=1)
        value = self.value.take(columns, axis=1)
        kind[:, [j in but for j in columns]] = NUMBER
        present = np.bitwise_or.reduce(kind, axis=None)
        if not present & (TEXT | COMMA | PERCENT) and self.delimiter != ";" and self.options.decimal != "comma":
            value[kind & NUMBER == 0] = np.nan  # plain numbers need no second look
            return value

        def refuse(where: np.ndarray, cause: str) -> InputError:
            i, k = divmod(int(where.argmax()), where.shape[1])
            cell = f"{quoted(self.text(columns[k]).word(i))} in {self.place(columns[k])}"
            return InputError(f"{cell} {cause}", line=int(self.lines[i]))

        if (kind == TEXT).any():
            other = ", or call it a category with -p categorical=COLUMN" * hasattr(self.options, "categorical")
            remedy = f"correct it, or leave the column out with -p ignore=COLUMN{other}"
            raise refuse(kind == TEXT, f"is not a finite number; {remedy}")
        if self.has_typed_numbers:
            kind = np.where(kind & DOT, kind & ~np.uint8(DOT | AMBIGUOUS), kind)
        mark = self._decimal_mark(kind, refuse)
        foreign = kind & (DOT | COMMA) & ~np.uint8(mark) != 0
        if (wrong := foreign & (kind & AMBIGUOUS == 0)).any():
            raise refuse(wrong, f"does not use the table's decimal {'point' if mark == DOT else 'comma'}")
        value[foreign] = np.round(1000 * value[foreign])
        value[kind & PERCENT != 0] /= 100
        value[kind & NUMBER == 0] = np.nan
        return value

    def has_percent_signs(self, columns: Sequence[int]) -> bool:
        return bool((self.kind.take(columns, axis=1) & PERCENT).any())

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

    @cached_property
    def _places(self) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
        exact: dict[str, list[int]] = {}
        folded: dict[str, list[int]] = {}
        for j, name in enumerate(self.names):
            exact.setdefault(name, []).append(j)
            folded.setdefault(name.casefold(), []).append(j)
        return exact, folded

    def named(self, name: str) -> list[int]:
        """The columns of this name or, if there are none, of this name in another letter case."""
        exact, folded = self._places
        return exact.get(name) or folded.get(name.casefold(), [])

    def find(self, wanted: str, purpose: str) -> int:
        """By name, else by number from 1, or from -1 at the end."""
        wanted = " ".join(wanted.split())
        width = len(self.names)
        if len(found := self.named(wanted)) > 1:
            numbers = listing(j + 1 for j in found)
            raise InputError(f"{purpose}={quoted(wanted)} names the columns {numbers}; give its number")
        if found:
            return found[0]
        number = wanted.removeprefix("column ")
        if number.removeprefix("-").isdecimal() and len(number) < 12 and 1 <= abs(int(number)) <= width:
            return int(number) - 1 if int(number) > 0 else width + int(number)
        known = f", or one of {listing(map(quoted, filter(None, self.names)), 20)}" if any(self.names) else ""
        raise InputError(f"{purpose}={quoted(wanted)} is not a column; give a number from 1 to {width}{known}")

    def listed(self, option: str) -> list[int]:
        """The columns that an option names."""
        given = getattr(self.options, option)
        return list(dict.fromkeys(self.find(name, option) for name in split_names(given))) if given else []


def split_names(text: str) -> list[str]:
    """A name with a comma in it is quoted."""
    return [name.strip() for name in next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True), [])]


def _stacked(levels: list[list[str]]) -> list[str]:
    """Several rows of names as one. A merged cell reaches over the empty ones to its right."""
    corner = next((level[0] for level in levels if level[0] and not any(level[1:])), None)
    levels = [level for level in levels if any(level[1:])] or levels
    for level in levels[:-1]:
        for j in range(2, len(level)):
            level[j] = level[j] or level[j - 1]
    names = [" ".join(filter(None, parts)) for parts in zip(*levels)]
    return [corner or names[0], *names[1:]]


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
