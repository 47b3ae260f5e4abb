"""A column of categories as indicators: one for each level but the first in sorted order."""

from __future__ import annotations

import logging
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
    words, codes = table.text(j).take(rows).distinct()
    cells = rows[np.unique(codes, return_index=True)[1]]
    is_number = table.kind[cells, j] & NUMBER != 0
    values = table.value[cells, j].tolist()
    labels = [spelled(value) if number else word for word, value, number in zip(words, values, is_number)]
    if not levels:
        order = dict(zip(labels, values if is_number.all() else labels))
        levels = sorted(order, key=order.__getitem__)
        _warn_of_twins(table.place(j), levels)
    places = {level: k for k, level in enumerate(levels)}
    for label, cell in zip(labels, cells):
        if label not in places:
            cause = f"the level {quoted(label)} of {table.place(j)} was not in the data of the fit"
            remedy = f"use one of {listing(map(quoted, levels))}, or fit again"
            raise InputError(f"{cause}; {remedy}", line=int(table.lines[cell]))
    return Category(tuple(levels), np.array([places[label] for label in labels])[codes])


def _warn_of_twins(place: str, levels: Sequence[str]) -> None:
    seen: dict[str, str] = {}
    for level in levels:
        if (twin := seen.setdefault(level.casefold(), level)) != level:
            log.warning("%s has both %s and %s, which count as two levels", place, quoted(twin), quoted(level))
            return
