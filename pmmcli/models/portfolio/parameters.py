"""The parameters that single-period portfolios share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

from pmmcli.core.data import Groups, Labelled, Returns, Text
from pmmcli.core.errors import InputError
from pmmcli.core.matching import per_period
from pmmcli.core.options import (
    CONDITIONS,
    GROUPS,
    NON_NEGATIVE,
    NUMBERS,
    PER_PERIOD,
    REAL,
    RETURNS,
    SHARE,
    SQUARE,
    option,
    or_word,
)

NO_FLOOR = "none"
EQUAL = "equal"
ROUNDED_SUM = 1e-4  # by which written probabilities may miss 1


@dataclass(frozen=True)
class PortfolioParameters:
    tail: float = option(0.05, SHARE, "The share of periods, the worst, that CVaR and CDaR average.")
    min_return: float | str | None = option(
        None,
        or_word(REAL, NO_FLOOR),
        "Least mean return a period, or none. Default: the benchmark's, else that of equal weights.",
    )
    benchmark: Returns | None = option(None, RETURNS, "One column of returns or prices, in the form of the input.")
    max_risk: float | None = option(None, REAL, "Maximise the mean return less the cost, with at most this risk.")
    max_tracking_error: float | None = option(
        None, NON_NEGATIVE, "Limit on the standard deviation of the return less the benchmark's."
    )
    expected_returns: float | Labelled | None = option(None, NUMBERS, "In place of the sample means: a list or a file.")
    min_weight: float | Labelled = option(0.0, NUMBERS, "Least weight; a list or a file has one for each asset.")
    max_weight: float | Labelled = option(1.0, NUMBERS, "Greatest weight; a list or a file has one for each asset.")
    budget: float = option(1.0, REAL, "The sum of the weights.")
    groups: Groups | None = option(None, GROUPS, "A table of assets and their groups, for use in constraints.")
    constraints: Text | None = option(
        None, CONDITIONS, "Linear conditions on assets and groups, as 'tech <= 30%; a >= 2*b', or a file."
    )
    current: float | str | Labelled = option(
        0.0, or_word(NUMBERS, EQUAL), "Weights held now: a number, equal, or a file."
    )
    cost: float | Labelled = option(0.0, NUMBERS, "Of each unit that is bought or sold: a number, a list or a file.")
    max_turnover: float | None = option(None, NON_NEGATIVE, "Limit on ||w - current||_1.")
    max_leverage: float | None = option(None, NON_NEGATIVE, "Limit on ||w||_1.")

    def holding(self, weights: Labelled) -> Self:
        """With these as the current weights."""
        return replace(self, current=weights)

    def aligned(self, returns: Returns) -> Self:
        """With the benchmark's rows those of the returns."""
        if self.benchmark is None:
            return self
        return replace(self, benchmark=per_period("benchmark", self.benchmark, returns))

    def on_rows(self, rows: slice, periods: int) -> Self:
        """For a part of so many periods."""
        if self.benchmark is None:
            return self
        if len(self.benchmark.values) != periods:
            raise InputError(f"the benchmark needs the {periods} rows of the returns, to move with their window")
        return replace(self, benchmark=Returns(self.benchmark.values[rows], None))


@dataclass(frozen=True)
class ScenarioParameters(PortfolioParameters):
    probabilities: Returns | None = option(None, PER_PERIOD, "Of each row of returns. Default: all equal.")

    def aligned(self, returns: Returns) -> Self:
        """With the probabilities too in the order of the rows."""
        if (given := self.probabilities) is None:
            return super().aligned(returns)
        if given.dates is not None:
            given = per_period("probabilities", given, returns)
        values = given.values.reshape(-1, 1)
        if len(values) != len(returns.values) or 1 not in given.values.shape:
            cause = f"probabilities needs {len(returns.values)} numbers, one for each row of returns"
            raise InputError(f"{cause}, but its shape is {given.values.shape}", key="probabilities")
        if values.min() < 0 or not abs(values.sum() - 1) <= ROUNDED_SUM:
            cause = f"probabilities must be at least 0 and sum to 1, but the least is {values.min():g}"
            raise InputError(f"{cause} and the sum {values.sum():.6g}", key="probabilities")
        return replace(super().aligned(returns), probabilities=Returns(values / values.sum(), None))

    def on_rows(self, rows: slice, periods: int) -> Self:
        """The probabilities are those within the part."""
        part = super().on_rows(rows, periods)
        if self.probabilities is None:
            return part
        values = self.probabilities.values[rows]
        return replace(part, probabilities=Returns(values / (values.sum() or 1.0), None))


@dataclass(frozen=True)
class VarianceParameters(PortfolioParameters):
    covariance: Labelled | None = option(
        None, SQUARE, "In place of the sample covariance. With expected_returns, no returns are needed."
    )
