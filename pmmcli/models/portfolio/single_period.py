"""Single-period portfolios of least risk (Section 5.1 of [AS])."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Labelled, Returns
from pmmcli.core.errors import InputError
from pmmcli.core.options import NUMBERS, REAL, RETURNS, SHARE, option
from pmmcli.core.origin import Interpreter
from pmmcli.core.problem import Problem, updated
from pmmcli.models.builder import Builder
from pmmcli.models.matching import per_name
from pmmcli.models.model import Answer, Axis, Build, Model, Solve

log = logging.getLogger(__name__)
HELD = 1e-6  # a smaller weight is not counted as a holding
ROUNDING = 1e-9
SHORT_OF_HIGHEST = 1e-4  # the share of the frontier that a default path leaves out, where it has no interior


@dataclass(frozen=True)
class PortfolioParameters:
    tail: float = option(0.05, SHARE, "The share of periods, the worst, that CVaR averages.")
    min_return: float | None = option(
        None, REAL, "Least mean return a period. Default: the benchmark's, else that of equal weights."
    )
    benchmark: Returns | None = option(None, RETURNS, "One column of returns or prices, in the form of the input.")
    min_weight: float | Labelled = option(0.0, NUMBERS, "Least weight; a list or a file has one for each asset.")
    max_weight: float | Labelled = option(1.0, NUMBERS, "Greatest weight; a list or a file has one for each asset.")


class Portfolio:
    """A Builder whose first variables are the weights. A model adds its risk."""

    def __init__(self, returns: Returns, parameters: PortfolioParameters) -> None:
        self.returns = returns
        self.parameters = parameters
        named = bool(returns.names)
        self.lower = per_name("min_weight", parameters.min_weight, returns.assets, 0.0, "asset", named)
        self.upper = per_name("max_weight", parameters.max_weight, returns.assets, 1.0, "asset", named)
        self.builder = Builder()
        self.weights = self.builder.variables(returns.assets, self.lower, self.upper)

    def problem(self) -> Problem:
        mean = self.returns.values.mean(axis=0)
        least = _required_return(mean, self.parameters)
        self.builder.constrain(["budget"], self.weights.sum(), 1, 1)
        self.builder.constrain(["min_return"], self.weights.times(mean[None]), least)
        lower, upper = np.broadcast_arrays(self.lower, self.upper, mean)[:2]
        return self.builder.problem(Holdings(self.returns, self.parameters.tail, least, lower, upper))


def cvar(returns: Returns, parameters: PortfolioParameters) -> Problem:
    """CVaR = min over t of  t + mean (loss - t)_+ / tail."""
    if 0.5 < parameters.tail < 1:
        worst = f"tail = {parameters.tail:g} averages the worst {parameters.tail:.0%} of the periods"
        log.warning("%s; for a confidence level of %g, give -p tail=%g", worst, parameters.tail, 1 - parameters.tail)
    portfolio = Portfolio(returns, parameters)
    periods = len(returns.values)
    var = portfolio.builder.variables(["VaR"])
    portfolio.builder.cost(var.each())
    portfolio.builder.hinge(
        (-portfolio.weights.times(returns.values) - var.sum(periods)) * (1 / (parameters.tail * periods))
    )
    return portfolio.problem()


def masd(returns: Returns, parameters: PortfolioParameters) -> Problem:
    portfolio = Portfolio(returns, parameters)
    R = returns.values
    portfolio.builder.hinge(portfolio.weights.times((R.mean(axis=0) - R) / len(R)))
    return portfolio.problem()


def _required_return(mean: Vector, parameters: PortfolioParameters) -> float:
    if parameters.min_return is not None:
        return parameters.min_return
    if parameters.benchmark is None:
        return float(mean.mean())
    index = parameters.benchmark.values
    if index.shape[1] != 1:
        raise InputError(f"a benchmark has one column of returns, not {index.shape[1]}", key="benchmark")
    return float(index.mean())


@dataclass(frozen=True)
class Holdings(Interpreter):
    returns: Returns
    tail: float
    least: float
    lower: Vector
    upper: Vector

    def outputs(self, x: Vector) -> dict[str, Any]:
        weights = x[: len(self.lower)].copy()
        losses = np.sort(-(self.returns.values @ weights))
        var = losses[max(len(losses) - 1 - int(self.tail * len(losses) + ROUNDING), 0)]
        return {
            "weights": weights,
            "assets": self.returns.assets,
            "mean": -losses.mean(),
            "var": var,
            "cvar": var + np.maximum(losses - var, 0).mean() / self.tail,
            "masd": np.maximum(losses - losses.mean(), 0).mean(),
            "holdings": np.count_nonzero(abs(weights) > HELD),
            "min_return": self.least,
        }

    def why_infeasible(self) -> str:
        least_sum = self.lower.sum()
        most_sum = self.upper.sum()
        if not least_sum <= 1 <= most_sum + ROUNDING:
            allowed = f"sums from {least_sum:g} to {most_sum:g}"
            return f"the weights must sum to 1, but min_weight and max_weight allow {allowed}"
        highest = _highest_mean(self.returns.values.mean(axis=0), self.lower, self.upper)
        return (
            f"min_return = {self.least:g} cannot be reached; "
            f"the highest mean return within the weight limits is {highest:.6g}"
        )


def _highest_mean(mean: Vector, lower: Vector, upper: Vector) -> float:
    """By LP duality, it is the least over the price of the budget, which is best at some asset's mean."""
    return min(p + np.where(mean > p, upper, np.where(mean < p, lower, 0)) @ (mean - p) for p in mean)


def _frontier(build: Build, solve: Solve) -> tuple[float, float]:
    """From the return of the portfolio of least risk to the highest that the weight limits allow."""
    problem = build(min_return=0.0)
    holdings = problem.interpreter
    assert isinstance(holdings, Holdings)
    safest = solve(updated(problem, {"row_lower": [1, -np.inf]}))
    with np.errstate(invalid="ignore"):
        high = _highest_mean(holdings.returns.values.mean(axis=0), holdings.lower, holdings.upper)
    if safest.status != "optimal" or not np.isfinite(high):
        raise InputError("the weight limits allow no frontier; check them, or give --from and --to")
    low = float(safest.Ax[1])
    return low, high - SHORT_OF_HIGHEST * (high - low)


def answer(outputs: Mapping[str, Any], params: Mapping[str, Any]) -> Answer:
    return Answer(outputs["weights"], outputs["assets"], abs(outputs["weights"]))


def _model(name: str, title: str, risk: str, build: Callable[..., Problem], options: str) -> Model:
    return Model(
        name,
        title,
        f"{risk}, with sum w = 1, mean return >= min_return, min_weight <= w <= max_weight",
        "returns",
        PortfolioParameters,
        build,
        f"pmm solve data/returns.csv --model {name} {options}",
        {"min_return": Axis(_frontier, even=True, plot="frontier"), "tail": Axis((0.5, 0.01))},
        ("largest",),
        answer,
    )


MODELS = [
    _model(
        "cvar-portfolio",
        "The portfolio of least conditional value at risk",
        "CVaR_tail(-returns w)",
        cvar,
        "-p tail=0.1 -p max_weight=0.3",
    ),
    _model(
        "masd-portfolio",
        "The portfolio of least mean absolute semi-deviation",
        "mean (loss - mean loss)_+ for loss = -returns w",
        masd,
        "-p min_return=0.002",
    ),
]
