"""From a sweep file, flags and a table of scenarios to a Sweep that is checked as a whole."""

from __future__ import annotations

import glob
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pmmcli import models
from pmmcli.core.errors import InputError, quoted
from pmmcli.core.options import by_canonical_name, canonical, converted, declared, option_of
from pmmcli.core.selection import items, unquoted
from pmmcli.core.settings import Settings
from pmmcli.formats.config import Config
from pmmcli.workflows.batch.sweep import Sweep, is_paired
from pmmcli.workflows.loading import model_named
from pmmcli.workflows.readers import reader_of

MAX_TASKS = 10**6


def plan(
    config: Config,
    files: Sequence[str],
    flags: Mapping[str, Any],
    grid: Mapping[str, list[str]],
    scenarios: str | None = None,
) -> Sweep:
    """Flags take precedence over the file, its grid included. Nothing is read but the names of the inputs."""
    fixed = {_dotted(f'{section}."{name}"') for section in ("params", "solver") for name in flags[section]}
    fixed |= {"model"} if flags["model"] else set()
    axes = {_dotted(key): values for key, values in _flattened(config.section("grid")) if _dotted(key) not in fixed}
    axes |= {_dotted(key): values for key, values in grid.items()}
    _require_distinct([*axes, *fixed - axes.keys()], config)
    patterns = axes.pop("input", config.values.get("input"))
    inputs = [_existing(os.path.abspath(file), Config()) for file in files] or _matching(patterns, config)
    values = {key: value for key, value in config.values.items() if key not in ("input", "grid", "scenarios")}
    values |= {key: value for key, value in flags.items() if value is not None}
    for section in ("params", "solver"):
        given = {name: _anchored(value) for name, value in flags[section].items()}
        values[section] = by_canonical_name(config.section(section)) | given
    sweep = Sweep(os.path.abspath(config.folder), values, list(dict.fromkeys(inputs)), {})
    names = [models.find(name).name for name in _listed(axes["model"])] if "model" in axes else [values.get("model")]
    for key, axis in axes.items():
        try:
            axis = [_anchored(value) for value in axis] if key in map(_dotted, grid) else axis
            convert = _paired if is_paired(key) else _converted
            sweep.axes[key] = list(dict.fromkeys(names if key == "model" else convert(key, axis, names)))
        except InputError as error:
            raise config.error(f"grid.{key}" if f"grid.{key}" in config.lines else "grid", error.cause) from None
    if table := scenarios or (config.values.get("scenarios") and config.path(str(config.values["scenarios"]))):
        sweep.scenarios.extend(_scenarios(table, names, [name for key in axes for name in items(key)]))
    if sweep.size > MAX_TASKS:
        raise config.error("grid", f"the sweep has {sweep.size} tasks, past the limit of {MAX_TASKS}; split it")
    _require_valid(sweep, config)
    return sweep


def _scenarios(path: str, model_names: list[Any], swept: Sequence[str]) -> Iterator[dict[str, Any]]:
    """A file that a cell names is relative to the table."""
    from pmmcli.formats import scenarios

    for name, line, cells in scenarios.read(path):
        scenario: dict[str, Any] = {"name": name}
        try:
            for title, cell in cells.items():
                if (key := _dotted(f'"{title}"' if is_paired(title) else title)) in swept:
                    raise InputError(f"{title} is in the grid too; set it in one place")
                file = os.path.abspath(os.path.join(os.path.dirname(path), cell))
                scenario[key] = _converted(key, file if os.path.isfile(file) else cell, model_names)[0]
        except InputError as error:
            raise InputError(error.cause, file=path, line=line) from None
        yield scenario


def _flattened(grid: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in grid.items():
        yield from (
            ((f"{key}.{name}", axis) for name, axis in value.items()) if isinstance(value, dict) else [(key, value)]
        )


def _dotted(key: str) -> str:
    """With its section. A name that holds a comma stays quoted."""
    if is_paired(key):
        return ",".join(map(_dotted, items(key)))
    section, _, name = canonical(key).partition(".")
    if section in ("model", "input") and not name:
        return section
    if section not in ("params", "solver") or not name:
        name = key
        section = "solver" if section in declared(Settings) else "params"
    option, dot, member = canonical(name).partition(".")
    member = unquoted(member)
    return f"{section}.{option}{dot}" + (f'"{member}"' if is_paired(member) else member)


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
    names = items(keys)
    rows = [row.split(":") if isinstance(row, str) else row for row in rows] if isinstance(rows, list) else []
    if not rows or any(not isinstance(row, list) or len(row) != len(names) for row in rows):
        raise InputError(f"{quoted(keys)} needs a list of rows, with {len(names)} values in each")
    return list(zip(*(_converted(name, list(column), model_names) for name, column in zip(names, zip(*rows)))))


def _require_distinct(keys: list[str], config: Config) -> None:
    counts = Counter(name for key in keys for name in items(key))
    if repeated := next((name for name, count in counts.items() if count > 1), None):
        raise config.error(
            "grid", f"{repeated} is paired with another value, so it cannot be set again; edit the pairs"
        )


def _owner(model: str | None, parameter: str) -> type:
    """The class that declares a parameter."""
    declaration = model_named(model)
    options = reader_of(declaration.reads).options
    return options if option_of(parameter) in declared(options) else declaration.parameters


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
    axes = {key: axis[:1] for key, axis in sweep.axes.items()}
    first = replace(sweep, inputs=sweep.inputs[:1], axes=axes, scenarios=sweep.scenarios[:1])
    texts = [key for key, axis in sweep.axes.items() if any(isinstance(value, str | tuple) for value in axis)]
    for varied in [
        replace(first, scenarios=sweep.scenarios),
        *(replace(first, axes=first.axes | {key: sweep.axes[key]}) for key in texts),
    ]:
        for task in varied.tasks():
            try:
                sweep.request(task).recipe.require_files()
            except InputError as error:
                raise config.error(config.key_of(error.key), error.cause) from None
