"""Where a problem came from, and how to speak of its solution in those terms."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from pmmcli.core.arrays import Vector
from pmmcli.core.roles import Roles

if TYPE_CHECKING:
    from pmmcli.core.problem import Problem

Minimise = Callable[["Problem"], Vector | None]  # an auxiliary solve within the limits of the running one


class Names(Sequence[str]):
    """The names `rule(*arguments)`. They are made when first needed, and large solution files do without them."""

    def __init__(self, rule: Callable[..., list[str]], *arguments: Any) -> None:
        self._rule = rule
        self._arguments = arguments

    @cached_property
    def _names(self) -> list[str]:
        return self._rule(*self._arguments)

    def __getitem__(self, index: Any) -> Any:
        return self._names[index]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


@dataclass(frozen=True)
class Origin:
    input: str | None = None
    checksum: str | None = None
    model: str | None = None
    params: dict[str, Any] = field(default_factory=dict)
    reading: dict[str, Any] = field(default_factory=dict)
    variables: Sequence[str] | None = None
    rows: Sequence[str] | None = None
    roles: Roles | None = None  # of the table that was read
    cones: Sequence[str] | None = None

    def variable(self, j: int) -> str:
        return f"x{j}" if self.variables is None else self.variables[j]

    def row(self, i: int) -> str:
        return f"r{i}" if self.rows is None else self.rows[i]

    def cone(self, k: int) -> str:
        return f"cone{k}" if self.cones is None else self.cones[k]

    def names(self, variables: int, rows: int) -> dict[str, Sequence[str]]:
        """Of so many of each kind."""
        return {"row": [*map(self.row, range(rows))], "variable": [*map(self.variable, range(variables))]}


class ModelHooks:
    """What a model makes of the solver's answer. A plain problem has nothing to add."""

    def outputs(self, x: Vector) -> dict[str, Any]:
        """The answer in the model's own terms."""
        return {}

    def rounding(self, x: Vector) -> dict[str, Any]:
        """By how much the outputs that are differences of large terms may vary between machines and releases."""
        return {}

    def error(self, x: Vector) -> float:
        """The distance from the truth, if that is known."""
        return math.nan

    def variables_for(self, outputs: Mapping[str, Any]) -> Vector | None:
        """The x that gives an earlier answer, if that answer's own x was in another basis."""
        return None

    def moved(self, problem: Problem, parameter: str, value: Any) -> Problem | None:
        """The problem for another value of one parameter, if that needs no new matrix."""
        return None

    def why_infeasible(self) -> str:
        """A better explanation than the rows that conflict, if there is one."""
        return ""

    def remedy_for_conflict(self) -> str:
        """What a user can do about rows that conflict."""
        return ""

    def remark(self, x: Vector, stalled: bool) -> str:
        """What a user should know about this answer, if anything."""
        return ""

    def no_minimiser(self, problem: Problem, x: Vector, minimise: Minimise) -> str:
        """Why the final x shows that the problem, as it now stands, has no minimiser, if it does."""
        return ""


@dataclass(frozen=True)
class Extended(ModelHooks):
    """The base of hooks that add to others."""

    inner: ModelHooks

    def outputs(self, x: Vector) -> dict[str, Any]:
        return self.inner.outputs(x)

    def rounding(self, x: Vector) -> dict[str, Any]:
        return self.inner.rounding(x)

    def variables_for(self, outputs: Mapping[str, Any]) -> Vector | None:
        return self.inner.variables_for(outputs)

    def remark(self, x: Vector, stalled: bool) -> str:
        return self.inner.remark(x, stalled)
