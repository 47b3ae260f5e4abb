"""The models. Each is a function from data and declared parameters to a Problem."""

from __future__ import annotations

from pmmcli.core.errors import InputError, quoted, suggestion
from pmmcli.models import control, deblur, hinge, multiperiod, portfolio, risk, smooth
from pmmcli.models.model import Model

FAMILIES = (hinge, smooth, risk, portfolio, multiperiod, control, deblur)
MODELS: dict[str, Model] = {model.name: model for family in FAMILIES for model in family.MODELS}


def find(name: str) -> Model:
    key = str(name).lower().replace("_", "-")
    if key not in MODELS:
        raise InputError(f"unknown model {quoted(name)}; {suggestion(key, MODELS)}")
    return MODELS[key]
