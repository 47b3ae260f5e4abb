"""Gives each column its role, from its name and its values together. Samples and returns add their own roles."""

from __future__ import annotations

import logging
import re
from collections import Counter

import numpy as np

from pmmcli.core.errors import quoted
from pmmcli.core.roles import Column, Roles
from pmmcli.formats.tables import vocabulary
from pmmcli.formats.tables.cells import NUMBER, TEXT
from pmmcli.formats.tables.table import Table

log = logging.getLogger(__name__)
NUMBERS = "feature"  # the role of a column of numbers, until the reader says more
NEARLY_ALL = 0.9  # of the rows, that a column named as an identifier tells apart
FEW_LEVELS = 12  # that words can have beside numbers, or with units
MANY_LEVELS = 20  # from which words that seldom recur are names
COMMON_WORD = 0.05  # of the rows, and at least
LEAST_WORDS = 5  # cells, from which text among numbers is no slip
LEAST_COUNT = 5  # rows, from which steps of 1 are no accident
QUANTITY = re.compile(r"[<>~≈]?=? ?[-+]?[.,]?\d[\d.,]* ?(?P<unit>[^\d\s][^\s]{0,9})?")
MOST_UNITS = 3


class ColumnInference:
    """The roles of a table's columns, as they are being decided."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.columns: dict[int, Column] = {}
        self.doubts: dict[int, str] = {}
        for j in table.listed("ignore"):
            self.give(j, "ignored", "named by ignore")

    def give(self, j: int, role: str, reason: str, doubt: str = "") -> None:
        """A `doubt` becomes a warning, unless the column gets another role."""
        self.columns[j] = Column(self.table.name(j), role, reason)
        self.doubts[j] = doubt

    def having(self, *roles: str) -> list[int]:
        return sorted(j for j, column in self.columns.items() if column.role in roles)

    def undecided(self) -> list[int]:
        return [j for j in range(len(self.table.names)) if j not in self.columns]

    def ignore_rest(self, reason: str) -> None:
        for j in self.undecided():
            self.give(j, "ignored", reason)

    def guess_rest(self) -> None:
        """Each becomes a feature, a category, a time, an identifier, or ignored."""
        table = self.table
        for j in self.undecided():
            if table.is_empty[j] and not (table.names[j] and table.options.is_plain):
                self.give(j, "ignored", "empty", "is empty, and is left out" if table.names[j] else "")
            elif j in table.declared and (table.declared[j] == "category" or not table.options.is_plain):
                self._follow_declaration(j)
            elif table.is_text[j] and vocabulary.REMARK.fullmatch(table.names[j]):
                self._leave_out(j, "ignored", "remarks")
            elif table.options.is_plain:
                self._guess_plainly(j)
            elif table.is_text[j]:
                self._guess_words(j)
            elif table.text_counts[j]:
                self._guess_mixed(j)
            else:
                self._guess_numbers(j)

    def roles(self) -> Roles:
        for j, doubt in sorted(self.doubts.items()):
            if doubt:
                log.warning("%s %s", self.table.place(j), doubt)
        columns = [self.columns[j] for j in range(len(self.table.names))]
        return Roles(columns, self.table.other_rows, self.table.has_header)

    def _leave_out(self, j: int, role: str, reason: str) -> None:
        self.give(j, role, reason, f"is left out, as {reason}; to use it, name it in -p columns=...")

    def _follow_declaration(self, j: int) -> None:
        match self.table.declared[j]:
            case "category":
                self.give(j, "category", "declared a category")
            case "duration":
                self.give(j, NUMBERS, "a duration, in days")
            case "time":
                self._leave_out(j, "time", "dates")
            case _:
                self.give(j, "time" if self.table.holds_dates(j) else "identifier", "the index")

    def _guess_plainly(self, j: int) -> None:
        table = self.table
        name = table.names[j]
        is_index = j == 0 and table.has_header and vocabulary.PLAIN_INDEX.fullmatch(name)
        if table.is_text[j] and (vocabulary.TIME.fullmatch(name) or table.holds_dates(j)):
            self._leave_out(j, "time", "dates")
        elif is_index and (table.is_text[j] or table.is_count(j)):
            self._leave_out(j, "identifier", "an index")
        else:
            self.give(j, NUMBERS, "numbers")

    def _guess_words(self, j: int) -> None:
        table = self.table
        if table.holds_dates(j):
            return self._leave_out(j, "time", "dates")
        words, codes = table.text(j).take(table.is_filled(j)).distinct()
        seldom_recur = len(words) == len(codes) or (len(words) > MANY_LEVELS and 2 * len(words) > len(codes))
        if (seldom_recur or len(words) > FEW_LEVELS) and _are_quantities(words):
            self.give(j, NUMBERS, "numbers with units")  # which are refused by their line
        elif seldom_recur or (j == table.first_column and self._is_named_row_number(j)):
            self._leave_out(j, "identifier", "text that differs from row to row")
        else:
            self.give(j, "category", "words")

    def _guess_mixed(self, j: int) -> None:
        """More numbers than words. A few words are slips, which are refused by their line."""
        table = self.table
        kind = table.kind[:, j]
        are_whole = (kind[kind & NUMBER != 0] == NUMBER).all()
        words = table.text(j).take(kind == TEXT).distinct()[0]
        levels = len(words) + len(np.unique(table.value[kind & NUMBER != 0, j]))
        is_common = table.text_counts[j] >= max(LEAST_WORDS, COMMON_WORD * len(kind))
        if are_whole and is_common and levels <= FEW_LEVELS:
            doubt = f"has {quoted(words[0])} among its numbers, so it is a category; if that means missing, write NA"
            self.give(j, "category", "a few numbers and words", doubt)
        elif are_whole and is_common and 2 * len(words) > table.text_counts[j] and not _are_quantities(words):
            self._leave_out(j, "identifier", "codes that differ from row to row")
        else:
            self.give(j, NUMBERS, "numbers")

    def _guess_numbers(self, j: int) -> None:
        table = self.table
        name = table.names[j]
        is_identifier = vocabulary.IDENTIFIER.fullmatch(name)
        if self._is_named_row_number(j) and table.is_whole(j):
            self._leave_out(j, "identifier", "a row counter")
        elif is_identifier and table.is_distinct(j, NEARLY_ALL):
            self._leave_out(j, "identifier", "a row counter" if self.counts_rows(j) else "an identifier")
        elif is_identifier and table.is_whole(j):
            self._keep(j, "is named like an identifier", "-p ignore=COLUMN or -p categorical=COLUMN")
        elif vocabulary.is_time(name):
            self._keep(j, "may be a date or a time", "-p ignore=COLUMN")
        elif self.counts_rows(j):
            self._keep(j, "counts the rows", "-p ignore=COLUMN")
        else:
            self.give(j, NUMBERS, "numbers")

    def _is_named_row_number(self, j: int) -> bool:
        table = self.table
        may_be = table.has_header and (table.names[j] or j == table.first_column)
        return bool(may_be and vocabulary.ROW_NUMBER.fullmatch(table.names[j]))

    def _keep(self, j: int, suspicion: str, remedy: str) -> None:
        self.give(j, NUMBERS, f"numbers, though it {suspicion}", f"{suspicion}, but is used as numbers; see {remedy}")

    def counts_rows(self, j: int) -> bool:
        values = self.table.value[:, j]
        is_long = len(values) >= LEAST_COUNT
        return is_long and abs(values[-1] - values[0]) == len(values) - 1 and self.table.is_count(j)


def _are_quantities(words: list[str]) -> bool:
    """Such as 12 kg or <0.5."""
    units = Counter(found["unit"] for word in words[:200] if (found := QUANTITY.fullmatch(word)))
    return units.total() >= NEARLY_ALL * len(words[:200]) and len(units) <= MOST_UNITS
