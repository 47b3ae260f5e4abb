"""Aligns side data with the main data: by name, by the labels of rows, or by date.

Position serves only where one side has no labels. Labels that just count the rows, from 0 or from 1, say nothing unless
the other side has the same ones.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Groups, Labelled, Returns
from pmmcli.core.errors import InputError, listing, quoted, suggestion

log = logging.getLogger(__name__)
MONTH = 32 * 86400.0  # in the keys of dates


class Labels(Sequence[str]):
    """An index of pandas, as texts."""

    def __init__(self, index: Any, spell: Callable[[Any], str]) -> None:
        self.keys = index
        self._spell = spell

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, k: Any) -> Any:
        return self._spell(self.keys[k])

    def __iter__(self) -> Iterator[str]:
        return map(self._spell, self.keys)


def count_rows(labels: Sequence[str]) -> bool:
    return any(all(label == str(k) for k, label in enumerate(labels, first)) for first in (0, 1))


def row_order(
    parameter: str, labels: Sequence[str] | None, rows: Sequence[str] | None, size: int, source: str | None = None
) -> Vector | slice:
    """Where each of the `size` rows of the data stands in the side data."""
    in_order = slice(None)
    if not labels or (isinstance(labels, Labels) and isinstance(rows, Labels) and labels.keys.equals(rows.keys)):
        return in_order
    labels = list(labels)
    rows = list(rows or ())
    places = {label: k for k, label in enumerate(labels)}
    absent = [row for row in rows if row not in places]
    if labels == rows or (count_rows(labels) and len(labels) == size and (absent or not rows)):
        return in_order
    if not rows or (absent and count_rows(rows) and len(labels) == size):
        log.warning(
            "%s has labels, such as %s, but the samples have none, so it goes by position", parameter, labels[0]
        )
        return in_order
    if absent:
        cause = f"{parameter} has no entry for the samples {listing(map(quoted, absent), 3)}"
        remedy = f"its labels are {listing(map(quoted, labels), 3)}. To go by position, give it without labels"
        raise InputError(f"{cause}; {remedy}", file=source, key=parameter)
    if len(places) < len(labels):
        twice = next(label for k, label in enumerate(labels) if places[label] != k)
        raise InputError(f"{parameter} has the label {quoted(twice)} twice; keep one", file=source, key=parameter)
    if count_rows(labels):
        log.warning("%s is matched with the samples by its index; to go by position, give it as an array", parameter)
    return np.array([places[row] for row in rows])


def per_period(parameter: str, given: Returns, returns: Returns) -> Returns:
    """The rows with the dates of the returns. Monthly data may be dated by any day of the month."""
    if given.dates is None or returns.dates is None:
        if given.dates is not None:
            log.warning("%s has dates, but the returns have none, so it goes by position", parameter)
        elif len(given.values) != len(returns.values):
            sizes = len(given.values), len(returns.values)
            log.warning("%s has %d periods and the returns %d, and no dates match them", parameter, *sizes)
        return given._replace(dates=None)
    ours, theirs = returns.dates, given.dates
    are_monthly = all(len(np.unique(dates // MONTH)) == len(dates) for dates in (ours, theirs))
    if are_monthly and not np.isin(ours, theirs).all():
        ours, theirs = ours // MONTH, theirs // MONTH
    order = np.argsort(theirs, kind="stable")
    rows = order[np.minimum(np.searchsorted(theirs, ours, sorter=order), len(order) - 1)]
    if len(absent := np.flatnonzero(theirs[rows] != ours).tolist()):
        dates = listing(((returns.periods or [])[t] for t in absent), 3)
        raise InputError(f"{parameter} lacks the dates {dates}; add them, or cut them from the returns", key=parameter)
    if between := np.ptp(rows) + 1 - len(np.unique(rows)):
        log.warning("%s has %d dates between those of the returns, and they are left out", parameter, between)
    return Returns(given.values[rows], given.names, None, returns.periods, returns.dates)


def per_name(
    parameter: str, given: float | Labelled, names: Sequence[str], default: float, noun: str, are_own: bool = True
) -> Vector | float:
    """By name if the numbers have labels, with `default` for the names that they leave out; otherwise in order.

    Unless the names `are_own`, they were made up for data without a header, and foreign labels go in order too.
    """
    if not isinstance(given, Labelled):
        return given
    values, labels, source = given
    if labels and labels != list(names) and (values.size == len(names) or not count_rows(labels) or labels[0] in names):
        places = places_of(labels, names)
        is_complete = values.size == len(names)
        if None not in places or not is_complete or (are_own and not count_rows(labels)):
            return _by_name(parameter, given, places, names, default, noun)
        if not count_rows(labels):
            log.warning("%s has names, such as %s, but the data has none, so it goes by position", parameter, labels[0])
    if values.size != len(names) or max(values.shape, default=1) != len(names):
        cause = f"{parameter} needs {len(names)} numbers, one for each {noun}, but its shape is {values.shape}"
        raise InputError(cause, file=source, key=parameter)
    return values.ravel()


def places_of(labels: Sequence[str], names: Sequence[str]) -> list[int | None]:
    exact = {name: j for j, name in enumerate(names)}
    folded = {name.casefold(): j for j, name in enumerate(names)}
    return [exact.get(label, folded.get(label.casefold())) for label in labels]


def with_members_first(parameter: str, groups: Groups, names: Sequence[str], noun: str) -> Groups:
    """They stand in the first column that has any of the names."""
    rows = [[name, *labels] for name, labels in groups.rows]
    for j in range(max(map(len, rows), default=0)):
        turned = [(row[j], row[:j] + row[j + 1 :]) for row in rows if len(row) > j]
        if any(place is not None for place in places_of([name for name, _ in turned], names)):
            return Groups(turned, groups.source)
    cause = f"no column names {noun} of the data; those are {listing(map(quoted, names))}"
    raise InputError(cause, file=groups.source or parameter, key=parameter)


def _by_name(
    parameter: str, given: Labelled, places: list[int | None], names: Sequence[str], default: float, noun: str
) -> Vector:
    assert given.labels
    unknown = [label for label, place in zip(given.labels, places) if place is None]
    if len(unknown) == len(places):
        cause = f"{parameter} names no {noun} of the data: for {quoted(unknown[0])}, {suggestion(unknown[0], names)}"
        raise InputError(cause, file=given.source, key=parameter)
    if unknown:
        log.warning("%s names %s, which the data does not have", parameter, listing(map(quoted, unknown)))
    vector = np.full(len(names), np.nan)
    for place, value in zip(places, given.values.ravel()):
        if place is not None:
            if not np.isnan(vector[place]) and vector[place] != value:
                raise InputError(f"{parameter} names {quoted(names[place])} twice; keep one", file=given.source)
            vector[place] = value
    if len(absent := np.flatnonzero(np.isnan(vector)).tolist()):
        level = logging.WARNING if given.source else logging.INFO
        log.log(level, "%s does not name %s, so %g holds there", parameter, listing(names[j] for j in absent), default)
    return np.where(np.isnan(vector), default, vector)
