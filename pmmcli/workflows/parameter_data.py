"""The data of parameters that take a file, a list or an array."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import numpy as np

from pmmcli.core.data import Labelled, Text
from pmmcli.core.errors import InputError, blaming
from pmmcli.core.options import NUMBERS, Option
from pmmcli.formats import groups, images, memory, returns, squares
from pmmcli.formats.arrays import read_array
from pmmcli.formats.source import Source

AS_GIVEN = returns.ReturnOptions(unit="fraction")  # for other numbers that go by date


def parameter_data(option: Option, value: Any, options: Any) -> Any:
    """What a model gets for a parameter that holds data. `options` say how the model's input is read."""
    holds = option.kind.holds
    if isinstance(value, float):
        return value
    if not isinstance(value, str):
        return _from_memory(option.name, holds, value, options)
    if os.path.exists(value) or not option.kind.is_inline(value):
        with blaming(value):
            return _from_file(holds, Source(value), options)
    if holds == "numbers" and NUMBERS.is_inline(value):
        return Labelled(np.array(value.split(","), float))
    if holds == "periods":
        return returns.convert(np.array(value.split(","), float), AS_GIVEN)
    return Text(value) if holds == "text" else value


def _from_file(holds: str, source: Source, options: Any) -> Any:
    if holds in ("returns", "periods"):
        return returns.read(source, _for_one_column(options) if holds == "returns" else AS_GIVEN)
    if holds == "groups":
        return groups.read(source)
    if holds == "square":
        return squares.read(source)
    if holds == "text":
        return Text(source.text.decode(), source.name)
    return Labelled(images.read(source).values, None, source.name) if holds == "image" else read_array(source)


def _from_memory(name: str, holds: str, value: Any, options: Any) -> Any:
    if holds in ("returns", "periods"):
        return returns.convert(value, _for_one_column(options) if holds == "returns" else AS_GIVEN)
    if holds == "groups":
        return groups.convert(value)
    if holds == "square":
        return squares.convert(name, value)
    if holds == "image":
        return Labelled(images.convert(name, value).values)
    found = memory.labelled(name, value)
    if np.isnan(found.values).any():
        raise InputError(f"{name} holds NaN; every entry must be a number", key=name)
    return found


def _for_one_column(options: returns.ReturnOptions) -> returns.ReturnOptions:
    missing = "drop-rows" if options.missing == "drop-rows" else "error"
    return replace(options, table=None, sheet=None, columns=None, ignore=None, header=None, missing=missing)
