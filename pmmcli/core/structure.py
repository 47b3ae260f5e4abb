"""What is special about a problem. Its builder declares some of it, and presolve detects the rest."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

if TYPE_CHECKING:
    from pmmcli.core.arrays import Vector
    from pmmcli.core.problem import Problem

Kind = TypeVar("Kind")


class Extension(Protocol):
    """A change in the meaning of (P). Only the strategies that know it can solve such a problem."""

    def place_hinges(self, total: float, y: Vector, Ax: Vector, row_terms: Vector) -> tuple[float, float]:
        """The weight of the hinges in the Lagrangian, and what they add to the objective. It may add to rows."""

    def refuted_by(self, problem: Problem, certificate: dict[str, Any]) -> Problem:
        """The problem to whose rows a certificate of infeasibility refers."""


@dataclass(frozen=True)
class Structure:
    is_built: bool = False  # a Builder made the problem, so it is convex, and presolve would find nothing
    is_bounded_below: bool = False  # the objective is known to have no ray of descent
    is_fit: bool = False  # most rows are samples rather than constraints
    differences: bool = False  # hinges tie variables to their neighbours, as in a total variation
    sum_of_largest: bool = False  # the hinges start with [X -1; -X -1], and the last variable is their level
    image: tuple[int, ...] = ()  # the shape of the array that F convolves
    declarations: tuple[object, ...] = ()  # facts that one algorithm can use; that algorithm defines their class
    extension: Extension | None = None

    def declared(self, kind: type[Kind]) -> Kind | None:
        return next((fact for fact in self.declarations if isinstance(fact, kind)), None)
