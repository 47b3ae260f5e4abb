"""One solve as the user asked for it: defaults, then a settings file, then flags."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pmmcli.core.errors import InputError
from pmmcli.core.options import by_canonical_name, canonical, declared, parse
from pmmcli.core.settings import Settings
from pmmcli.formats.config import Config
from pmmcli.workflows.loading import Reading, Recipe, model_named, options_of


@dataclass(frozen=True)
class Scoring:
    """How the fit of a batch's task is scored on samples that it has not seen."""

    cv: int | None = None
    seed: int = 0
    test: str | None = None


@dataclass(frozen=True)
class Request:
    recipe: Recipe
    settings: Settings
    scoring: Scoring = field(default_factory=Scoring)

    @property
    def inputs(self) -> list[str | None]:
        """The files that no output may replace."""
        return [self.recipe.input, *self.recipe.files().values()]


def request(config: Config, flags: Mapping[str, Any]) -> Request:
    """`flags` has the keys of a settings file. Everything is checked here, before any input is opened."""
    flags = {key: value for key, value in flags.items() if value is not None}
    values = config.values | flags
    if not isinstance(values.get("input") or "", str):
        raise config.error("input", "input must be one name; for several, use pmm batch")
    path = values.get("input")
    model = values.get("model")
    if path and "input" not in flags:
        path = config.path(path)
    try:
        params = by_canonical_name(_with_paths(config, model)) | by_canonical_name(flags.get("params", {}))
        reading = parse(Reading, {name: values.get(name) for name in declared(Reading)}, "option")
        settings = parse(
            Settings,
            by_canonical_name(config.section("solver")) | by_canonical_name(flags.get("solver", {})),
            "setting",
        )
        recipe = Recipe(path, model, params, reading)
        recipe.check()
    except InputError as error:
        is_from_flags = error.key in {*flags, *flags.get("params", ()), *flags.get("solver", ())}
        if not is_from_flags and (key := config.key_of(error.key)):
            raise config.error(key, error.cause) from None
        raise
    return Request(recipe, settings)


def _with_paths(config: Config, model: str | None) -> dict[str, Any]:
    options = options_of(model_named(model))

    def located(name: str, value: Any) -> Any:
        is_file = name in options and options[name].kind.holds and isinstance(value, str)
        return config.path(value) if is_file and os.path.isfile(config.path(value)) else value

    return {name: located(canonical(name), value) for name, value in config.section("params").items()}
