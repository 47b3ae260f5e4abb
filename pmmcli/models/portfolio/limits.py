"""What every single-period portfolio shares: its weights, their limits, and the cost of trading."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Groups, Returns
from pmmcli.core.errors import InputError, listing, quoted
from pmmcli.core.matching import per_name, places_of, with_members_first
from pmmcli.models import constraints
from pmmcli.models.builder import Builder
from pmmcli.models.portfolio import moments
from pmmcli.models.portfolio.parameters import EQUAL, PortfolioParameters
from pmmcli.models.portfolio.weights import Weights

log = logging.getLogger(__name__)
FLOOR_ROW = 1
NO_FRACTIONS = 2  # holdings that sum to over so many budgets are probably percents, or amounts of money


class Portfolio:
    """A Builder whose first variables give the weights, and whose first rows are the budget and the floor."""

    def __init__(self, history: Returns | None, parameters: PortfolioParameters) -> None:
        covariance: Any = getattr(parameters, "covariance", None)
        self.returns = returns = history or moments.without_history(covariance, parameters.expected_returns)
        if parameters.benchmark is not None and history is None:
            raise InputError("a benchmark needs the returns of the assets too", key="benchmark")
        self.parameters = parameters = parameters.aligned(returns)
        probabilities = getattr(parameters, "probabilities", None)
        self.probabilities: Vector | None = probabilities and probabilities.values[:, 0]
        self.root = covariance and moments.covariance_root(covariance, returns)
        if parameters.expected_returns is None:
            self.mean = moments.sample_mean(returns.values, self.probabilities)
        else:
            self.mean = moments.expected_returns(parameters.expected_returns, returns)
        self.lower = self._per_asset("min_weight", 0.0)
        self.upper = self._per_asset("max_weight", 1.0)
        self.costs = self._per_asset("cost", 0.0)
        is_equal = isinstance(parameters.current, str) and parameters.current == EQUAL
        self.current = np.full(len(self.mean), 1 / len(self.mean)) if is_equal else self._per_asset("current", 0.0)
        if not (np.isfinite(self.current).all() and np.isfinite(self.costs).all() and self.costs.min() >= 0):
            raise InputError("current and cost must be finite, and cost must not be negative", key="cost")
        if abs(held := self.current.sum()) > NO_FRACTIONS * abs(parameters.budget) > 0:
            log.warning(
                "current sums to %g, but the budget is %g; give holdings in the same units", held, parameters.budget
            )
        self.floor = self._floor()
        self.groups = _members(parameters.groups, returns.assets) if parameters.groups else {}

        self.builder = builder = Builder()
        self.weights = weights = self._weights_and_costs()
        ones = np.ones(len(self.mean))
        builder.constrain(["budget"], weights.times(ones[None]), parameters.budget, parameters.budget)
        builder.constrain(["min_return"], weights.times(self.mean[None]), self.floor)
        if parameters.constraints:
            rows = constraints.parse(parameters.constraints, returns.assets, self.groups)
            builder.constrain(rows.names, weights.times(rows.A), rows.lower, rows.upper)
        for name, centre in (("max_turnover", self.current), ("max_leverage", 0 * ones)):
            if (most := getattr(parameters, name)) is not None:
                builder.constrain([name], weights.distance(centre, ones), upper=most)
        if parameters.max_tracking_error is not None:
            index = self.benchmark()
            if len(index) != len(returns.values):
                raise InputError(f"the benchmark needs the {len(returns.values)} rows of the returns", key="benchmark")
            active = weights.times(self.sample_root(returns.values)) - self.sample_root(index)
            builder.cap_norm("max_tracking_error", active, parameters.max_tracking_error)

    @staticmethod
    def sample_root(R: np.ndarray) -> np.ndarray:
        """F with F'F for the sample covariance."""
        if len(R) < 2:
            raise InputError("a variance needs at least two periods")
        return (R - moments.sample_mean(R, None)) / np.sqrt(len(R) - 1)

    def benchmark(self) -> Vector:
        if self.parameters.benchmark is None:
            raise InputError("max_tracking_error needs a benchmark: -p benchmark=FILE", key="max_tracking_error")
        index = self.parameters.benchmark.values
        if index.shape[1] != 1:
            raise InputError(f"a benchmark has one column of returns, not {index.shape[1]}", key="benchmark")
        return index[:, 0]

    def _weights_and_costs(self) -> Weights:
        """A cost alone is an l1 weight on the trades. Under a limit on the risk, the objective must be linear."""
        parameters = self.parameters
        limits = self.returns.assets, self.lower, self.upper
        has_costs = self.costs.any()
        if parameters.max_turnover is parameters.max_leverage is None and not (
            has_costs and parameters.max_risk is not None
        ):
            weights = Weights.around(self.builder, *limits, self.current * has_costs)
            self.builder.l1(weights.variables, self.costs)
            return weights
        kinks = [self.current] if has_costs or parameters.max_turnover is not None else []
        kinks += [0 * self.current] if parameters.max_leverage is not None else []
        weights = Weights.in_pieces(self.builder, *limits, kinks)
        if has_costs:
            self.builder.cost(weights.distance(self.current, self.costs))
        return weights

    def _per_asset(self, name: str, default: float) -> Vector:
        given = getattr(self.parameters, name)
        values = per_name(name, given, self.returns.assets, default, "asset", bool(self.returns.names))
        return np.broadcast_to(values, self.mean.shape)

    def _floor(self) -> float:
        parameters = self.parameters
        if parameters.min_return is not None:
            return -np.inf if isinstance(parameters.min_return, str) else parameters.min_return
        if parameters.benchmark is None:
            return parameters.budget * float(self.mean.mean())
        index = self.benchmark()
        return float(np.average(index, weights=self.probabilities if len(index) == len(self.returns.values) else None))


def _members(groups: Groups, assets: list[str]) -> dict[str, list[int]]:
    """A first row that names no asset is a header."""
    groups = with_members_first("groups", groups, assets, "an asset")
    names = [name for name, _ in groups.rows]
    places = places_of(names, assets)
    members: dict[str, list[int]] = {}
    first_seen: dict[str, tuple[str, int]] = {}  # the spelling and the column of each group, by its folded name
    doubts: dict[str, None] = {}
    for k, (place, (_, labels)) in enumerate(zip(places, groups.rows)):
        for column, label in enumerate(labels if k or place is not None or not groups.source else ()):
            if not label:
                continue
            name, home = first_seen.setdefault(label.casefold(), (label, column))
            members.setdefault(name, []).extend([] if place is None else [place])
            if name != label:
                doubts[f"{quoted(label)} is taken for {quoted(name)}"] = None
            if home != column:
                doubts[f"{quoted(name)} stands in two columns, and is one group"] = None
    if doubts:
        log.warning("in groups, %s; if they differ, rename one", listing(doubts, 3, "; "))
    if unknown := [name for name, place in list(zip(names, places))[bool(groups.source) :] if place is None]:
        log.warning("groups names %s, which the data does not have", listing(map(quoted, unknown)))
    if absent := sorted(set(range(len(assets))) - set(places)):
        log.warning("groups does not name %s, so they are in no group", listing(assets[j] for j in absent))
    if clashes := [name for name in members.keys() & assets if members[name] != [assets.index(name)]]:
        raise InputError(f"{quoted(clashes[0])} is both an asset and a group; rename the group", file=groups.source)
    return {name: sorted(set(places)) for name, places in members.items()}
