"""A problem file as a model. Its parameters change the file's numbers, add rows, or make rows elastic."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import InputError, quoted
from pmmcli.core.options import AMOUNT, CONDITIONS, FLAG_OR_PATTERN, NON_NEGATIVE, option
from pmmcli.core.origin import ModelHooks
from pmmcli.core.problem import Problem, cones_of, updated, with_rows
from pmmcli.core.selection import Selector
from pmmcli.models import constraints
from pmmcli.models.l1_path import l1_axis
from pmmcli.models.model import Answer, Model

Amounts = Mapping[str, float | str]  # by name or pattern
# The vectors that each parameter writes, for each kind of name. A later parameter overrides an earlier one.
TARGETS: dict[str, dict[str, tuple[str, ...]]] = {
    "cost": {"variable": ("c",)},
    "rhs": {"row": ("row_lower", "row_upper")},
    "lower": {"row": ("row_lower",), "variable": ("lb",)},
    "upper": {"row": ("row_upper",), "variable": ("ub",)},
}
NO_MOVE = 1e-9  # of a row's terms, plus 1


@dataclass(frozen=True)
class FileParameters:
    l1: float = option(0.0, NON_NEGATIVE, "Adds this l1 weight on every variable.")
    rhs: Amounts | None = option(None, AMOUNT, "rhs.ROW replaces the right-hand side of a row.")
    cost: Amounts | None = option(None, AMOUNT, "cost.VARIABLE replaces a variable's linear cost.")
    lower: Amounts | None = option(None, AMOUNT, "lower.NAME replaces the lower limit of a variable or a row.")
    upper: Amounts | None = option(None, AMOUNT, "upper.NAME replaces the upper limit of a variable or a row.")
    constraints: Any = option(None, CONDITIONS, "Further rows, such as 'coal <= 5 * wind'.")
    elastic: bool | str = option(False, FLAG_OR_PATTERN, "Minimise the total violation of all rows, or of these.")


class FileHooks(ModelHooks):
    def remedy_for_conflict(self) -> str:
        return "To find how far the rows must move, solve with -p elastic=true"


@dataclass(frozen=True)
class Moves(ModelHooks):
    """By how much the limits of a problem's elastic rows must rise, or fall, to admit x."""

    rigid: Problem
    rows: Vector

    def outputs(self, x: Vector) -> dict[str, Any]:
        A = self.rigid.A[self.rows]
        values = A @ x
        moves = values - np.clip(values, self.rigid.row_lower[self.rows], self.rigid.row_upper[self.rows])
        moved = np.flatnonzero(abs(moves) > NO_MOVE * (1 + abs(A) @ abs(x)))
        names = [*map(self.rigid.origin.row, self.rows[moved].tolist())]
        return {"rows_moved": len(moved), "moved": names, "moves": moves[moved]}


def build(problem: Problem, parameters: FileParameters) -> Problem:
    if type(problem.hooks) is ModelHooks:
        problem = problem._with(hooks=FileHooks())
    if changes := {name: amounts for name in TARGETS if (amounts := getattr(parameters, name))}:
        problem = _changed(problem, changes)
    if parameters.constraints:
        problem = _with_rows(problem, constraints.parse(parameters.constraints, _names(problem)["variable"]))
    if parameters.elastic:
        problem = _elastic(problem, parameters.elastic)
    return updated(problem, {"D": problem.D + parameters.l1})


def _names(problem: Problem) -> dict[str, Sequence[str]]:
    return problem.origin.names(problem.n, problem.m)


def _changed(problem: Problem, changes: Mapping[str, Amounts]) -> Problem:
    """A factor multiplies the file's own number. An exact name overrides a pattern, and a longer pattern a shorter."""
    selector = Selector(_names(problem))
    own = {name: getattr(problem, name) for name in ("row_lower", "row_upper", "lb", "ub")}
    own["c"] = problem.sign * problem.c
    new: dict[str, Vector] = {}
    for parameter, amounts in changes.items():
        for wanted in sorted(amounts, key=lambda name: ("*" not in name, len(name), name)):
            kind, found = selector.select(wanted, f"{parameter}.", list(TARGETS[parameter]))
            places = np.array(found)
            if parameter == "rhs":
                _require_right_sides(problem, places)
            for name in TARGETS[parameter][kind]:
                at = places[np.isfinite(own[name][places])] if parameter == "rhs" else places
                new.setdefault(name, np.array(own[name]))[at] = _applied(amounts[wanted], own[name][at])
    return updated(problem, new)


def _applied(amount: float | str, own: Vector) -> Vector | float:
    if isinstance(amount, str) and amount.endswith("x"):
        return np.where(np.isfinite(own), float(amount[:-1]) * own, own)
    return float(amount)


def _require_right_sides(problem: Problem, rows: Vector) -> None:
    lower = problem.row_lower[rows]
    upper = problem.row_upper[rows]
    if (unclear := (np.isfinite(lower) == np.isfinite(upper)) & (lower != upper)).any():
        name = problem.origin.row(rows[unclear.argmax()])
        count = "two limits" if np.isfinite(lower[unclear.argmax()]) else "no limit"
        raise InputError(f"the row {quoted(name)} has {count}, so rhs is unclear; set lower.{name} or upper.{name}")


def _with_rows(problem: Problem, rows: constraints.Conditions) -> Problem:
    return with_rows(problem, rows.A, rows.lower, rows.upper, [*_names(problem)["row"], *rows.names])


def _elastic(problem: Problem, pattern: bool | str) -> Problem:
    """Each limit of an elastic row becomes a hinge. The row stays, without limits, so that its value is reported."""
    rows = np.arange(problem.m)
    if isinstance(pattern, str):
        rows = np.array(Selector(_names(problem)).select(pattern, "elastic=", ["row"])[1])
    A = sp.csr_array(problem.A)
    lower = problem.row_lower.copy()
    upper = problem.row_upper.copy()
    equal = rows[lower[rows] == upper[rows]]
    below, above = (np.setdiff1d(rows[np.isfinite(limit[rows])], equal) for limit in (lower, upper))
    hinges = {"C": sp.vstack([-A[below], A[above]]), "d": np.append(lower[below], -upper[above])}
    hinges |= {"L": A[equal], "L0": -upper[equal]} | cones_of(problem)
    lower[rows] = -np.inf
    upper[rows] = np.inf
    elastic = Problem(A=A, row_lower=lower, row_upper=upper, lb=problem.lb, ub=problem.ub, **hinges)
    return elastic._with(origin=problem.origin, hooks=Moves(problem, rows))


def _moves(outputs: Mapping[str, Any], params: Mapping[str, Any]) -> Answer:
    return Answer(outputs["moves"], outputs["moved"], abs(outputs["moves"]))


PLAIN = Model("", "A problem file", "(P)", "problem", FileParameters, build, "", {"l1": l1_axis("l1")}, answer=_moves)
