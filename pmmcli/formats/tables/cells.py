"""Delimited text as rows of cells, each of them empty, a missing value, text or a number."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import pmmcli.formats._scan as _scan
import pmmcli.formats.tables._words as _words
from pmmcli.core.arrays import Vector
from pmmcli.core.errors import InputError
from pmmcli.formats.tables.words import Words

EMPTY, TEXT, NUMBER, DOT, COMMA, AMBIGUOUS, PERCENT = (
    int(_scan.Cell[name]) for name in ("EMPTY", "TEXT", "NUMBER", "DOT", "COMMA", "AMBIGUOUS", "PERCENT")
)
MISSING = 64
NOTHING = 128  # a missing value among numbers, and a word among words
NOTHING_WORDS = {"none", "nil"}
MISSING_WORDS = {"na", "n/a", "n.a.", "nan", "-nan", "null", "missing", "?", "-", "--", ".", "<na>"}
BOOLEANS = {"true": 1.0, "false": 0.0}
DECORATED = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?) ?[$€£¥]? ?(?P<late_sign>-?)"
    r"(?P<whole>[1-9]\d{0,2}(?P<group>[,.' \u2019])\d{3}(?:(?P=group)\d{3})*|\d+)(?:(?P<mark>[.,])(?P<decimals>\d+))?"
    r" ?(?P<unit>[$€£¥%]?)(?(open)\))",
    re.ASCII,
)


class Cells(NamedTuple):
    """Row i has the cells from start[i] to start[i + 1]."""

    text: bytes
    delimiter: str
    value: Vector
    kind: Vector
    span: np.ndarray
    start: Vector
    line: Vector

    @property
    def spans(self) -> Words:
        return Words(self.text, self.span)

    def words(self, row: int) -> list[str]:
        return [*map(self.spans.word, range(self.start[row], self.start[row + 1]))]

    def counts_by_row(self) -> np.ndarray:
        """Of the numbers, of the texts, and of the cells that are not empty."""
        return _words.counts_by_row(self.kind, self.start, NUMBER, TEXT)


class Typed(NamedTuple):
    """A column in memory, with what its source declares. With `levels`, the values are places in them, or -1."""

    values: Vector
    levels: Vector | None = None
    declared: str = ""  # category, duration, time or index


def split(text: bytes, delimiter: str | None = None) -> Cells:
    if declared := re.match(rb'"?sep=(.)"?.*', text):  # as Excel writes it
        cells = _scanned(text[declared.end() :] + b"\n", declared[1].decode("latin-1"))
    else:
        cells = _scanned(text, delimiter or _delimiter(text))
    doubtful = _words.may_be_values(
        cells.text, cells.kind, cells.span, TEXT, [*MISSING_WORDS, *NOTHING_WORDS, *BOOLEANS]
    )
    cells.kind[doubtful], cells.value[doubtful] = _each(_interpret, cells.spans.take(doubtful))
    return cells


def typed(given: Typed) -> tuple[Vector, Vector, Words | None]:
    """The kind and the value of each entry of a column in memory and, unless it is numbers, its text."""
    if given.levels is not None:
        kinds, values, texts = typed(Typed(given.levels))
        texts = texts or Words.of([repr(level).removesuffix(".0") for level in given.levels.tolist()])
        if given.declared == "category":  # whatever its levels look like, none is a missing value
            kinds = np.where(kinds == NUMBER, NUMBER, TEXT)
        spans = np.vstack([texts.span, np.zeros((1, 2), np.uint32)])[given.values]
        return (
            np.append(kinds, MISSING)[given.values],
            np.append(values, np.nan)[given.values],
            Words(texts.text, spans),
        )
    column = given.values / np.timedelta64(1, "D") if given.values.dtype.kind == "m" else given.values
    if column.dtype.kind in "biuf":
        value = column.astype(float)
        return np.where(np.isnan(value), MISSING, np.where(np.isinf(value), TEXT, NUMBER)), value, None
    entries = (column if column.dtype.kind == "O" else column.astype(str)).tolist()
    words = Words.of(["" if entry is None else str(entry).strip() for entry in entries])
    return *_each(_typed_word, words), words


def _each(interpret: Callable[[str], tuple[int, float]], cells: Words) -> tuple[Vector, Vector]:
    words, codes = cells.distinct()
    kinds, values = np.reshape([*map(interpret, words)], (-1, 2)).T
    return kinds[codes], values[codes]


def _typed_word(word: str) -> tuple[int, float]:
    if word in ("", "NaT"):
        return MISSING, np.nan
    return (NUMBER, float(word)) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d\d?)?", word) else _interpret(word)


def _scanned(text: bytes, delimiter: str) -> Cells:
    if not delimiter.isascii():
        raise InputError("the delimiter must be a comma, a semicolon, a tab, a bar or a space", line=1)
    return Cells(text, delimiter, *_scan.cells(text, ord(delimiter)))


def _delimiter(text: bytes) -> str:
    """Of those that most lines hold, the one that turns the largest share of cells into numbers."""
    lines = [
        line[:5000].replace(b'"', b"") for line in text[: 2**22].split(b"\n", 300)[:300] if re.search(rb"\d", line)
    ]
    common = [mark for mark in "\t;,| " if 2 * sum(mark.encode() in line.strip() for line in lines) > len(lines)]

    def numeric_share(mark: str) -> float:
        kind = _scanned(b"\n".join(lines), mark).kind
        return (
            int(np.count_nonzero(kind & NUMBER))
            / max(int(np.count_nonzero(kind)), 1)
            * (1 if mark in "\t;" else 0.5 if mark == "," else 0.4)
        )

    return max(common, key=numeric_share, default=",")


def _interpret(word: str) -> tuple[int, float]:
    """What the scanner left as text: missing values, truth values, currency and grouped thousands."""
    lower = word.lower()
    if lower in MISSING_WORDS or re.fullmatch(r"#[a-z/0]+[!?]|#n/?[av]", lower):
        return MISSING, np.nan
    if lower in NOTHING_WORDS:
        return NOTHING, np.nan
    if lower in BOOLEANS:
        return NUMBER, BOOLEANS[lower]
    found = DECORATED.fullmatch(word) if len(word) < 100 else None
    if not found or (found["mark"] and found["mark"] == found["group"]):
        return TEXT, np.nan
    whole = found["whole"]
    group = found["group"]
    mark = found["mark"]
    decimals = found["decimals"]
    kind = NUMBER | (PERCENT if found["unit"] == "%" else 0)
    if group in (".", ",") and not mark and whole.count(group) == 1:
        whole, decimals = whole.split(group)
        mark = group
        kind = kind | AMBIGUOUS
    mark = mark or {".": ",", ",": "."}.get(group or "")
    value = float(re.sub(r"\D", "", whole) + "." + (decimals or "0"))
    negative = found["open"] or "-" in found["sign"] + found["late_sign"]
    return kind | {".": DOT, ",": COMMA}.get(mark or "", 0), -value if negative else value
