"""A portfolio's answer: its weights, its measures of risk, and why there may be none."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.origin import ModelHooks
from pmmcli.core.problem import Problem
from pmmcli.models.model import Answer
from pmmcli.models.portfolio.limits import FLOOR_ROW, Portfolio

HELD = 1e-6  # a smaller weight is not counted as a holding
ROUNDING = 1e-9
BINDING = 1e-6  # of the largest mean return


def risks(returns: Vector, tail: float, probabilities: Vector | None = None) -> dict[str, float]:
    """Of a series of returns. Its variance and its drawdowns are those of the series as it stands."""
    var, cvar = _tail(-returns, tail, probabilities)
    wealth = np.cumsum(returns)
    drawdowns = np.maximum(np.maximum.accumulate(wealth), 0) - wealth
    shortfalls = np.maximum(np.average(returns, weights=probabilities) - returns, 0)
    return {
        "var": var,
        "cvar": cvar,
        "masd": float(np.average(shortfalls, weights=probabilities)),
        "variance": float(returns.var(ddof=1)) if len(returns) > 1 else np.nan,
        "cdar": _tail(drawdowns, tail)[1],
    }


def _tail(losses: Vector, tail: float, probabilities: Vector | None = None) -> tuple[float, float]:
    """The value at risk, and the mean beyond it."""
    if probabilities is None:
        beyond = int(tail * len(losses) + ROUNDING)
    else:
        beyond = int(np.searchsorted(np.cumsum(probabilities[np.argsort(-losses)]), tail + ROUNDING))
    place = max(len(losses) - 1 - beyond, 0)
    level = float(np.partition(losses, place)[place])
    return level, level + float(np.average(np.maximum(losses - level, 0), weights=probabilities)) / tail


@dataclass(frozen=True)
class Holdings(ModelHooks):
    portfolio: Portfolio

    def outputs(self, x: Vector) -> dict[str, Any]:
        portfolio = self.portfolio
        weights = np.clip(portfolio.weights.at(x), portfolio.lower, portfolio.upper)
        returns = portfolio.returns.values @ weights
        outputs = {"weights": weights, "assets": portfolio.returns.assets, "mean": portfolio.mean @ weights}
        outputs |= risks(returns, portfolio.parameters.tail, portfolio.probabilities) if len(returns) else {}
        if portfolio.root is not None:
            outputs["variance"] = np.sum((portfolio.root @ weights) ** 2)
        if portfolio.parameters.max_tracking_error is not None:
            outputs["tracking_error"] = np.std(returns - portfolio.benchmark(), ddof=1)
        outputs["holdings"] = np.count_nonzero(abs(weights) > HELD)
        if portfolio.floor > -np.inf:
            outputs["min_return"] = portfolio.floor
        if portfolio.current.any() or portfolio.costs.any():
            trades = abs(weights - portfolio.current)
            outputs |= {"turnover": trades.sum(), "trading_cost": portfolio.costs @ trades}
        if portfolio.lower.min() < 0:
            outputs["leverage"] = abs(weights).sum()
        if portfolio.groups:
            totals = np.array([weights[members].sum() for members in portfolio.groups.values()])
            outputs |= {"groups": list(portfolio.groups), "group_weights": totals}
        return outputs

    def variables_for(self, outputs: Mapping[str, Any]) -> Vector | None:
        weights = self.portfolio.weights
        fits = np.shape(outputs.get("weights", ())) == weights.anchor.shape
        return weights.variables_for(outputs["weights"]) if fits else None

    def moved(self, problem: Problem, parameter: str, value: Any) -> Problem | None:
        if parameter != "min_return" or isinstance(value, str):
            return None
        portfolio = copy(self.portfolio)
        portfolio.floor = value
        portfolio.parameters = replace(portfolio.parameters, min_return=value)
        row_lower = problem.row_lower.copy()
        row_lower[FLOOR_ROW] = value - portfolio.weights.times(portfolio.mean[None]).constant[0]
        return problem._with(row_lower=row_lower, hooks=Holdings(portfolio))

    def remark(self, x: Vector, stalled: bool) -> str:
        portfolio = self.portfolio
        parameters = portfolio.parameters
        room = portfolio.mean @ portfolio.weights.at(x) - portfolio.floor
        if stalled or parameters.min_return is not None or room > BINDING * abs(portfolio.mean).max():
            return ""
        whose = "equal weights" if parameters.benchmark is None else "the benchmark"
        return f"the default floor binds: the mean return is that of {whose}; -p min_return=none removes it"

    def why_infeasible(self) -> str:
        """Where the weight limits alone explain it."""
        portfolio = self.portfolio
        budget = portfolio.parameters.budget
        least_sum = portfolio.lower.sum()
        most_sum = portfolio.upper.sum()
        if not least_sum - ROUNDING <= budget <= most_sum + ROUNDING:
            allowed = f"sums from {least_sum:g} to {most_sum:g}"
            return f"the weights must sum to the budget of {budget:g}, but min_weight and max_weight allow {allowed}"
        highest = _highest_mean(portfolio.mean, portfolio.lower, portfolio.upper, budget)
        if not highest < portfolio.floor:
            return ""
        return (
            f"min_return = {portfolio.floor:g} cannot be reached; "
            f"the highest mean return within min_weight and max_weight is {highest:.6g}"
        )


def _highest_mean(mean: Vector, lower: Vector, upper: Vector, budget: float) -> float:
    """By LP duality, it is the least over the price of the budget, which is best at some asset's mean."""
    return min(p * budget + np.where(mean > p, upper, np.where(mean < p, lower, 0)) @ (mean - p) for p in mean)


def answer(outputs: Mapping[str, Any], params: Mapping[str, Any]) -> Answer:
    return Answer(outputs["weights"], outputs["assets"], abs(outputs["weights"]))
