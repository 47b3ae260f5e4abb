"""A sweep: inputs times a grid of values, checked as a whole, with a stable name for each task."""

from __future__ import annotations

import glob
import hashlib
import itertools
import math
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from pmmcli import models
from pmmcli.core.errors import InputError, quoted
from pmmcli.core.options import converted, declared, spelled
from pmmcli.core.settings import Settings
from pmmcli.formats.config import Config
from pmmcli.workflows.loading import model_named
from pmmcli.workflows.readers import reader_of
from pmmcli.workflows.request import Request, Scoring, request

MAX_TASKS = 10**6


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
    """

    folder: str
    values: dict[str, Any]
    inputs: list[str | None]
    axes: dict[str, list[Any]]
    scoring: Scoring = field(default_factory=Scoring)

    def __len__(self) -> int:
        return len(self.inputs) * math.prod(map(len, self.axes.values()))

    def tasks(self) -> Iterator[Task]:
        """A name holds the task's own input and values and nothing else, so it stays when the grid grows."""
        axes = [[_settings(key, value) for value in self.axes[key]] for key in sorted(self.axes)]
        for path in self.inputs:
            stem = _readable(Path(path).name.split(".")[0]) if path else _readable(self.values.get("model") or "")
            for choices in itertools.product(*axes):
                point = sorted(itertools.chain(*choices))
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
            section, _, name = key.rpartition(".")
            (values[section] if section else values)[name] = value
        found = request(Config(folder=Path(self.folder), values=values | {"input": task.input}), {})
        if self.scoring != Scoring() and not found.recipe.declaration.predictor:
            raise InputError("--cv and --test need a model that predicts targets from samples")
        return replace(found, scoring=self.scoring)


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()


def _settings(keys: str, value: Any) -> list[Setting]:
    pairs = zip(keys.split(","), value if "," in keys else [value])
    return [Setting(key, value, f"{key}={spelled(value)}", _label(key, value)) for key, value in pairs]


def _label(key: str, value: Any) -> str:
    text = Path(value).name if isinstance(value, str) else spelled(value)
    return _readable(text if key == "model" else f"{key.rpartition('.')[2]}={text}")


def _readable(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9.=+_-]+", "_", text)[:48].lstrip(".=+_-")


def plan(config: Config, files: Sequence[str], flags: Mapping[str, Any], grid: Mapping[str, list[str]]) -> Sweep:
    """Flags take precedence over the file, its grid included. Nothing is read but the names of the inputs."""
    fixed = {f"{section}.{name}" for section in ("params", "solver") for name in flags[section]}
    fixed |= {"model"} if flags["model"] else set()
    axes = {_dotted(key): values for key, values in _flattened(config.section("grid")) if _dotted(key) not in fixed}
    axes |= {_dotted(key): values for key, values in grid.items()}
    _require_distinct([*axes, *fixed - axes.keys()], config)
    patterns = axes.pop("input", config.values.get("input"))
    inputs = [_existing(os.path.abspath(file), Config()) for file in files] or _matching(patterns, config)
    values = {key: value for key, value in config.values.items() if key not in ("input", "grid")}
    values |= {key: value for key, value in flags.items() if value is not None}
    for section in ("params", "solver"):
        given = {name: _anchored(value) for name, value in flags[section].items()}
        values[section] = {name.replace("-", "_"): value for name, value in config.section(section).items()} | given
    sweep = Sweep(os.path.abspath(config.folder), values, list(dict.fromkeys(inputs)), {})
    names = [models.find(name).name for name in _listed(axes["model"])] if "model" in axes else [values.get("model")]
    for key, axis in axes.items():
        try:
            axis = [_anchored(value) for value in axis] if key in map(_dotted, grid) else axis
            convert = _paired if "," in key else _converted
            sweep.axes[key] = list(dict.fromkeys(names if key == "model" else convert(key, axis, names)))
        except InputError as error:
            raise config.error(f"grid.{key}" if f"grid.{key}" in config.lines else "grid", error.cause) from None
    if (count := len(sweep.inputs) * math.prod(map(len, sweep.axes.values()))) > MAX_TASKS:
        raise config.error("grid", f"the sweep has {count} tasks, past the limit of {MAX_TASKS}; split it")
    _require_valid(sweep, config)
    return sweep


