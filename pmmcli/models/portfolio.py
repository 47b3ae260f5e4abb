"""Single-period portfolios of least risk (Section 5.1 of [AS])."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmmcli.core.errors import InputError, blaming
from pmmcli.core.options import FILE, NUMBER_OR_FILE, REAL, SHARE, option
from pmmcli.core.problem import Origin, Problem, Vector
from pmmcli.formats import returns as returns_format
from pmmcli.formats.arrays import read_vector
from pmmcli.formats.returns import ReturnOptions, Returns
from pmmcli.formats.source import Source
from pmmcli.models.model import Model


@dataclass(frozen=True)
class PortfolioParameters(ReturnOptions):
    tail: float = option(0.05, SHARE, "The share of periods, the worst, that CVaR averages.")
    min_return: float | None = option(
        None, REAL, "Least mean return a period. Default: the benchmark's, else that of equal weights."
    )
    benchmark: str | None = option(None, FILE, "One column of returns, or of prices, in the same form as the input.")
    min_weight: float | str = option(0.0, NUMBER_OR_FILE, "Least weight; a file has one for each asset.")
    max_weight: float | str = option(1.0, NUMBER_OR_FILE, "Greatest weight; a file has one for each asset.")


def cvar(returns: Returns, parameters: PortfolioParameters) -> Problem:
    """CVaR = min over t of  t + mean (loss - t)_+ / tail. The last variable is t."""
    periods, assets = returns.values.shape
    C = np.column_stack([returns.values, np.ones(periods)]) / -(parameters.tail * periods)
    return _portfolio(returns, parameters, C, c=np.append(np.zeros(assets), 1.0))


def masd(returns: Returns, parameters: PortfolioParameters) -> Problem:
    R = returns.values
    return _portfolio(returns, parameters, (R.mean(axis=0) - R) / len(R), c=np.zeros(R.shape[1]))


def _portfolio(returns: Returns, parameters: PortfolioParameters, C: np.ndarray, c: Vector) -> Problem:
    R = returns.values
    assets = returns.values.shape[1]
    mean = R.mean(axis=0)
    extra = len(c) - assets
    names = returns.names or [f"asset{j + 1}" for j in range(assets)]
    lb, ub = (
        read_vector(limit, assets, "asset", returns.names) if isinstance(limit, str) else np.full(assets, limit)
        for limit in (parameters.min_weight, parameters.max_weight)
    )
    least = _required_return(mean, parameters)
    problem = Problem(
        c=c,
        C=C,
        A=np.pad([np.ones(assets), mean], ((0, 0), (0, extra))),
        row_lower=[1, least],
        row_upper=[1, np.inf],
        lb=np.append(lb, [-np.inf] * extra),
        ub=np.append(ub, [np.inf] * extra),
    )
    origin = Origin(
        variables=[*names, *["VaR"] * extra],
        rows=["budget", "min_return"],
        outputs=_report(R, names, parameters.tail, least),
        why_infeasible=lambda: _what_is_reachable(mean, lb, ub, least),
    )
    return problem._with(origin=origin)


def _required_return(mean: Vector, parameters: PortfolioParameters) -> float:
    if parameters.min_return is not None:
        return parameters.min_return
    if parameters.benchmark is None:
        return float(mean.mean())
    with blaming(parameters.benchmark):
        missing = "drop-rows" if parameters.missing == "drop-rows" else "error"
        options = replace(parameters, table=None, ignore=None, header=None, missing=missing)
        index = returns_format.read(Source(parameters.benchmark), options).values
        if index.shape[1] != 1:
            raise InputError(f"a benchmark has one column of returns, not {index.shape[1]}")
    return float(index.mean())


def _report(R: np.ndarray, names: list[str], tail: float, least: float) -> Callable[[Vector], dict[str, Any]]:
    def outputs(x: Vector) -> dict[str, Any]:
        weights = x[: len(names)].copy()
        losses = np.sort(-R @ weights)
        var = losses[max(len(losses) - 1 - int(tail * len(losses) + 1e-9), 0)]
        return {
            "weights": weights,
            "assets": names,
            "mean": -losses.mean(),
            "var": var,
            "cvar": var + np.maximum(losses - var, 0).mean() / tail,
            "masd": np.maximum(losses - losses.mean(), 0).mean(),
            "holdings": np.count_nonzero(abs(weights) > 1e-6),
            "min_return": least,
        }

    return outputs


def _what_is_reachable(mean: Vector, lb: Vector, ub: Vector, least: float) -> str:
    if not lb.sum() <= 1 <= ub.sum() * (1 + 1e-12):
        return f"the weights must sum to 1, but min_weight and max_weight allow sums from {lb.sum():g} to {ub.sum():g}"
    # By LP duality, the highest mean is the least over the price p of the budget, which is best at some asset's mean.
    gains = (mean - price for price in mean)
    highest = min(
        p + np.where(gain > 0, ub, np.where(gain < 0, lb, 0)) @ gain for p, gain in zip(mean, gains, strict=True)
    )
    return (
        f"min_return = {least:g} cannot be reached; the highest mean return within the weight limits is {highest:.6g}"
    )


CONSTRAINTS = "sum w = 1, mean return >= min_return, min_weight <= w <= max_weight"
MODELS = [
    Model(
        "cvar-portfolio",
        "The portfolio of least conditional value at risk",
        f"CVaR_tail(-returns w), with {CONSTRAINTS}",
        "returns",
        PortfolioParameters,
        cvar,
        "pmm solve data/returns.csv --model cvar-portfolio -p tail=0.1 -p max_weight=0.3",
    ),
    Model(
        "masd-portfolio",
        "The portfolio of least mean absolute semi-deviation",
        f"mean (loss - mean loss)_+ for loss = -returns w, with {CONSTRAINTS}",
        "returns",
        PortfolioParameters,
        masd,
        "pmm solve data/returns.csv --model masd-portfolio -p min_return=0.002",
    ),
]
