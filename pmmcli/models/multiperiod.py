"""The multi-period mean-variance portfolio with a fused lasso (Section 3 of [IPM])."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli.core.errors import InputError
from pmmcli.core.options import NON_NEGATIVE, REAL, integer, option
from pmmcli.core.problem import Origin, Problem, Vector
from pmmcli.formats.returns import ReturnOptions, Returns
from pmmcli.models.model import Model
from pmmcli.models.variation import absolute_values, differences

HELD = 1e-4  # smaller positions and changes are not counted, as in the paper


@dataclass(frozen=True)
class MultiperiodParameters(ReturnOptions):
    periods: int | None = option(
        None, integer(1), "How often the portfolio is set. Default: as often as the data allows."
    )
    window: int = option(60, integer(2), "Rows from which each period's mean and covariance are estimated.")
    step: int = option(12, integer(1), "Rows in a period.")
    l1: float = option(0.0, NON_NEGATIVE, "Weight of ||w||_1, which limits holdings and short positions.")
    tv: float = option(0.0, NON_NEGATIVE, "Weight of ||w_(j+1) - w_j||_1, which limits transactions.")
    final_wealth: float | None = option(
        None, REAL, "Expected wealth at the end, from 1. Default: that of equal weights."
    )


def multiperiod(returns: Returns, parameters: MultiperiodParameters) -> Problem:
    windows = _windows(returns.values, parameters)
    periods, window, assets = windows.shape
    growth = 1 + parameters.step * windows.mean(axis=1)
    n = periods * assets
    factors = (windows - windows.mean(axis=1, keepdims=True)) / np.sqrt(window - 1)  # C_j = F_j'F_j
    wealth = np.cumprod(np.append(1, growth.mean(axis=1)))  # of equal weights
    final = wealth[-1] if parameters.final_wealth is None else parameters.final_wealth
    # Row j: what is invested in period j, less what period j - 1 has grown to.
    invested, grown = (sp.block_diag(rows[:, None], format="csr") for rows in (np.ones_like(growth), growth))
    A = sp.vstack([invested[:1], invested[1:] - grown[:-1], grown[-1:]])
    risk: dict[str, Any] = (
        {"loss": "squared", "F": sp.block_diag(factors)}
        if window <= assets
        else {"Q": sp.block_diag([F.T @ F for F in factors])}
    )
    trades = absolute_values(differences(np.arange(n - assets), np.arange(assets, n), n), parameters.tv)
    problem = Problem(A=A, b=[1, *np.zeros(periods - 1), final], D=np.full(n, parameters.l1), **risk, **trades)
    names = returns.names or [f"asset{j + 1}" for j in range(assets)]

    def outputs(x: Vector) -> dict[str, Any]:
        weights = x.reshape(periods, assets).copy()
        ours = _measures(weights, factors)
        equal = _measures(np.outer(wealth[:-1], np.ones(assets)) / assets, factors)
        ratios = {f"{name}_ratio": equal[name] / ours[name] if ours[name] else np.nan for name in ours}
        return {"weights": weights, "assets": names, "final_wealth": final} | ours | ratios

    variables = [f"{name}@{j + 1}" for j in range(periods) for name in names]
    rows = ["budget", *(f"financing@{j + 1}" for j in range(1, periods)), "final_wealth"]
    return problem._with(origin=Origin(variables=variables, rows=rows, outputs=outputs))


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
    )
]
