"""A sweep: inputs times scenarios times a grid of values, with a stable name for each task."""

from __future__ import annotations

import hashlib
import itertools
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from pmmcli import models
from pmmcli.core.errors import InputError
from pmmcli.core.options import declared, spelled
from pmmcli.core.selection import items
from pmmcli.formats.config import Config
from pmmcli.workflows.readers import reader_of
from pmmcli.workflows.request import Request, Scoring, request


class Task(NamedTuple):
    name: str
    input: str | None
    point: dict[str, Any]  # its value on each axis, by dotted key


class Setting(NamedTuple):
    key: str
    value: Any
    text: str  # which identifies it
    label: str  # which a task's name shows


@dataclass(frozen=True)
class Sweep:
    """`values` has the keys of a settings file, and the paths in it are relative to `folder`.

    The key of an axis may join several with commas. Each of its values is then a list, with one entry for each.
    A scenario has values under such keys too, and its label under `name`.
    """

    folder: str
    values: dict[str, Any]
    inputs: list[str | None]
    axes: dict[str, list[Any]]
    scoring: Scoring = field(default_factory=Scoring)
    scenarios: list[dict[str, Any]] = field(default_factory=list)

    @property
    def size(self) -> int:
        """The number of its tasks."""
        return len(self.inputs) * max(len(self.scenarios), 1) * math.prod(map(len, self.axes.values()))

    def tasks(self) -> Iterator[Task]:
        """A name holds the task's own input and values and nothing else, so it stays when the grid grows."""
        axes = [[_settings(key, value) for value in self.axes[key]] for key in sorted(self.axes)]
        axes += [[*map(_scenario_settings, self.scenarios)]] if self.scenarios else []
        for path in self.inputs:
            stem = _readable(Path(path).name.split(".")[0]) if path else _readable(self.values.get("model") or "")
            for choices in itertools.product(*axes):
                point = sorted(itertools.chain(*choices), key=lambda setting: setting.key)
                identity = "\n".join([path or "", *(setting.text for setting in point)])
                label = "_".join(filter(None, [stem, *(setting.label for setting in point)]))
                name = f"{label[:150] or 'task'}-{digest(identity)[:10]}"
                yield Task(name, path, {setting.key: setting.value for setting in point})

    def reading_options(self) -> set[str]:
        """The parameters that change what is read from an input."""
        return {name for model in models.every() for name in declared(reader_of(model.reads).options)}

    def request(self, task: Task) -> Request:
        values = self.values | {name: dict(self.values.get(name, {})) for name in ("params", "solver")}
        for key, value in task.point.items():
            section, _, name = key.partition(".")
            if key != "name":
                (values[section] if name else values)[name or key] = value
        found = request(Config(folder=Path(self.folder), values=values | {"input": task.input}), {})
        if self.scoring != Scoring() and not found.recipe.declaration.predictor:
            raise InputError("--cv and --test need a model that predicts targets from samples")
        return replace(found, scoring=self.scoring)

    def require_names(self) -> None:
        """Opens a single problem file, so that a misspelt row or variable is found before any task has run."""
        recipe = self.request(next(self.tasks())).recipe
        if recipe.model or len(self.inputs) > 1:
            return
        keys = {column(key) for task in self.tasks() for key in task.point}
        if named := {key: "1x" for key in sorted(keys | {*recipe.params}) if "." in key}:
            replace(recipe, params=named).load()


def column(key: str) -> str:
    """The title of a dotted key in a table."""
    return key.removeprefix("params.").removeprefix("solver.")


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()


def _settings(keys: str, value: Any) -> list[Setting]:
    pairs = zip(items(keys), value if is_paired(keys) else [value])
    return [Setting(key, value, f"{key}={spelled(value)}", _label(key, value)) for key, value in pairs]


def _scenario_settings(scenario: Mapping[str, Any]) -> list[Setting]:
    """Only its name shows in that of a task."""
    labels = {"name": _readable(scenario["name"])}
    return [Setting(key, value, f"{key}={spelled(value)}", labels.get(key, "")) for key, value in scenario.items()]


def is_paired(key: str) -> bool:
    return len(items(key)) > 1


def _label(key: str, value: Any) -> str:
    text = Path(value).name if isinstance(value, str) else spelled(value)
    return _readable(text if key == "model" else f"{column(key)}={text}")


def _readable(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9.=+_-]+", "_", text)[:48].lstrip(".=+_-")
