"""A portfolio that is fitted on a moving window, and held for the periods that follow it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pmmcli import models
from pmmcli.core.arrays import Vector
from pmmcli.core.data import Labelled, Returns
from pmmcli.core.errors import InputError, listing
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.result import Result
from pmmcli.core.settings import Settings
from pmmcli.core.status import SOLVED
from pmmcli.linalg.matrix import view
from pmmcli.solver.warm_start import variables_from
from pmmcli.workflows.loading import Recipe
from pmmcli.workflows.sequence import Refitter


class Holding(NamedTuple):
    """One window. If its solve fails, the portfolio before it is kept."""

    row: int  # the first that is held, from 0
    period: str
    result: Result
    returns: Vector  # in the rows that are held, less the cost of trading
    turnover: float

    def about(self) -> dict[str, Any]:
        result = self.result
        own = {"row": self.row, "period": self.period, "status": result.status, "objective": result.objective}
        return own | {"realised_return": float(np.prod(1 + self.returns) - 1), "turnover": self.turnover}


class Backtest:
    def __init__(self, recipe: Recipe, settings: Settings, window: int, step: int) -> None:
        if not (risk := recipe.declaration.risk):
            fitting = listing(model.name for model in models.every() if model.risk)
            raise InputError(f"a backtest needs --model with one of {fitting}")
        self.recipe = recipe
        self.risk = risk
        self.window = window
        self.step = step
        self.returns: Returns = recipe.read()[0]
        self.arguments = recipe.arguments()
        periods = len(self.returns.values)
        if window >= periods:
            raise InputError(f"--window {window} leaves none of the {periods} rows to hold", file=recipe.input)
        self.starts = range(window, periods, step)
        self.interrupted = False
        self._refitter = Refitter(settings, warm=False)

    def interrupt(self) -> None:
        self.interrupted = True
        self._refitter.interrupt()

    def run(self) -> Iterator[Holding]:
        R, names, roles, periods = self.returns
        arguments = self.arguments
        weights = np.zeros(R.shape[1])
        before = None
        for t in self.starts:
            rows = slice(t - self.window, t)
            problem = self.recipe.build(Returns(R[rows], names, roles), None, arguments.on_rows(rows, len(R)))
            result = self._refitter.solve(problem, self._moved(before, problem) if before else None)
            if result.status == "interrupted":
                return
            turnover = cost = 0.0
            if result.status in SOLVED:
                before = result
                weights = result.model["weights"]
                turnover = float(result.model.get("turnover", abs(weights).sum()))
                cost = result.model.get("trading_cost", 0.0)
                arguments = arguments.holding(Labelled(weights))
            realised = R[t : t + self.step] @ weights
            realised[0] -= cost
            yield Holding(t, periods[t] if periods else str(t + 1), result, realised, turnover)

    def _moved(self, before: Result, problem: Problem) -> Point | Vector:
        """The hinges are those of the window's periods, and move with it."""
        x = variables_from(problem, before)
        if not (len(before.v) == problem.hinges == self.window > self.step):
            return before.point._replace(x=x) if len(before.v) == problem.hinges else x
        v = problem.terms.slopes(view(problem.C).dot(x) + problem.d)
        v[: -self.step] = before.v[self.step :]
        return before.point._replace(x=x, v=v)

    def series(self, holdings: Sequence[Holding]) -> dict[str, Vector]:
        """The realised returns, beside those of equal weights."""
        ours = np.concatenate([holding.returns for holding in holdings])
        return {"portfolio": ours, "equal_weights": self.returns.values[self.window :][: len(ours)].mean(axis=1)}

    def report(self, holdings: Sequence[Holding]) -> dict[str, Any]:
        """Turnover is the mean over the windows after the first, which builds the portfolio."""
        turnovers = float(np.mean([holding.turnover for holding in holdings[1:]] or [0])), 0.0
        report: dict[str, Any] = {
            "model": self.recipe.declaration.name,
            "windows": len(holdings),
            "solved": sum(holding.result.status in SOLVED for holding in holdings),
            "risk_measure": self.risk.output,
        }
        for (name, series), turnover in zip(self.series(holdings).items(), turnovers):
            risk = self.risk.of(series, self.arguments)
            report[name] = {"mean": series.mean(), "risk": risk, "turnover": turnover, "wealth": np.prod(1 + series)}
        return report
