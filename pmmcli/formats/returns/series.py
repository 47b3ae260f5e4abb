"""From the numbers of a file, oldest first, to returns."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmmcli.core.arrays import Vector, as_matrix
from pmmcli.core.errors import InputError, listing
from pmmcli.formats.returns.options import ReturnOptions
from pmmcli.formats.tables.missing import Place, complete

log = logging.getLogger(__name__)
LIKE_PRICES = 0.5  # the median of positive values
LIKE_PERCENTS = 0.2  # the median magnitude
LEAST_COMMON_PERIODS = 3


class Series(NamedTuple):
    """The returns, and for each of their rows and columns its place among the numbers."""

    values: np.ndarray
    rows: Vector
    columns: Vector


def returns_of(values: np.ndarray, assets: Sequence[str], options: ReturnOptions, place: Place) -> Series:
    if options.missing == "drop-columns" and values.shape[1] > 1 and (is_blank := np.isnan(values).all(axis=1)).any():
        log.warning("%d periods without any value, such as holidays, are left out", np.count_nonzero(is_blank))
        kept = np.flatnonzero(~is_blank)
        if len(kept):
            series = returns_of(values[kept], assets, options, lambda i, k: place(int(kept[i]), k))
            return series._replace(rows=kept[series.rows])
    first = _common_start(values, assets, options)
    rows, columns = complete(values[first:], options, lambda i, k: place(first + i, k))
    rows += first
    if (len(rows), len(columns)) != values.shape:
        values = values[np.ix_(rows, columns)]
    if options.prices:
        if (values <= 0).any():
            i, k = np.argwhere(values <= 0)[0]
            where, line = place(rows[i], columns[k])
            raise InputError(f"the price {values[i, k]:g} in {where} is not positive; are these returns?", line=line)
        follows = (np.diff(rows) == 1) | options.is_plain  # no return spans a dropped row
        values = (values[1:] / values[:-1] - 1)[follows]
        rows = rows[1:][follows]
    elif options.unit == "percent":
        values = values / 100
    elif values.min() > 0 and np.median(values) > LIKE_PRICES:
        log.warning("all values are positive and large, like prices; if they are, give -p prices=true")
    elif options.unit is None and (values.min() < -1 or (abs(values) > LIKE_PERCENTS).mean() > 0.5):
        log.warning("the returns look like percents; give -p unit=percent, or -p unit=fraction if they are not")
    if not len(values):
        raise InputError("one price gives no return; at least two consecutive periods are needed")
    return Series(as_matrix("returns", values), rows, columns)


def _common_start(values: np.ndarray, assets: Sequence[str], options: ReturnOptions) -> int:
    """The first period in which every asset has begun to have prices."""
    if not options.prices or options.missing != "error" or not np.isnan(values[0]).any():
        return 0
    starts = np.isnan(values).argmin(axis=0)
    if not 0 < (first := int(starts.max())) <= len(values) - LEAST_COMMON_PERIODS:
        return 0
    log.warning(
        "the prices of %s start late, so the first %d of %d periods are left out; "
        "-p missing=drop-columns leaves out those assets instead",
        listing(assets[j] for j in np.argsort(-starts, kind="stable") if starts[j]),
        first,
        len(values),
    )
    return first
