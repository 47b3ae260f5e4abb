"""The models. Each is a function from data and declared parameters to a Problem, and knows no file."""

from __future__ import annotations

from collections.abc import Iterator
from importlib import import_module

from pmmcli.core.errors import InputError, quoted, suggestion
from pmmcli.models.model import Model

# The modules that have a list MODELS. Each is imported when the search for a name gets to it.
FAMILIES = (
    "regression.linear",
    "regression.risk",
    "portfolio.single_period",
    "portfolio.multiperiod",
    "control.pde",
    "deblur.counts",
)


def every() -> Iterator[Model]:
    for family in FAMILIES:
        yield from import_module(f"pmmcli.models.{family}").MODELS


def find(name: str) -> Model:
    key = str(name).lower().replace("_", "-")
    if found := next((model for model in every() if model.name == key), None):
        return found
    raise InputError(f"unknown model {quoted(name)}; {suggestion(key, (model.name for model in every()))}")
