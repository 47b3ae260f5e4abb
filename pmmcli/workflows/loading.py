"""From an input, a model and parameters to a Problem."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pmmcli import models
from pmmcli.core.errors import InputError, blaming, quoted, suggestion
from pmmcli.core.options import FLAG, Option, changed, choice, declared, option, option_of, parse
from pmmcli.core.problem import Problem
from pmmcli.core.settings import FORMATS
from pmmcli.formats.source import Source
from pmmcli.models.model import Model
from pmmcli.models.plain import PLAIN
from pmmcli.workflows.readers import reader_of


@dataclass(frozen=True)
class Reading:
    """What overrides the file."""

    format: str | None = option(None, choice(*FORMATS), "")
    maximize: bool = option(False, FLAG, "")
    relax_integers: bool = option(False, FLAG, "")
    follow_links: bool = option(False, FLAG, "")


def model_named(name: str | None) -> Model:
    """Without a name, the input is a problem file."""
    return models.find(name) if name else PLAIN


def options_of(model: Model) -> dict[str, Option]:
    """All that -p can set: the model's parameters, and then how its input is read."""
    return declared(model.parameters) | declared(reader_of(model.reads).options)


@dataclass(frozen=True)
class Recipe:
    """All that defines a problem. Its data is read apart from building it, so that many problems can share one read."""

    input: str | None = None
    model: str | None = None
    params: Mapping[str, Any] = field(default_factory=dict)
    reading: Reading = field(default_factory=Reading)
    held: Any = None  # data in memory, in place of the input

    @cached_property
    def declaration(self) -> Model:
        return model_named(self.model)

    @cached_property
    def parameters(self) -> Any:
        """The model's own, as they were given."""
        return self._parsed(self.declaration.parameters)

    @cached_property
    def options(self) -> Any:
        """How the input is read."""
        return self._parsed(reader_of(self.declaration.reads).options)

    def _parsed(self, cls: type) -> Any:
        own = {name: value for name, value in self.params.items() if option_of(name) in declared(cls)}
        return parse(cls, own, "parameter")

    def under(self, rules: int) -> Recipe:
        """With the reading and the variables of the solutions that were stored under these rules."""
        reading = {"roles": "plain"} if rules == 1 and "roles" in options_of(self.declaration) else {}
        early = self.declaration.early_params.get(rules, {})
        meant = {name: value for name, value in early.items() if self.params.get(name, "auto") == "auto"}
        return replace(self, params={**self.params, **meant, **reading})

    def check(self) -> None:
        """All that can be checked without opening the input."""
        model = self.declaration
        has_input = self.input is not None or self.held is not None
        if model is PLAIN and not has_input:
            raise InputError("there is nothing to solve; give a file, or a model such as poisson-control")
        if has_input and not model.reads:
            raise InputError(f"{model.name} takes no input file")
        others = model.in_place_of_input
        if model.reads and not (
            has_input or (others and all(getattr(self.parameters, name) is not None for name in others))
        ):
            raise InputError(
                f"{model.name} needs a file of {model.reads}" + f", or {' and '.join(others)}" * bool(others)
            )
        if self.reading.maximize and model is not PLAIN:
            raise InputError("--maximize applies to problem files, not to models")
        known = options_of(model)
        if unknown := [name for name in self.params if option_of(name) not in known]:
            if model is PLAIN:
                own = ", ".join(name + ".NAME" * option.kind.is_by_name for name, option in known.items())
                cause = f"without --model the parameters are {own}, not {', '.join(sorted(unknown))}"
                raise InputError(f"{cause}; pmm models lists the models", key=unknown[0])
            raise InputError(f"unknown parameter {quoted(unknown[0])}; {suggestion(unknown[0], known)}", key=unknown[0])
        self.values()

    def values(self) -> dict[str, Any]:
        """Every parameter and option, converted."""
        return vars(self.parameters) | vars(self.options)

    def given(self) -> dict[str, Any]:
        """Those that the user set, with files by their full paths."""
        names = {option_of(name) for name, value in self.params.items() if value is not None}
        values: dict[str, Any] = self.values() | {name: os.path.abspath(path) for name, path in self.files().items()}
        given: dict[str, Any] = {}
        for name, declaration in options_of(self.declaration).items():
            if name in names and declaration.kind.is_by_name:
                given |= {f"{name}.{member}": value for member, value in values[name].items()}
            elif name in names:
                given[name] = values[name]
        return given

    def files(self) -> dict[str, str]:
        """The files that parameters name."""
        return {name: value for name, value in self._texts_for_data().items() if os.path.isfile(value)}

    def require_files(self) -> None:
        for name, value in self._texts_for_data().items():
            if not (os.path.isfile(value) or options_of(self.declaration)[name].kind.is_inline(value)):
                raise InputError(f"the parameter {name} names the file {quoted(value)}, which does not exist", key=name)

    def _texts_for_data(self) -> dict[str, str]:
        known = options_of(self.declaration)
        return {
            name: value for name, value in self.values().items() if known[name].kind.holds and isinstance(value, str)
        }

    def data_key(self) -> tuple[Any, ...]:
        """Recipes with the same key read the same data."""
        return self.input, self.reading, self.declaration.reads, self.options

    def read(self) -> tuple[Any, str | None]:
        """The data, and the checksum of the input."""
        self.check()
        reader = reader_of(self.declaration.reads)
        if self.input is None:
            return None if self.held is None else reader.convert(self.held, self.options), None
        source = Source(self.input, self.reading.format)
        with blaming(source.name):
            return reader.read(source, self.options, self.reading), source.checksum

    def arguments(self) -> Any:
        """The model's parameters, with the data in place of each file, list or array."""
        known = declared(self.declaration.parameters)
        given = {name: value for name, value in changed(self.parameters).items() if known[name].kind.holds}
        if not given:
            return self.parameters
        from pmmcli.workflows.parameter_data import parameter_data

        data = {name: parameter_data(known[name], value, self.options) for name, value in given.items()}
        return replace(self.parameters, **data)

    def build(self, data: Any, checksum: str | None = None, arguments: Any = None) -> Problem:
        with blaming(self.input), np.errstate(all="ignore"):  # what overflows, Problem refuses by name
            problem = self.declaration.build(data, arguments or self.arguments())
        problem.origin = replace(
            problem.origin,
            input=self.input,
            checksum=checksum,
            model=self.declaration.name or None,
            params=self.given(),
            reading=changed(self.reading),
            roles=getattr(data, "roles", None),
        )
        return problem

    def load(self) -> Problem:
        return self.build(*self.read())


