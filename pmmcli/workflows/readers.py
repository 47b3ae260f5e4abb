"""Which reader serves each kind of input, and each kind of parameter that holds data."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pmmcli import models
from pmmcli.core.data import Labelled, Text
from pmmcli.core.errors import InputError, blaming
from pmmcli.core.options import Option
from pmmcli.core.problem import Problem
from pmmcli.formats import images, memory, mps, returns, samples
from pmmcli.formats.arrays import read_array
from pmmcli.formats.source import Source

HOLDS = {"libsvm": ["samples"], "csv": ["samples", "returns"], "npy": ["returns", "image"], "image": ["image"]}


@dataclass(frozen=True)
class NoOptions:
    pass


class Reader(NamedTuple):
    options: type
    read: Callable[[Source, Any, Any], Any]  # from a file, its options and the flags that override it
    convert: Callable[[Any, Any], Any]  # from data in memory and its options


def _read_problem(source: Source, options: NoOptions, reading: Any) -> Problem:
    if source.format == "mps":
        return mps.read(source.text, reading.maximize, reading.relax_integers)
    if source.format in ("hdf5", "mat"):
        from pmmcli.formats import containers, problem_file

        with containers.opened(source, reading.follow_links) as file:
            if not {"X", "returns"} & set(file.names):
                return problem_file.read(file, reading.maximize)
            raise _needs_model("this is not MPS or a problem in HDF5", ["samples" if "X" in file.names else "returns"])
    raise _needs_model("this is not MPS or a problem in HDF5", HOLDS[source.format])


def _as_problem(data: Any, options: NoOptions) -> Problem:
    if not isinstance(data, Problem):
        raise _needs_model("the data is not a problem file", ["samples", "returns", "image"])
    return data


def _needs_model(cause: str, holds: list[str]) -> InputError:
    fitting = ", ".join(model.name for model in models.MODELS.values() if model.reads in holds)
    return InputError(f"{cause}; to use it as {' or '.join(holds)}, give --model with one of {fitting}")


PROBLEM = Reader(NoOptions, _read_problem, _as_problem)
READERS: dict[str | None, Reader] = {
    None: PROBLEM,  # for its options alone
    "problem": PROBLEM,
    "samples": Reader(
        samples.SampleOptions,
        lambda source, options, reading: samples.read(source, options, reading.follow_links),
        samples.convert,
    ),
    "returns": Reader(
        returns.ReturnOptions,
        lambda source, options, reading: returns.read(source, options, reading.follow_links),
        returns.convert,
    ),
    "image": Reader(
        NoOptions, lambda source, *_: images.read(source), lambda data, _: images.convert("the image", data)
    ),
}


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
    if holds == "numbers":
        return Labelled(np.array(value.split(","), float))
    return Text(value) if holds == "text" else value


def _from_file(holds: str, source: Source, options: Any) -> Any:
    if holds == "returns":
        return returns.read(source, _for_one_column(options))
    if holds == "text":
        return Text(source.text.decode(), source.name)
    return Labelled(images.read(source).values, None, source.name) if holds == "image" else read_array(source)


def _from_memory(name: str, holds: str, value: Any, options: Any) -> Any:
    if holds == "returns":
        return returns.convert(value, _for_one_column(options))
    if holds == "image":
        return Labelled(images.convert(name, value).values)
    found = memory.labelled(name, value)
    if np.isnan(found.values).any():
        raise InputError(f"{name} holds NaN; every entry must be a number", key=name)
    return found


def _for_one_column(options: returns.ReturnOptions) -> returns.ReturnOptions:
    missing = "drop-rows" if options.missing == "drop-rows" else "error"
    return replace(options, table=None, ignore=None, header=None, missing=missing)
