"""A portfolio that is fitted on a moving window, and held for the periods that follow it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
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
from pmmcli.models.portfolio.holdings import Holdings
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
    def __init__(self, recipe: Recipe, settings: Settings, window: int, step: int, drift: bool = False) -> None:
        """With `drift`, weights move with the returns while they are held. Otherwise each row resets them for free."""
        if not (risk := recipe.declaration.risk):
            fitting = listing(model.name for model in models.every() if model.risk)
            raise InputError(f"a backtest needs --model with one of {fitting}")
        self.recipe = recipe
        self.risk = risk
        self.window = window
        self.step = step
        self.drift = drift
        self.returns: Returns = recipe.read()[0]
        if self.returns is None:
            raise InputError("a backtest needs a file of returns")
        self.arguments = recipe.arguments().aligned(self.returns)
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
        R, names, roles = self.returns[:3]
        periods = self.returns.periods
        arguments = self.arguments
        weights = None
        before = None
        for t in self.starts:
            rows = slice(t - self.window, t)
            given = arguments.on_rows(rows, len(R))
            if before is None and "current" not in self.recipe.given():  # the first purchase is no turnover to limit
                given = replace(given, max_turnover=None)
            problem = self.recipe.build(Returns(R[rows], names, roles), None, given)
            result = self._refitter.solve(problem, self._moved(before, problem) if before else None)
            if self.interrupted:
                return
            turnover = cost = 0.0
            if result.status in SOLVED:
                before = result
                weights = result.model["weights"]
                turnover = float(result.model.get("turnover", abs(weights).sum()))
                cost = result.model.get("trading_cost", 0.0)
            elif weights is None:
                assert isinstance(problem.hooks, Holdings)
                weights = problem.hooks.portfolio.current
            realised, weights = self._held(weights, R[t : t + self.step])
            realised[0] -= cost
            arguments = arguments.holding(Labelled(weights))
            yield Holding(t, periods[t] if periods else str(t + 1), result, realised, turnover)

    def _held(self, weights: Vector, R: np.ndarray) -> tuple[Vector, Vector]:
        """The return in each row, and the weights after the last. What is not invested earns nothing."""
        if not self.drift:
            return R @ weights, weights
        values = weights * np.cumprod(1 + R, axis=0)
        wealth = np.append(1.0, 1 + values.sum(axis=1) - weights.sum())
        return wealth[1:] / wealth[:-1] - 1, values[-1] / wealth[-1]

    def _moved(self, before: Result, problem: Problem) -> Point | Vector | None:
        """The hinges are those of the window's periods, and move with it."""
        x = variables_from(problem, before)
        if len(before.y) != problem.m or len(x) != problem.n:  # the first window had no limit on turnover
            return x if len(x) == problem.n else None
        if not (len(before.v) == problem.hinges == self.window > self.step):
            return before.point._replace(x=x) if len(before.v) == problem.hinges else x
        v = problem.terms.slopes(view(problem.C).dot(x) + problem.d)
        v[: -self.step] = before.v[self.step :]
        return before.point._replace(x=x, v=v)

    def series(self, holdings: Sequence[Holding]) -> dict[str, Vector]:
        """The realised returns, beside those of equal weights."""
        ours = np.concatenate([holding.returns for holding in holdings])
        R = self.returns.values
        equal = np.full(R.shape[1], 1 / R.shape[1])
        theirs = [self._held(equal, R[holding.row : holding.row + self.step])[0] for holding in holdings]
        return {"portfolio": ours, "equal_weights": np.concatenate(theirs)}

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