def recipe_for(data: Any, model: str | None, params: Mapping[str, Any]) -> Recipe:
    """From the arguments of the Python interface."""
    reading = parse(Reading, {name: params.get(name) for name in declared(Reading)}, "option")
    params = {name: value for name, value in params.items() if name not in declared(Reading)}
    if isinstance(data, str | os.PathLike):
        return Recipe(os.fspath(data), model, params, reading)
    return Recipe(None, model, params, reading, data)


def load(
    path: Any = None,
    model: str | None = None,
    *,
    format: str | None = None,
    maximize: bool = False,
    relax_integers: bool = False,
    follow_links: bool = False,
    **params: Any,
) -> Problem:
    """Reads a problem file, or builds a model from data.

    Args:
        path: A file, or the data itself. Samples are a pair (X, y) or a DataFrame; X may be sparse. Returns are an
            array or a DataFrame with one column an asset. An image is an array. The control models take no data.
        model: One of those that `pmm models` lists. Without it, `path` is a problem file.
        format: The file's format, if its content should not decide.
        maximize: Maximise a problem file, whatever it says.
        relax_integers: Treat integer variables as continuous.
        follow_links: Let an HDF5 file refer to other files.
        **params: The model's parameters. Those that take a file also take an array, a dict or a Series. Those
            of a problem file have dots in their names: `load("plant.mps", **{"rhs.co2": 17})`.

    Raises:
        InputError: The data or a parameter is at fault. The message gives the place and the cause.
    """
    flags = {"format": format, "maximize": maximize, "relax_integers": relax_integers, "follow_links": follow_links}
    return recipe_for(path, model, params | flags).load()
