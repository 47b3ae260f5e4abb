"""Gives each row of a file its role: title, header, units, data or summary."""

from __future__ import annotations

import logging
import re
from typing import NamedTuple

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import InputError, listing, quoted
from pmmcli.core.roles import Row
from pmmcli.formats.tables import vocabulary
from pmmcli.formats.tables.cells import COMMA, DOT, MISSING, NOTHING, NUMBER, TEXT, Cells
from pmmcli.formats.tables.options import TableOptions

log = logging.getLogger(__name__)
MOST_TITLES = 8  # lines with numbers above the header
FARTHEST_HEADER = 200  # lines above the data
FILLED_SHARE = 0.6  # of a data row's cells, that a header has at least
WORDY_ROWS = 4  # of the usual length and without numbers, from which the table may be one of words
WORDY_SHARE = 0.5
ROUNDED = 1e-3  # the relative error of a total that was rounded for display
FIRST_GROUP = 2**22  # the first subtotal stands within so many bytes
SAMPLE = 1000  # rows


class Block(NamedTuple):
    """One table of the file."""

    title: str
    header: int | None
    levels: list[int]  # the header, and the rows of names beside it
    rows: Vector
    others: list[Row]
    warnings: list[str]


class Layout:
    def __init__(self, cells: Cells, options: TableOptions) -> None:
        self.cells = cells
        self.options = options
        self.sizes = np.diff(cells.start)
        self.numbers, self.texts, self.filled = cells.counts_by_row()
        numeric = self.numbers > 0
        self.is_wordy = len(wordy := self._rows_of_words()) > 0
        numeric[wordy] = True
        if not numeric.any():
            raise InputError("it holds no numbers; expected MPS, LP, LIBSVM, a table or HDF5")
        self.labels, self.width = (np.sort(count[numeric])[numeric.sum() // 2] for count in (self.texts, self.filled))
        self.is_data = numeric & (self.texts <= np.maximum(self.numbers, self.labels))
        self.is_data[wordy] = True

    def _rows_of_words(self) -> Vector:
        """The data of a table of categories. The first row is the header unless its words recur below it."""
        size = np.bincount(self.sizes[self.filled > 0], minlength=1).argmax()
        rows = np.flatnonzero((self.sizes == size) & (self.filled >= max(2, FILLED_SHARE * size)))
        worded = np.count_nonzero((self.numbers[rows] == 0) & (2 * self.texts[rows] > size))
        leading = not self.numbers[rows[:WORDY_ROWS]].any()
        if self.options.is_plain or worded < WORDY_ROWS or not (leading or worded > WORDY_SHARE * len(rows)):
            return rows[:0]
        first, *below = (self.cells.words(row) for row in rows[:SAMPLE])
        columns = [set(column) for column in zip(*below)]
        if 2 * sum(map(len, columns)) > size * len(below) + 2 * size or (leading and worded < len(rows) / 10):
            return rows[:0]
        recurring = sum(word in column for word, column in zip(first, columns))
        return rows if 2 * recurring > size else rows[1:]

    def blocks(self) -> list[Block]:
        """A new table starts at a header that an empty line sets apart."""
        data = np.flatnonzero(self.is_data)
        starts = [(0, data[0], self._header_in(0, data[0]))]
        for k in np.flatnonzero(np.diff(data) > 1):
            may_be_titles = len(starts) == 1 and starts[0][2] is None and k < MOST_TITLES
            if not may_be_titles and self.filled[data[k] : data[k + 1]].all():
                continue
            found = self._header_in(data[k] + 1, data[k + 1])
            if found is not None and may_be_titles and self.filled[data[: k + 1]].max() < self.filled[found]:
                starts[0] = (0, data[k + 1], found)
            elif found is not None and len(blank := np.flatnonzero(self.filled[data[k] : found] == 0)):
                starts.append((data[k] + blank[0], data[k + 1], found))
        ends = [start for start, _, _ in starts[1:]] + [len(self.filled)]
        return [self._block(*start, end) for start, end in zip(starts, ends, strict=True)]

    def _header_in(self, first: int, end: int) -> int | None:
        """The row with the names that the user gave, else with the most distinct names; the last of equals."""
        above = range(end - 1, max(first, end - FARTHEST_HEADER) - 1, -1)
        named = [row for row in above if self.texts[row] and not self._is_gap(row)]
        named = [row for row in named if self.filled[row] >= min(FILLED_SHARE * self.width, self.width - 1)]
        # A title with commas in it has fewer cells than the table, or more.
        fitting = [row for row in named if self.sizes[row] == self.sizes[end]] or named[:1]

        def merit(row: int) -> tuple[int, ...]:
            names = {word.casefold() for word in self.cells.words(row)} - {""}
            if self.options.is_plain:
                return (len(set(self.cells.words(row)) - {""}),)
            is_under_names = row - 1 in fitting and not self.numbers[row - 1]
            is_other = is_under_names and (self._is_units(row) or self._is_spoilt_data(row))
            return len(names & self.options.expected_names), not is_other, len(names)

        return max(fitting, key=merit, default=None)

    def _is_units(self, row: int) -> bool:
        words = [word for word in self.cells.words(row) if word]
        return 2 * sum(bool(vocabulary.UNIT.fullmatch(word)) for word in words) > len(words)

    def _is_spoilt_data(self, row: int) -> bool:
        """Whether a row with numbers stands under a full row of distinct names."""
        return bool(self.numbers[row]) and len(set(self.cells.words(row - 1))) >= self.filled[row]

    def _is_gap(self, row: int) -> bool:
        """Whether a row without numbers is a sample with missing values."""
        kinds = self.cells.kind[self.cells.start[row] : self.cells.start[row + 1]]
        if self.texts[row] > self.labels:
            return False
        return bool(
            (kinds & (MISSING | NOTHING)).any() or re.match(r"\d|[A-Za-z]{3,9}\.?[- ]\d", self.cells.words(row)[0])
        )

    def _block(self, start: int, first: int, header: int | None, end: int) -> Block:
        has_header = None if start else self.options.header
        warnings = []
        rows = first + np.flatnonzero(self.filled[first:end])
        if has_header is False and header is not None:
            rows = np.append(header, rows)
            header = None
        elif (
            len(rows) > 1
            and has_header is not False
            and (header is None or self.filled[header] < min(self.filled[rows[0]], 3))  # at most a title
            and ((forced := bool(has_header) and header is None) or self._names_are_numbers(rows))
        ):
            header = rows[0]
            first = rows[1]
            rows = rows[1:]
            if not forced:
                line = self.cells.line[header]
                warnings.append(f"line {line} is taken for the header; if it is data, give -p header=false")

        between = [row for row in range(start if header is None else header + 1, first) if self.filled[row]]
        before = [row for row in between if (self._is_gap(row) if header is None else self._is_first_sample(row))]
        rows = np.concatenate([before, self._without_footnotes(rows, first, end, warnings)]).astype(int)
        if header is not None and len(doubtful := rows[~self.is_data[rows]]):  # joined files repeat it
            names = self.cells.words(header)
            rows = np.setdiff1d(rows, [row for row in doubtful if self.cells.words(row) == names])
        if len(subtotals := self._subtotals(rows)):
            labels = listing((quoted(self._label(row)) for row in subtotals), 3)
            warnings.append(f"the subtotals {labels} are left out; if they are data, give -p totals=false")
            rows = np.setdiff1d(rows, subtotals)
        kept = len(rows) - self._summaries(rows)
        for row in rows[kept:]:
            what = f"line {self.cells.line[row]}, {quoted(self._label(row))}, is a total or a statistic"
            warnings.append(f"{what}, and is left out; if it is data, give -p totals=false")

        titles = [row for row in range(start, first if header is None else header) if self.filled[row]]
        under = [] if header is None else [row for row in between if row not in before]
        levels = [] if header is None else self._levels(header, titles, under)
        roles = dict.fromkeys(titles, "title") | dict.fromkeys(under, "units") | dict.fromkeys(levels, "header")
        roles |= dict.fromkeys([*rows[kept:], *subtotals], "summary")
        others = [Row(int(self.cells.line[row]), roles[row], self._text(row)) for row in sorted(roles)]
        title = " ".join(filter(None, self.cells.words(titles[-1]))) if titles else ""
        return Block(title, header, levels, rows[:kept], others, warnings)

    def _is_first_sample(self, row: int) -> bool:
        """Under the header, a row with numbers is data, even if it has more text than the rest."""
        if self.options.is_plain:
            return self._is_gap(row)
        return bool(self.numbers[row] or self._is_gap(row)) and not self._is_units(row)

    def _levels(self, header: int, above: list[int], under: list[int]) -> list[int]:
        """Downloads of prices name the field in one row, the ticker in another, and the dates in a third."""
        if self.options.is_plain:
            return [header]
        names = [name for name in self.cells.words(header) if name]
        is_ambiguous = len(set(names)) < len(names)
        near = [row for row in [*above[-1:], *under] if abs(row - header) <= 2 and not self._is_units(row)]
        return sorted(
            {header}
            | {
                row
                for row in near
                if self.sizes[row] == self.sizes[header]
                and (self.filled[row] > 1 or row > header)
                and (is_ambiguous or self.filled[row] == 1 or vocabulary.TICKER.fullmatch(self.cells.words(row)[0]))
            }
        )

    def _without_footnotes(self, rows: Vector, first: int, end: int, warnings: list[str]) -> Vector:
        last = rows[self.is_data[rows]].max(initial=first)
        while last + 1 < end and (self._is_gap(last + 1) or self._is_last_sample(last + 1, last)):
            last += 1
        if last + 1 < end and self.filled[last + 1] >= max(self.width, 2):
            warnings.append(f"line {self.cells.line[last + 1]} has no numbers, and is taken for a footnote")
        return rows[rows <= last]

    def _is_last_sample(self, row: int, above: int) -> bool:
        is_alike = self.sizes[row] == self.sizes[above] and self.filled[row] >= self.width
        return bool(self.numbers[row] and is_alike and not self.options.is_plain)

    def _subtotals(self, rows: Vector) -> list[int]:
        """Rows that are labelled as a total or a mean, and whose numbers are those of the rows just above them."""
        cells = self.cells
        if self.options.is_plain or not self.options.totals:
            return []
        stems = [stem for stem in vocabulary.SUBTOTAL_STEMS if cells.text.find(stem, 0, FIRST_GROUP) >= 0]
        places = [found.start() for word in stems for found in re.finditer(word, cells.text)]
        if not 0 < len(places) <= len(rows) / 2:
            return []
        labelled = np.searchsorted(cells.span[cells.start[rows], 0], places, "right") - 1
        found = []
        first = 0
        for k in np.unique(labelled[(labelled > 0) & (labelled < len(rows) - 1)]).tolist():
            if self._sums_up(rows[k], rows[first:k]):
                found.append(int(rows[k]))
                first = k + 1
        return found

    def _sums_up(self, row: int, above: Vector) -> bool:
        cells = self.cells
        columns = np.flatnonzero(cells.kind[cells.start[row] : cells.start[row + 1]] & NUMBER)
        if not (len(above) and len(columns)) or self.sizes[above].min() <= columns[-1]:
            return False
        own = cells.value[cells.start[row] + columns]
        values = cells.value[cells.start[above][:, None] + columns]
        is_alike = np.isclose([values.sum(axis=0), values.mean(axis=0)], own, rtol=ROUNDED).any(axis=0)
        return bool(2 * is_alike.sum() > len(columns))

    def _summaries(self, rows: Vector) -> int:
        """How many of the last rows are totals or statistics. A word that labels other rows too is data."""
        pattern = vocabulary.TOTAL if self.options.is_plain else vocabulary.STATISTIC
        count = 0
        while self.options.totals and count < len(rows) - 1 and pattern.fullmatch(self._label(rows[-1 - count])):
            count += 1
        if not count or self.options.is_plain:
            return count
        labels = [self._label(row) for row in rows[-count:]]
        above = set(self.cells.spans.take(self.cells.start[rows[:-count]]).distinct()[0])
        if set(labels) & above or len(set(labels)) < count:
            return 0
        are_names = not all(re.search(r"\d", word) for word in above)  # such as Max
        return 0 if are_names and count == 1 and not vocabulary.TOTAL.fullmatch(labels[0]) else count

    def _label(self, row: int) -> str:
        words = self.cells.words(row)
        return words[0] if self.options.is_plain else next(filter(None, words), "")

    def _text(self, row: int) -> str:
        return quoted(", ".join(filter(None, self.cells.words(row)[:20])))

    def _names_are_numbers(self, rows: Vector) -> bool:
        """Whether the first row of numbers is a header, as in `0,1,2` from pandas or `date,7203,6758`."""
        cells = self.cells
        top, second = (slice(cells.start[row], cells.start[row + 1]) for row in rows[:2])
        kinds = cells.kind[top]
        values = cells.value[top][cells.kind[top] & NUMBER != 0]
        if self.is_wordy or (kinds & (DOT | COMMA)).any():
            return False
        size = min(len(kinds), len(cells.kind[second]))
        named = (kinds[:size] == TEXT) & (cells.kind[second][:size] & NUMBER != 0)
        corner = cells.words(rows[0])[0]
        dated = kinds[0] != NUMBER and not re.search(r"\d", corner) and re.search(r"\d", cells.words(rows[1])[0])
        if dated and not self.options.is_plain and (vocabulary.TIME.fullmatch(corner) or not corner):
            return bool(corner) or cells.kind[second][0] == TEXT or bool((cells.kind[second] & (DOT | COMMA)).any())
        fractions = (cells.kind[second] & (DOT | COMMA)).any()
        counting = len(values) > 1 and TEXT not in kinds[1:] and np.array_equal(values, np.arange(len(values)))
        return bool(named[:1].any() or (fractions and (dated or counting or named.any())))
