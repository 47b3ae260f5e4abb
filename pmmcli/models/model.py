"""What a model declares."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pmmcli.core.problem import Problem, Vector


@dataclass(frozen=True)
class Model:
    name: str
    title: str
    formula: str
    reads: str | None  # samples, returns or image
    parameters: type  # a dataclass of options
    build: Callable[[Any, Any], Problem]  # from the data and the parameters
    example: str
    loss: Callable[[Vector, Vector, Vector, Any], float] | None = None  # of targets, fits, weights and parameters
