"""Saving and reading solutions and paths."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pmmcli.core.errors import InputError
from pmmcli.core.options import spelled
from pmmcli.core.result import Result
from pmmcli.formats import images, output, solution
from pmmcli.workflows import answers
from pmmcli.workflows.path import Step

STEP_VECTORS = {"x": "x", "y": "row_multipliers", "z": "bound_multipliers", "Ax": "row_values"}  # in a path's group


def save(result: Result, path: str | os.PathLike[str]) -> None:
    """Writes a result, whole or not at all.

    Args:
        result: From `solve`.
        path: Its suffix chooses the format: .h5 holds everything, .json the summary and the vectors, and .csv one
            line for each variable and row. A restored image can also be .png, .tif or .npy.
    """
    if not isinstance(result, Result):
        raise InputError(f"result must come from pmmcli.solve, but is a {type(result).__name__}")
    output.require_writable(os.fspath(path), solution.SUFFIXES + (images.SUFFIXES if "image" in result.model else ()))
    solution.write(os.fspath(path), result)


def read_solution(path: str | os.PathLike[str]) -> Result:
    """Reads a solution that was written as .h5, by `save` or by the command line."""
    return solution.read(os.fspath(path)).as_result()


def write_path(path: str, parameter: str, steps: Sequence[Step], chosen: int) -> None:
    """An ordinary solution file of the chosen step, with the whole path in a group."""
    best = steps[chosen]
    values = [step.value for step in steps]
    group: dict[str, Any] = {
        "values": [*map(spelled, values)] if any(isinstance(value, str) for value in values) else np.array(values),
        "status": [step.result.status for step in steps],
        "objective": np.array([step.result.objective for step in steps], float),
        "summaries": [solution.summary_text(step.summary(parameter)) for step in steps],
        "cv": {name: np.array([step.cv.get(name, np.nan) for step in steps]) for name in best.cv},
    }
    for name, value in (best.result.model or {"x": best.result.x}).items():
        if isinstance(value, float | int | np.number | np.ndarray) and name not in ("mask", "scale"):
            rows = (({"x": step.result.x} | step.result.model).get(name, np.nan) for step in steps)
            blank = np.full(np.shape(value), np.nan)
            group[name] = [np.asarray(row) if np.shape(row) == blank.shape else blank for row in rows]
    for member, name in STEP_VECTORS.items():
        if member in ("y", "Ax") or not best.result.origin.model:
            vectors = [getattr(step.result, member) for step in steps]
            group |= {name: np.array(vectors)} if len({len(vector) for vector in vectors}) == 1 else {}
    attributes = {"path_parameter": parameter, "path_chosen": chosen}
    output.write(path, solution.as_hdf5(best.result, attributes, {"path": group}))


def summaries_of_path(stored: solution.Stored, show: Sequence[str]) -> list[dict[str, Any]]:
    """As those of a batch over its parameter. What the path does not hold is NaN."""
    path = stored.path
    chosen = stored.as_result()
    summaries = []
    for k, summary in enumerate(map(json.loads, path["summaries"])):
        vectors = {
            member: path[name][k] if name in path else np.nan * getattr(chosen, member)
            for member, name in STEP_VECTORS.items()
        }
        outputs = {name: path[name][k] if name in path else value for name, value in chosen.model.items()}
        result = replace(chosen, status=summary["status"], model=outputs, **vectors)
        summaries.append(summary | {"grid": {path["parameter"]: summary["value"]}, "show": answers.shown(result, show)})
    return summaries
