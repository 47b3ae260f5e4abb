"""A column of categories as indicators: one for each level but the first in sorted order."""

from __future__ import annotations

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import InputError, listing, quoted
from pmmcli.core.options import spelled
from pmmcli.formats.tables.cells import NUMBER
from pmmcli.formats.tables.table import Table

log = logging.getLogger(__name__)
LONGEST_CODE = 2  # characters


class Category(NamedTuple):
    levels: tuple[str, ...]
    codes: Vector

    def names(self, column: str) -> list[str]:
        return [f"{column}={level}" for level in self.levels[1:]]

    def indicators(self) -> Any:
        rows = np.flatnonzero(self.codes)
        shape = len(self.codes), len(self.levels) - 1
        return sp.csr_array((np.ones(len(rows)), (rows, self.codes[rows] - 1)), shape=shape)


def category(table: Table, j: int, rows: Vector, levels: Sequence[str] = ()) -> Category:
    """Of these rows. With the `levels` of a fitted model, any other is refused."""
    text = table.text(j)
    words, codes = (text if len(rows) == len(text.span) else text.take(rows)).distinct()
    cells = np.empty(len(words), int)
    cells[codes[::-1]] = rows[::-1]  # the first of each word
    is_number = table.kind[cells, j] & NUMBER != 0
    values = table.value[cells, j].tolist()
    labels = [spelled(value) if number else word for word, value, number in zip(words, values, is_number)]
    if not table.options.is_plain:
        labels = _kept_apart(table.place(j), words, labels, levels)
    labels = _respelled(table.place(j), labels, np.bincount(codes).tolist(), levels)
    if not levels:
        order = dict(zip(labels, values if is_number.all() else labels))
        levels = sorted(order, key=order.__getitem__)
    places = {level: k for k, level in enumerate(levels)}
    for label, cell in zip(labels, cells):
        if label not in places:
            cause = f"the level {quoted(label)} of {table.place(j)} was not in the data of the fit"
            remedy = f"use one of {listing(map(quoted, levels))}, or fit again"
            raise InputError(f"{cause}; {remedy}", line=int(table.lines[cell]))
    return Category(tuple(levels), np.array([places[label] for label in labels])[codes])


def _kept_apart(place: str, words: list[str], labels: list[str], known: Sequence[str]) -> list[str]:
    """Codes such as 4.1 and 4.10, or 7 and 07, are one number and two levels. But 7 and 7.0 are one level."""
    codes = [re.sub(r"[.,]0+$", "", word) for word in words]
    if known:
        return [code if code in known else label for code, label in zip(codes, labels)]
    spellings = Counter(label for label, _ in set(zip(labels, codes)))
    if alike := sorted({code for code, label in zip(codes, labels) if spellings[label] > 1}):
        log.warning("%s: %s are kept as different levels; if they are one, spell them alike", place, listing(alike, 4))
    return [code if spellings[label] > 1 else label for code, label in zip(codes, labels)]


def _respelled(place: str, labels: list[str], counts: list[int], known: Sequence[str]) -> list[str]:
    """Words that differ only in letter case, a full stop or their Unicode form take the commonest spelling."""
    usual: dict[str, str] = {}
    for label in [*known, *(label for _, label in sorted(zip(counts, labels), key=lambda pair: -pair[0]))]:
        usual.setdefault(_folded(label), label)
    respelled = [label if label in known else usual[_folded(label)] for label in labels]
    if changes := [f"{quoted(old)} as {quoted(new)}" for old, new in zip(labels, respelled) if old != new]:
        log.warning("%s: reading %s; if they differ, rename one", place, listing(changes, 3))
    return respelled


def _folded(label: str) -> str:
    """Short codes, such as a and A, stay apart."""
    label = unicodedata.normalize("NFKC", label)
    return label.casefold().removesuffix(".") if len(label) > LONGEST_CODE else label
