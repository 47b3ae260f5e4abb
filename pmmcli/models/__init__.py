"""The models. Each is a function from data and declared parameters to a Problem, and knows no file."""

from __future__ import annotations

from pmmcli.core.errors import InputError, quoted, suggestion
from pmmcli.models.control import pde
from pmmcli.models.deblur import counts
from pmmcli.models.model import Model
from pmmcli.models.portfolio import multiperiod, single_period
from pmmcli.models.regression import linear, risk

FAMILIES = (linear, risk, single_period, multiperiod, pde, counts)
MODELS: dict[str, Model] = {model.name: model for family in FAMILIES for model in family.MODELS}


def find(name: str) -> Model:
    key = str(name).lower().replace("_", "-")
    if key not in MODELS:
        raise InputError(f"unknown model {quoted(name)}; {suggestion(key, MODELS)}")
    return MODELS[key]
