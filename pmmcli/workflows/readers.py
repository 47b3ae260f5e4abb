"""Which reader serves each kind of input."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple

from pmmcli import models
from pmmcli.core.errors import InputError
from pmmcli.core.problem import Problem
from pmmcli.formats import mps
from pmmcli.formats.source import CONTAINERS, Source

NO_PROBLEM = "this is not MPS, LP, CBF or a problem in HDF5"
HOLDS = {"libsvm": ["samples"], "npy": ["returns", "image"], "image": ["image"]}  # a table holds samples or returns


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
    if source.format == "lp":
        from pmmcli.formats.lp import reader

        return reader.read(source.text, reading.maximize, reading.relax_integers)
    if source.format == "cbf":
        from pmmcli.formats import cbf

        return cbf.read(source.text, reading.maximize, reading.relax_integers)
    if source.format in CONTAINERS:
        from pmmcli.formats import containers, problem_file

        with containers.opened(source, reading.follow_links) as file:
            if not {"X", "returns"} & set(file.names):
                return problem_file.read(file, reading.maximize)
            raise _needs_model(NO_PROBLEM, ["samples" if "X" in file.names else "returns"])
    raise _needs_model(NO_PROBLEM, HOLDS.get(source.format, ["samples", "returns"]))


def _as_problem(data: Any, options: NoOptions) -> Problem:
    if not isinstance(data, Problem):
        raise _needs_model("the data is not a problem file", ["samples", "returns", "image"])
    return data


def _needs_model(cause: str, holds: list[str]) -> InputError:
    fitting = ", ".join(model.name for model in models.every() if model.reads in holds)
    return InputError(f"{cause}; to use it as {' or '.join(holds)}, give --model with one of {fitting}")


def reader_of(reads: str | None) -> Reader:
    """A problem file does without the imports that tables need."""
    if reads in ("samples", "returns"):
        module = import_module(f"pmmcli.formats.{reads}")
        return Reader(
            module.OPTIONS,
            lambda source, options, flags: module.read(source, options, flags.follow_links),
            module.convert,
        )
    if reads == "image":
        from pmmcli.formats import images

        return Reader(
            NoOptions, lambda source, *_: images.read(source), lambda data, _: images.convert("the image", data)
        )
    return Reader(NoOptions, _read_problem, _as_problem)
