"""The models. Each is a function from data and declared parameters to a Problem."""

from __future__ import annotations

from pmmcli.errors import InputError, quoted, suggestion
from pmmcli.models import hinge, portfolio
from pmmcli.models.model import Model

MODELS: dict[str, Model] = {model.name: model for family in (hinge, portfolio) for model in family.MODELS}


def find(name: str) -> Model:
    key = str(name).lower().replace("_", "-")
    if key not in MODELS:
        raise InputError(f"unknown model {quoted(name)}; {suggestion(key, MODELS)}")
    return MODELS[key]
