"""Missing values: the codes that stand for them, and which rows or columns they cost."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import InputError
from pmmcli.formats.tables.options import TableOptions

log = logging.getLogger(__name__)
SENTINELS = (-99.99, -999.0, -999.99, -9999.0, -99999.0)
NEAR_SENTINEL = 0.8  # a column with other values beyond this share of a code may really hold that value
FILL_FROM = 1e15
FILL_GAP = 1e8  # over every other value of its column

Place = Callable[[int, int], tuple[str, int | None]]  # a cell in words, and its line


def blank_sentinels(values: np.ndarray, sentinels: Sequence[float]) -> dict[tuple[int, int], float]:
    """Turns codes for a missing value into NaN, where the column's other values are nowhere near. Returns the first of
    each column, by place."""
    firsts: dict[tuple[int, int], float] = {}
    if max(SENTINELS) < values.min(initial=0) and values.max(initial=0) < FILL_FROM:
        return firsts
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
    place: Place,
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