def _flattened(grid: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in grid.items():
        yield from (
            ((f"{key}.{name}", axis) for name, axis in value.items()) if isinstance(value, dict) else [(key, value)]
        )


def _dotted(key: str) -> str:
    if "," in key:
        return ",".join(_dotted(part.strip()) for part in key.split(","))
    key = key.replace("-", "_")
    if key in ("model", "input") or "." in key:
        return key
    return f"solver.{key}" if key in declared(Settings) else f"params.{key}"


def _anchored(value: Any) -> Any:
    """A file that a flag names is relative to the working folder, not to the sweep file."""
    return os.path.abspath(value) if isinstance(value, str) and os.path.isfile(value) else value


def _listed(values: Any) -> list[Any]:
    values = values if isinstance(values, list) else [values]
    if not values or any(value is None or isinstance(value, list | dict) for value in values):
        raise InputError("expected a list of one or more plain values")
    return values


def _converted(key: str, values: Any, model_names: list[Any]) -> list[Any]:
    section, _, name = key.partition(".")
    if section not in ("params", "solver"):
        raise InputError(f"the grid key {quoted(key)} must be params.NAME, solver.NAME, model or input")
    for model in model_names:
        cls = Settings if section == "solver" else _owner(model, name)
        axis = [
            converted(cls, name, value, "setting" if section == "solver" else "parameter") for value in _listed(values)
        ]
    return axis


def _paired(keys: str, rows: Any, model_names: list[Any]) -> list[Any]:
    """In a flag, colons separate the values of one row."""
    names = keys.split(",")
    rows = [row.split(":") if isinstance(row, str) else row for row in rows] if isinstance(rows, list) else []
    if not rows or any(not isinstance(row, list) or len(row) != len(names) for row in rows):
        raise InputError(f"{quoted(keys)} needs a list of rows, with {len(names)} values in each")
    return list(zip(*(_converted(name, list(column), model_names) for name, column in zip(names, zip(*rows)))))


def _require_distinct(keys: list[str], config: Config) -> None:
    counts = Counter(name for key in keys for name in key.split(","))
    if repeated := next((name for name, count in counts.items() if count > 1), None):
        raise config.error(
            "grid", f"{repeated} is paired with another value, so it cannot be set again; edit the pairs"
        )


def _owner(model: str | None, parameter: str) -> type:
    """The class that declares a parameter."""
    declaration = model_named(model)
    options = reader_of(declaration.reads).options
    return options if parameter in declared(options) else declaration.parameters


def _matching(patterns: Any, config: Config) -> list[Any]:
    if patterns is None:
        return [None]
    found = []
    for pattern in map(os.path.expanduser, _listed(patterns)):
        plain = os.path.exists(config.path(pattern)) or not glob.has_magic(pattern)
        matches = [pattern] if plain else sorted(glob.glob(pattern, root_dir=config.folder, recursive=True))
        matches = [path for path in matches if plain or os.path.isfile(config.path(path))]
        if not matches:
            raise config.error("input", f"no file matches {quoted(pattern)}; paths are relative to this file")
        found += [_existing(os.path.normpath(path), config) for path in matches]
    return found


def _existing(path: str, config: Config) -> str:
    if not (os.path.isfile(config.path(path)) and os.access(config.path(path), os.R_OK)):
        raise config.error("input", f"cannot read {config.path(path)}: each input of a batch must be an existing file")
    return path


def _require_valid(sweep: Sweep, config: Config) -> None:
    """Each value was converted by itself, so one task for each model and each file parameter checks the rest."""
    first = replace(sweep, inputs=sweep.inputs[:1], axes={key: axis[:1] for key, axis in sweep.axes.items()})
    texts = [key for key, axis in sweep.axes.items() if any(isinstance(value, str | tuple) for value in axis)]
    for varied in [first, *(replace(first, axes=first.axes | {key: sweep.axes[key]}) for key in texts)]:
        for task in varied.tasks():
            try:
                sweep.request(task).recipe.require_files()
            except InputError as error:
                keys = (f"{section}{error.key}" for section in ("params.", "solver.", ""))
                raise config.error(next((key for key in keys if key in config.lines), ""), error.cause) from None
