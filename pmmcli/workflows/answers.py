"""The model's own answer as a table, in the user's units and names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.result import Result
from pmmcli.core.status import INFEASIBLE_OR_UNBOUNDED
from pmmcli.formats import output
from pmmcli.workflows.loading import model_named

SUFFIXES = (".csv",)
BANDS = ("std_error", "lower", "upper")  # outputs with one entry for each name
MOST_ZEROS = 10**6  # a longer answer is given without them


def entries(result: Result) -> tuple[list[str], Vector]:
    """The intercepts and the coefficients, or the holdings, or else the variables. None if there is no answer."""
    model = model_named(result.origin.model)
    if result.status in INFEASIBLE_OR_UNBOUNDED:
        return [], np.zeros(0)
    if not model.answer:
        return [*map(result.origin.variable, range(len(result.x)))], result.x
    values, names, _, intercepts = model.answer(result.model, result.origin.params)
    shown = np.flatnonzero(values) if len(values) > MOST_ZEROS else np.arange(len(values))
    return [*intercepts, *(names[j] for j in shown.tolist())], np.append([*intercepts.values()], values[shown])


def write_one(path: str, result: Result) -> None:
    """One row for each name."""
    names, values = entries(result)
    columns = {"value": values} | {name: result.model[name] for name in BANDS if name in result.model}
    rows = zip(names, *(column.tolist() for column in columns.values()))
    output.write(path, output.csv_text(["name", *columns], rows).encode())


def write_many(path: str, steps: Sequence[tuple[Mapping[str, Any], Result | None]]) -> None:
    """One row for each step: what the step has to say for itself, and then one column for each name."""
    answers = [_by_name(result) if result else {} for _, result in steps]
    leading = list(dict.fromkeys(name for about, _ in steps for name in about))
    names = list(dict.fromkeys(name for answer in answers for name in answer))
    rows = ([*map(about.get, leading), *map(answer.get, names)] for (about, _), answer in zip(steps, answers))
    titles = [name for name, _ in names]
    header = [f"_{name}" if name in titles else name for name in leading]
    output.write(path, output.csv_text([*header, *titles], rows).encode())


def _by_name(result: Result) -> dict[tuple[str, int], float]:
    """The number tells apart columns of the same name."""
    names, values = entries(result)
    columns = {"": values} | {f"_{band}": result.model[band] for band in BANDS if band in result.model}
    seen: dict[str, int] = {}
    found = {}
    for suffix, column in columns.items():
        for name, value in zip(names, column.tolist()):
            seen[name + suffix] = seen.get(name + suffix, 0) + 1
            found[name + suffix, seen[name + suffix]] = value
    return found
