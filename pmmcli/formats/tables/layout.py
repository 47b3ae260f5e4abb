"""Finds the tables among the rows of a file: titles, headers, data, totals and footnotes."""

from __future__ import annotations

import logging
import re
from typing import NamedTuple

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import InputError
from pmmcli.formats.tables.cells import COMMA, DOT, MISSING, NUMBER, TEXT, Cells

log = logging.getLogger(__name__)
TOTALS = re.compile(r"(?i)(grand )?(totals?|sum|summe|gesamt|mean|average|avg):?")


class Block(NamedTuple):
    title: str
    header: int | None
    rows: Vector


class Layout:
    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self.numbers = cells.per_row(cells.kind & NUMBER != 0)
        self.texts = cells.per_row(cells.kind == TEXT)
        self.filled = cells.per_row(cells.kind != 0)
        if not self.numbers.any():
            raise InputError("it holds no numbers; expected MPS, LIBSVM, a table or HDF5")
        numeric = self.numbers > 0
        self.labels, self.width = (np.sort(count[numeric])[numeric.sum() // 2] for count in (self.texts, self.filled))
        self.is_data = numeric & (self.texts <= np.maximum(self.numbers, self.labels))

    def blocks(self, header: bool | None) -> list[Block]:
        """A new table starts at a header that an empty line sets apart. `header` overrules the guess for the first."""
        data = np.flatnonzero(self.is_data)
        starts = [(0, data[0], self._header_in(0, data[0]))]
        for k in np.flatnonzero(np.diff(data) > 1):
            found = self._header_in(data[k] + 1, data[k + 1])
            only_titles = len(starts) == 1 and starts[0][2] is None and k < 8
            if found is not None and only_titles and self.filled[data[: k + 1]].max() < self.filled[found]:
                starts[0] = (0, data[k + 1], found)
            elif found is not None and len(blank := np.flatnonzero(self.filled[data[k] : found] == 0)):
                starts.append((data[k] + blank[0], data[k + 1], found))
        ends = [start for start, _, _ in starts[1:]] + [len(self.filled)]
        return [
            self._block(*start, end, header if not start[0] else None) for start, end in zip(starts, ends, strict=True)
        ]

    def _header_in(self, first: int, end: int) -> int | None:
        """The row with the most distinct names, the last of equals."""
        named = [
            row for row in range(end - 1, max(first, end - 200) - 1, -1) if self.texts[row] and not self._is_gap(row)
        ]
        named = [row for row in named if self.filled[row] >= min(0.6 * self.width, self.width - 1)]
        # A title with commas in it has fewer cells than the table, or more.
        size = np.diff(self.cells.start[end : end + 2])[0]
        fitting = [row for row in named if self.cells.start[row + 1] - self.cells.start[row] == size] or named[:1]
        return max(fitting, key=lambda row: len(set(self.cells.words(row)) - {""}), default=None)

    def _is_gap(self, row: int) -> bool:
        """Whether a row without numbers is a sample with missing values."""
        kinds = self.cells.kind[self.cells.start[row] : self.cells.start[row + 1]]
        if self.texts[row] > self.labels:
            return False
        return bool((kinds == MISSING).any() or re.match(r"\d|[A-Za-z]{3,9}\.?[- ]\d", self.cells.words(row)[0]))

    def _block(self, start: int, first: int, header: int | None, end: int, has_header: bool | None) -> Block:
        rows = first + np.flatnonzero(self.filled[first:end])
        if has_header is False and header is not None:
            rows = np.append(header, rows)
            header = None
        elif (
            len(rows) > 1
            and has_header is not False
            and (header is None or self.filled[header] < min(self.filled[rows[0]], 3))  # at most a title
            and self._names_are_numbers(rows, forced=bool(has_header) and header is None)
        ):
            header = rows[0]
            first = rows[1]
            rows = rows[1:]
        before = [row for row in range(start if header is None else header + 1, first) if self._is_gap(row)]
        last = rows[self.is_data[rows]].max(initial=first)
        while last + 1 < end and self._is_gap(last + 1):
            last += 1
        for row in rows[(rows > last) & (self.filled[rows] >= max(self.width, 2)) & (rows == last + 1)]:
            log.warning("line %d has no numbers, and is taken for a footnote", self.cells.line[row])
        rows = np.concatenate([before, rows[rows <= last]]).astype(int)
        if header is not None:  # joined files repeat it
            names = self.cells.words(header)
            rows = np.setdiff1d(rows, [row for row in rows[~self.is_data[rows]] if self.cells.words(row) == names])
        while len(rows) > 1 and TOTALS.fullmatch(self.cells.words(rows[-1])[0]):
            log.warning("line %d is a total, and is left out", self.cells.line[rows[-1]])
            rows = rows[:-1]
        titles = [row for row in range(start, first if header is None else header) if self.filled[row]]
        return Block(" ".join(filter(None, self.cells.words(titles[-1]))) if titles else "", header, rows)

    def _names_are_numbers(self, rows: Vector, forced: bool) -> bool:
        """Whether the first row of numbers is a header, as in `0,1,2` from pandas or `date,7203,6758`."""
        cells = self.cells
        top, second = (slice(cells.start[row], cells.start[row + 1]) for row in rows[:2])
        kinds = cells.kind[top]
        values = cells.value[top][cells.kind[top] & NUMBER != 0]
        if forced or (kinds & (DOT | COMMA)).any():
            return forced
        size = min(len(kinds), len(cells.kind[second]))
        named = (kinds[:size] == TEXT) & (cells.kind[second][:size] & NUMBER != 0)
        dated = (
            kinds[0] != NUMBER
            and not re.search(r"\d", cells.words(rows[0])[0])
            and re.search(r"\d", cells.words(rows[1])[0])
        )
        fractions = (cells.kind[second] & (DOT | COMMA)).any()
        counting = len(values) > 1 and TEXT not in kinds[1:] and np.array_equal(values, np.arange(len(values)))
        if not (named[:1].any() or (fractions and (dated or counting or named.any()))):
            return False
        log.warning("line %d is taken for the header; if it is data, give -p header=false", cells.line[rows[0]])
        return True
