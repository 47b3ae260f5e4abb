"""The model's own answer as a table, in the user's units and names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import InputError, quoted
from pmmcli.core.options import canonical
from pmmcli.core.result import Result
from pmmcli.core.selection import Selector, items
from pmmcli.core.status import INFEASIBLE_OR_UNBOUNDED, SOLVED
from pmmcli.formats import markup
from pmmcli.workflows.loading import model_named

SUFFIXES = markup.SUFFIXES
BANDS = ("std_error", "lower", "upper", "p_value")  # outputs with one entry for each name
MOST_ZEROS = 10**6  # a longer answer is given without them


def entries(result: Result) -> tuple[list[str], Vector]:
    """The intercepts and the coefficients, or the holdings, or else the variables. None if there is no answer."""
    model = model_named(result.origin.model)
    if result.status in INFEASIBLE_OR_UNBOUNDED:
        return [], np.zeros(0)
    if not (model.answer and result.model):
        return [*map(result.origin.variable, range(len(result.x)))], result.x
    values, names, _, intercepts = model.answer(result.model, result.origin.params)
    shown = np.flatnonzero(values) if len(values) > MOST_ZEROS else np.arange(len(values))
    return [*intercepts, *(names[j] for j in shown.tolist())], np.append([*intercepts.values()], values[shown])


def shown(result: Result, wanted: Sequence[str]) -> dict[str, float]:
    """The columns value.NAME and sensitivity.NAME. The values of a model's variables are those of its answer."""
    if not wanted or result.status not in SOLVED:
        return {}
    own = result.origin.names(len(result.x), len(result.y))
    names, values = entries(result) if result.origin.model else (own["variable"], result.x)
    sources = {
        "value": (Selector(own | {"variable": names}), {"variable": values, "row": result.Ax}),
        "sensitivity": (Selector(own), dict(zip(("variable", "row"), result.sensitivities))),
    }
    columns: dict[str, float] = {}
    for item in wanted:
        quantity, _, name = canonical(item).partition(".")
        selector, vectors = sources[quantity]
        kind, places = selector.select(name, f"{quantity}.")
        prefix = f"{kind}:" * name.startswith(f"{kind}:")
        columns |= {f"{quantity}.{prefix}{selector.names[kind][k]}": float(vectors[kind][k]) for k in places}
    return columns


def is_shown(column: str) -> bool:
    return canonical(column).startswith(("value.", "sensitivity."))


def to_show(flags: Sequence[str]) -> list[str]:
    wanted = [item for flag in flags for item in items(flag)]
    if wrong := next((item for item in wanted if not is_shown(item)), None):
        raise InputError(f"--show takes value.NAME and sensitivity.NAME, not {quoted(wrong)}")
    return wanted


def write_one(path: str, result: Result) -> None:
    """One row for each name."""
    names, values = entries(result)
    columns = {"value": values} | {name: result.model[name] for name in BANDS if name in result.model}
    rows = zip(names, *(column.tolist() for column in columns.values()))
    markup.write(path, ["name", *columns], rows)


def write_many(path: str, steps: Sequence[tuple[Mapping[str, Any], Result | None]]) -> None:
    """One row for each step: what the step has to say for itself, and then one column for each name."""
    answers = [_by_name(result) if result else {} for _, result in steps]
    leading = list(dict.fromkeys(name for about, _ in steps for name in about))
    names = list(dict.fromkeys(name for answer in answers for name in answer))
    rows = ([*map(about.get, leading), *map(answer.get, names)] for (about, _), answer in zip(steps, answers))
    titles = [name for name, _ in names]
    header = [f"_{name}" if name in titles else name for name in leading]
    markup.write(path, [*header, *titles], rows)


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
