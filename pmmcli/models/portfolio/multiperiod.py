"""The multi-period mean-variance portfolio with a fused lasso (Section 3 of [IPM])."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Returns
from pmmcli.core.errors import InputError, quoted
from pmmcli.core.options import NON_NEGATIVE, REAL, TEXT, integer, option
from pmmcli.core.origin import ModelHooks
from pmmcli.core.problem import Problem
from pmmcli.models.builder import Builder
from pmmcli.models.l1_path import l1_axis
from pmmcli.models.model import Axis, Model
from pmmcli.models.variation import differences

HELD = 1e-4  # smaller positions and changes are not counted, as in the paper


@dataclass(frozen=True)
class MultiperiodParameters:
    periods: int | None = option(
        None, integer(1), "How often the portfolio is set. Default: as often as the data allows."
    )
    window: int = option(60, integer(2), "Rows from which each period's mean and covariance are estimated.")
    step: int = option(12, integer(1), "Rows in a period.")
    until: str | None = option(None, TEXT, "The date of the last row to use, as the file writes it. Default: the last.")
    l1: float = option(0.0, NON_NEGATIVE, "Weight of ||w||_1, which limits holdings and short positions.")
    tv: float = option(0.0, NON_NEGATIVE, "Weight of ||w_(j+1) - w_j||_1, which limits transactions.")
    final_wealth: float | None = option(
        None, REAL, "Expected wealth at the end, from 1. Default: that of equal weights."
    )


def multiperiod(returns: Returns, parameters: MultiperiodParameters) -> Problem:
    windows = _windows(_up_to(returns, parameters.until), parameters)
    periods, window, assets = windows.shape
    growth = 1 + parameters.step * windows.mean(axis=1)
    factors = (windows - windows.mean(axis=1, keepdims=True)) / np.sqrt(window - 1)  # C_j = F_j'F_j
    wealth = np.cumprod(np.append(1, growth.mean(axis=1)))  # of equal weights
    final = wealth[-1] if parameters.final_wealth is None else parameters.final_wealth

    builder = Builder()
    w = builder.variables([f"{name}@{j + 1}" for j in range(periods) for name in returns.assets])
    if window <= assets:
        builder.loss("squared", w.times(sp.block_diag(factors)))
    else:
        builder.quadratic(w, sp.block_diag([F.T @ F for F in factors]))
    builder.l1(w, parameters.l1)
    if parameters.tv:
        trades = differences(np.arange(w.size - assets), np.arange(assets, w.size), w.size)
        builder.variation(parameters.tv * w.times(trades))
    invested, grown = (sp.block_diag(rows[:, None], format="csr") for rows in (np.ones_like(growth), growth))
    builder.constrain(["budget"], w.times(invested[:1]), 1, 1)
    builder.constrain([f"financing@{j + 1}" for j in range(1, periods)], w.times(invested[1:] - grown[:-1]), 0, 0)
    builder.constrain(["final_wealth"], w.times(grown[-1:]), final, final)
    return builder.problem(Plan(returns.assets, factors, wealth, final))


@dataclass(frozen=True)
class Plan(ModelHooks):
    assets: list[str]
    factors: np.ndarray
    wealth: Vector  # of equal weights
    final: float

    def outputs(self, x: Vector) -> dict[str, Any]:
        weights = x.reshape(-1, len(self.assets)).copy()
        ours = _measures(weights, self.factors)
        equal = _measures(np.outer(self.wealth[:-1], np.ones(len(self.assets))) / len(self.assets), self.factors)
        ratios = {f"{name}_ratio": equal[name] / ours[name] if ours[name] else np.nan for name in ours}
        return {"weights": weights, "assets": self.assets, "final_wealth": self.final} | ours | ratios


def _up_to(returns: Returns, date: str | None) -> np.ndarray:
    if date is None:
        return returns.values
    dates = list(returns.periods or ())
    if date not in dates:
        known = f"the dates run from {dates[0]} to {dates[-1]}" if dates else "the returns have no dates"
        raise InputError(f"no row has the date {quoted(date)}; {known}", key="until")
    return returns.values[: dates.index(date) + 1]


def _windows(R: np.ndarray, parameters: MultiperiodParameters) -> np.ndarray:
    window = parameters.window
    step = parameters.step
    periods = parameters.periods or max(1, (len(R) - window) // step + 1)
    if (need := window + (periods - 1) * step) > len(R):
        raise InputError(
            f"{periods} periods with window = {window} and step = {step} need {need} rows of returns, "
            f"but there are {len(R)}; lower one of the three"
        )
    return np.array([R[first : first + window] for first in len(R) - need + step * np.arange(periods)])


def _measures(weights: np.ndarray, factors: np.ndarray) -> dict[str, Any]:
    """(3.7) to (3.9). The first purchases count as transactions."""
    return {
        "risk": float(np.square(factors @ weights[:, :, None]).sum()),
        "holdings": np.count_nonzero(abs(weights) >= HELD),
        "transactions": np.count_nonzero(abs(np.diff(weights, axis=0, prepend=0)) >= HELD),
    }


MODELS = [
    Model(
        "multiperiod-portfolio",
        "A self-financing plan of least variance, with few holdings and few transactions",
        "sum_j w_j'C_j w_j / 2 + l1 ||w||_1 + tv sum_j ||w_(j+1) - w_j||_1, from wealth 1 to final_wealth",
        "returns",
        MultiperiodParameters,
        multiperiod,
        "pmm solve data/returns.csv --model multiperiod-portfolio -p window=104 -p step=26 -p l1=1e-4 -p tv=1e-4",
        {"l1": l1_axis("l1"), "tv": Axis((1.0, 1e-4))},
        ("plan",),
    )
]
