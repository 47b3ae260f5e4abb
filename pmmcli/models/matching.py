"""Parameters that give one number for each feature or asset."""

from __future__ import annotations

import logging
from collections.abc import Sequence

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Labelled
from pmmcli.core.errors import InputError, listing, quoted, suggestion

log = logging.getLogger(__name__)


def per_name(
    parameter: str, given: float | Labelled, names: Sequence[str], default: float, noun: str, are_own: bool = True
) -> Vector | float:
    """By name if the numbers have labels, with `default` for the names that they leave out; otherwise in order.

    Unless the names `are_own`, they were made up for data without a header, and foreign labels go in order too.
    """
    if not isinstance(given, Labelled):
        return given
    values, labels, source = given
    if labels and labels != list(names):
        places = places_of(labels, names)
        if are_own or None not in places or values.size != len(names):
            return _by_name(parameter, given, places, names, default, noun)
    if values.size != len(names) or max(values.shape, default=1) != len(names):
        cause = f"{parameter} needs {len(names)} numbers, one for each {noun}, but its shape is {values.shape}"
        raise InputError(cause, file=source, key=parameter)
    return values.ravel()


def places_of(labels: Sequence[str], names: Sequence[str]) -> list[int | None]:
    exact = {name: j for j, name in enumerate(names)}
    folded = {name.casefold(): j for j, name in enumerate(names)}
    return [exact.get(label, folded.get(label.casefold())) for label in labels]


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
