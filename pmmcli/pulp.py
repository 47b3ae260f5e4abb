"""pmm as a solver for PuLP 3 and 4: `model.solve(PMM())`."""

from __future__ import annotations

from typing import Any

from pmmcli.core.errors import InputError
from pmmcli.core.problem import Problem
from pmmcli.core.result import Result
from pmmcli.workflows.modelling import Limited, assembled, solved

try:
    import pulp
except ImportError as error:
    raise ImportError("pmmcli.pulp needs PuLP: pip install 'pmmcli[pulp]'") from error

__all__ = ["PMM"]

# The names of PuLP 4's statuses. PuLP 3 has the first three.
STATUSES = {
    "optimal": "Optimal",
    "infeasible": "Infeasible",
    "unbounded": "Unbounded",
    "time_limit": "TimeLimit",
    "iteration_limit": "IterationLimit",
    "interrupted": "Interrupted",
    "stalled": "NumericalError",
}


class PMM(pulp.LpSolver):
    """Solves LPs. Duals and reduced costs have the signs that CBC gives them.

    Args:
        mip: False solves a model with integers as its relaxation. Otherwise such a model raises `PulpSolverError`.
        msg: Print the iterations and the verdict.
        timeLimit: In seconds.
        warmStart: Start from the variables' values.
        **settings: As for `pmmcli.solve`.

    Attributes:
        result: pmm's Result of the last solve, whose `message` names the rows of a conflict.
    """

    name = "PMM"

    def __init__(
        self,
        mip: bool = True,
        msg: bool = True,
        timeLimit: float | None = None,
        warmStart: bool = False,
        **settings: Any,
    ) -> None:
        super().__init__(mip=mip, msg=msg, timeLimit=timeLimit)
        self.warmStart = warmStart
        self.settings = settings
        self.result: Result | None = None

    def available(self) -> bool:
        return True

    def copy(self) -> PMM:
        return PMM(self.mip, self.msg, self.timeLimit, self.warmStart, **self.settings)

    def actualSolve(self, lp: Any) -> Any:
        is_fourth = hasattr(self, "buildStats")
        started = pulp.apis.core.clocks() if is_fourth else None
        variables = lp.variables()
        constraints = list(lp.constraints() if callable(lp.constraints) else lp.constraints.values())
        if self.mip and (integer := next((it for it in variables if it.cat != pulp.LpContinuous), None)) is not None:
            raise pulp.PulpSolverError(f"PMM: {integer.name} is an integer; PMM(mip=False) solves the relaxation")
        start = [variable.varValue for variable in variables] if self.warmStart else None
        try:
            problem = _problem(lp, variables, constraints)
            self.result = result = solved(problem, {"time_limit": self.timeLimit} | self.settings, start, self.msg)
        except InputError as error:
            raise pulp.PulpSolverError(f"PMM: {error}") from None
        _assign(result, variables, constraints)
        status = STATUSES[result.status]
        if is_fourth:
            return self.buildStats(lp, pulp.LpSolveStatus[status], result.status == "optimal", start=started)
        lp.assignStatus(getattr(pulp, f"LpStatus{status}", pulp.LpStatusNotSolved))
        return lp.status


def _problem(lp: Any, variables: list[Any], constraints: list[Any]) -> Problem:
    places = {variable.name: j for j, variable in enumerate(variables)}
    if len(places) < len(variables):
        raise InputError("two variables have the same name; give each its own")

    def terms(expression: Any) -> list[tuple[int, float]]:
        return [(places[variable.name], value) for variable, value in expression.items()]

    return assembled(
        [Limited(it.name, it.lowBound, it.upBound) for it in variables],
        [Limited(it.name or f"_C{i}", it.getLb(), it.getUb()) for i, it in enumerate(constraints, 1)],
        [*map(terms, constraints)],
        terms(lp.objective),
        maximize=lp.sense == pulp.LpMaximize,
    )


def _assign(result: Result, variables: list[Any], constraints: list[Any]) -> None:
    """A model without an optimum keeps no numbers of an earlier solve."""
    has_point = result.objective is not None
    reduced_costs, prices = result.sensitivities
    for variable, value, cost in zip(variables, result.x.tolist(), reduced_costs.tolist()):
        variable.varValue, variable.dj = (value, cost) if has_point else (None, None)
    for constraint, value, price in zip(constraints, result.Ax.tolist(), prices.tolist()):
        constraint.slack, constraint.pi = (-constraint.constant - value, price) if has_point else (None, None)
