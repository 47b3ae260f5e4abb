"""From a file, a model and parameters to a Problem."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from pmmcli import models
from pmmcli.core.errors import InputError, blaming, quoted
from pmmcli.core.options import FLAG, NON_NEGATIVE, changed, choice, declared, option, parse
from pmmcli.core.problem import Problem
from pmmcli.core.settings import FORMATS
from pmmcli.formats import images, mps, returns, samples
from pmmcli.formats.source import Source

READERS: dict[str, tuple[Any, type]] = {
    "samples": (samples.read, samples.SampleOptions),
    "returns": (returns.read, returns.ReturnOptions),
    "image": (images.read, images.ImageOptions),
}


@dataclass(frozen=True)
class Reading:
    """What overrides the file."""

    format: str | None = option(None, choice(*FORMATS), "")
    maximize: bool = option(False, FLAG, "")
    relax_integers: bool = option(False, FLAG, "")
    follow_links: bool = option(False, FLAG, "")


@dataclass(frozen=True)
class FileParameters:
    l1: float = option(0.0, NON_NEGATIVE, "Adds this l1 weight on every variable.")


@dataclass(frozen=True)
class Recipe:
    """All that defines a problem. Its data is read apart from building it, so that many problems can share one read."""

    input: str | None = None
    model: str | None = None
    params: Mapping[str, Any] = field(default_factory=dict)
    reading: Reading = field(default_factory=Reading)

    def parameters(self) -> Any:
        """Checks all that can be checked without opening the input."""
        if self.model is None:
            if self.input is None:
                raise InputError("there is nothing to solve; give a file, or a model such as poisson-control")
            if set(self.params) - set(declared(FileParameters)):
                names = ", ".join(sorted(set(self.params) - set(declared(FileParameters))))
                raise InputError(f"without --model the only parameter is l1, not {names}; pmm models lists the models")
            return parse(FileParameters, self.params, "parameter")
        model = models.find(self.model)
        if (model.reads is None) != (self.input is None):
            raise InputError(
                f"{model.name} needs a file of {model.reads}" if model.reads else f"{model.name} takes no input file"
            )
        if self.reading.maximize:
            raise InputError("--maximize applies to problem files, not to models")
        return parse(model.parameters, self.params, "parameter")

    def given(self) -> dict[str, Any]:
        """The parameters that the user set, converted, and with files by their full paths."""
        parameters = self.parameters()
        files = self.files()
        names = {name.replace("-", "_") for name, value in self.params.items() if value is not None}
        values = {name: getattr(parameters, name) for name in declared(parameters.__class__) if name in names}
        return {name: os.path.abspath(value) if value in files else value for name, value in values.items()}

    def _file_parameters(self) -> dict[str, str]:
        parameters = self.parameters()
        names = (name for name, found in declared(parameters.__class__).items() if found.kind.may_be_file)
        return {name: value for name in names if isinstance(value := getattr(parameters, name), str)}

    def files(self) -> list[str]:
        """The files that parameters name."""
        return [value for value in self._file_parameters().values() if os.path.isfile(value)]

    def require_files(self) -> None:
        """Weights and groups may be columns, and a blur may be a formula; those are left to their readers."""
        for name, value in self._file_parameters().items():
            if not (os.path.isfile(value) or name in ("weights", "groups") or (name == "psf" and ":" in value)):
                raise InputError(f"the parameter {name} names the file {quoted(value)}, which does not exist", key=name)

    def data_key(self) -> tuple[Any, ...]:
        """Recipes with the same key read the same data."""
        reads = self.model and models.find(self.model).reads
        parameters = self.parameters()
        return (
            self.input,
            self.reading,
            reads,
            *(getattr(parameters, f.name) for f in (fields(READERS[reads][1]) if reads else ())),
        )

    def read(self) -> tuple[Any, str | None]:
        """The data, and the checksum of the input."""
        parameters = self.parameters()
        if self.input is None:
            return None, None
        source = Source(self.input, self.reading.format)
        with blaming(source.name):
            if self.model is None:
                return _read_problem(source, self.reading), source.checksum
            reader, _ = READERS[str(models.find(self.model).reads)]
            return reader(source, parameters, self.reading.follow_links), source.checksum

    def build(self, data: Any, checksum: str | None = None) -> Problem:
        parameters = self.parameters()
        with blaming(self.input), np.errstate(all="ignore"):  # what overflows, Problem refuses by name
            model = models.find(self.model) if self.model else None
            problem = model.build(data, parameters) if model else data._with(D=data.D + parameters.l1)
        params = self.given()
        flags = changed(self.reading)
        origin = replace(
            problem.origin,
            input=self.input,
            checksum=checksum,
            model=model and model.name,
            params=params,
            reading=flags,
        )
        return problem._with(origin=origin)

    def load(self) -> Problem:
        return self.build(*self.read())


def load(
    path: str | os.PathLike[str] | None = None,
    model: str | None = None,
    *,
    format: str | None = None,
    maximize: bool = False,
    relax_integers: bool = False,
    follow_links: bool = False,
    **params: Any,
) -> Problem:
    """Reads a problem file or, given a model and its parameters, builds that model from a data file."""
    reading = parse(
        Reading,
        {"format": format, "maximize": maximize, "relax_integers": relax_integers, "follow_links": follow_links},
        "option",
    )
    return Recipe(None if path is None else os.fspath(path), model, params, reading).load()


def _read_problem(source: Source, reading: Reading) -> Problem:
    if source.format == "mps":
        return mps.read(source.text, reading.maximize, reading.relax_integers)
    kinds = {"libsvm": ["samples"], "csv": ["samples", "returns"], "npy": ["returns", "image"], "image": ["image"]}
    if source.format in ("hdf5", "mat"):
        from pmmcli.formats import containers, problem_file

        with containers.opened(source, reading.follow_links) as file:
            holds = ["samples"] if "X" in file.names else ["returns"] if "returns" in file.names else None
            if holds is None:
                return problem_file.read(file, reading.maximize)
    else:
        holds = kinds[source.format]
    fitting = ", ".join(model.name for model in models.MODELS.values() if model.reads in holds)
    raise InputError(
        f"this is not MPS or a problem in HDF5; to use it as {' or '.join(holds)}, give --model with one of {fitting}"
    )
