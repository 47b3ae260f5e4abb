"""What a model declares. Nothing above the models knows the name of a parameter."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

from pmmcli.core.arrays import Vector
from pmmcli.core.problem import Problem
from pmmcli.core.result import Result

Build = Callable[..., Problem]  # the model on the user's data, with these parameters changed
Solve = Callable[[Problem], Result]


class Axis(NamedTuple):
    """How a path runs along one parameter."""

    ends: tuple[float, float] | Callable[[Build, Solve], tuple[float, float]] | None = None  # by default
    even: bool = False  # never spaced geometrically
    replaces: str | None = None  # a parameter that sets the same thing
    plot: str = "objective"  # the first panel of its picture
    score: str | None = "loss"  # by which validation compares its values; None if each is another question
    is_penalty: bool = False  # whether a larger value gives a simpler fit


class Predictor(NamedTuple):
    loss: Callable[[Vector, Vector, Vector, Any], float]  # of targets, fits, weights and parameters
    probability: Callable[[Vector], Vector] | None = None  # the inverse of the link function
    takes_weights: bool = True
    classifies: bool = False
    mean: Callable[[Vector], Vector] = lambda fit: fit  # the prediction of a regression


class Risk(NamedTuple):
    output: str
    title: str
    of: Callable[[Vector, Any], float]  # a series of returns, under the parameters


class Answer(NamedTuple):
    """The coefficients or the holdings, in the user's units."""

    values: Vector
    names: Sequence[str]
    importance: Vector  # by which they are ranked
    intercepts: Mapping[str, float] = MappingProxyType({})


@dataclass(frozen=True)
class Model:
    name: str
    title: str
    formula: str
    reads: str | None  # samples, returns or image
    parameters: type  # a dataclass of options
    build: Callable[[Any, Any], Problem]  # from the data and the parameters
    example: str
    axes: Mapping[str, Axis] = field(default_factory=dict)  # the first is the default path
    plots: tuple[str, ...] = ()  # the panels of its picture; each is drawn if the solution has what it needs
    answer: Callable[[Mapping[str, Any], Mapping[str, Any]], Answer] | None = None  # from outputs and parameters
    predictor: Predictor | None = None
    bookkeeping: tuple[str, ...] = ()  # outputs that the summary does not show
    early_params: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)  # what `auto` meant under earlier rules
    risk: Risk | None = None  # of a portfolio that can be backtested
    in_place_of_input: tuple[str, ...] = ()  # parameters that together make the input optional
