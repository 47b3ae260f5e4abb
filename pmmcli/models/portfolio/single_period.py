"""Single-period portfolios of least risk, or of most return under a limit on it (Section 5.1 of [AS])."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from pmmcli.core.data import Returns
from pmmcli.core.errors import InputError
from pmmcli.core.problem import Problem, cones_of
from pmmcli.models.affine import Affine
from pmmcli.models.model import Axis, Build, Model, Risk, Solve
from pmmcli.models.portfolio.holdings import Holdings, answer, risks
from pmmcli.models.portfolio.limits import Portfolio
from pmmcli.models.portfolio.moments import sample_mean
from pmmcli.models.portfolio.parameters import NO_FLOOR, PortfolioParameters, ScenarioParameters, VarianceParameters

log = logging.getLogger(__name__)
SHORT_OF_END = 1e-4  # the share of the frontier that a default path leaves out, where it has no interior
AddRisk = Callable[[Portfolio], Affine | None]  # adds its terms, and returns its linear part


def cvar(portfolio: Portfolio) -> Affine:
    return _mean_of_tail(portfolio, "VaR", -portfolio.weights.times(portfolio.returns.values))


def cdar(portfolio: Portfolio) -> Affine:
    """The drawdown u_t is the least that meets u_t >= u_(t-1) - return_t and u_t >= 0."""
    R = portfolio.returns.values
    names = [f"drawdown{t + 1}" for t in range(len(R))]
    u = portfolio.builder.variables(names, lower=0.0)
    steps = sp.eye_array(len(R), format="csr") - sp.eye_array(len(R), k=-1, format="csr")
    portfolio.builder.constrain(names, u.times(steps) + portfolio.weights.times(sp.csr_array(R)), lower=0.0)
    return _mean_of_tail(portfolio, "DaR", u.each())


def _mean_of_tail(portfolio: Portfolio, name: str, losses: Affine) -> Affine:
    """The least over t of  t + mean (loss - t)_+ / tail."""
    tail = portfolio.parameters.tail
    if 0.5 < tail < 1:
        worst = f"tail = {tail:g} averages the worst {tail:.0%} of the periods"
        log.warning("%s; for a confidence level of %g, give -p tail=%g", worst, tail, 1 - tail)
    level = portfolio.builder.variables([name])
    shares = 1 / (tail * len(losses)) if portfolio.probabilities is None else portfolio.probabilities / tail
    portfolio.builder.hinge((losses - level.sum(len(losses))) * shares)
    return level.each()


def masd(portfolio: Portfolio) -> None:
    R = portfolio.returns.values
    chances = portfolio.probabilities
    shortfalls = sample_mean(R, chances) - R
    portfolio.builder.hinge(
        portfolio.weights.times(shortfalls / len(R) if chances is None else shortfalls * chances[:, None])
    )


def variance(portfolio: Portfolio) -> None:
    """With fewer periods than assets, the covariance is kept as its factor."""
    builder = portfolio.builder
    root = portfolio.sample_root(portfolio.returns.values) if portfolio.root is None else portfolio.root
    if (limit := portfolio.parameters.max_risk) is not None:
        return builder.cap_norm("max_risk", portfolio.weights.times(root), np.sign(limit) * np.sqrt(abs(limit)))
    deviations = portfolio.weights.times(np.sqrt(2) * root)
    if portfolio.root is None and len(root) <= builder.n:
        return builder.loss("squared", deviations)
    F = deviations.matrix(builder.n)
    offset = deviations.constant
    builder.quadratic(portfolio.weights.variables, F.T @ F)
    builder.cost(portfolio.weights.variables.times((offset @ F)[None]) + offset @ offset / 2)


def _build(add_risk: AddRisk, returns: Returns | None, parameters: PortfolioParameters) -> Problem:
    portfolio = Portfolio(returns, parameters)
    builder = portfolio.builder
    linear = add_risk(portfolio) or portfolio.weights.times(0 * portfolio.mean[None])
    if parameters.max_risk is None:
        builder.cost(linear)
    else:
        if add_risk is not variance:
            builder.cap_hinges("max_risk", linear, parameters.max_risk)
        builder.cost(-portfolio.weights.times(portfolio.mean[None]))
    return builder.problem(Holdings(portfolio), maximize=parameters.max_risk is not None)


def _ends(measure: str, build: Build, solve: Solve) -> tuple[float, float]:
    """Of the frontier, in the mean return or in a risk: from the portfolio of least risk to that of most return."""
    problem = build(max_risk=None, **({"min_return": NO_FLOOR} if measure == "mean" else {"cost": 0.0}))
    assert isinstance(problem.hooks, Holdings)
    portfolio = problem.hooks.portfolio
    c = -portfolio.weights.times(portfolio.mean[None]).matrix(problem.n)[0]
    limits = {name: getattr(problem, name) for name in ("A", "row_lower", "row_upper", "lb", "ub")}
    results = solve(problem), solve(Problem(c=c, **limits, **cones_of(problem)))
    if any(result.status != "optimal" for result in results):
        raise InputError("the limits allow no frontier; pmm solve says why, or give --from and --to")
    low, high = (problem.hooks.outputs(result.x)[measure] for result in results)
    margin = SHORT_OF_END * (high - low)
    return (low, high - margin) if measure == "mean" else (low + margin, high)


def _model(add_risk: AddRisk, parameters: type, title: str, risk: Risk, formula: str, options: str) -> Model:
    name = f"{risk.output}-portfolio"
    return Model(
        name,
        title,
        f"{formula} + cost ||w - current||_1, with sum w = budget, mean return >= min_return, and the limits",
        "returns",
        parameters,
        partial(_build, add_risk),
        f"pmm solve data/returns.csv --model {name} {options}",
        {
            "min_return": Axis(partial(_ends, "mean"), even=True, plot="frontier"),
            "max_risk": Axis(partial(_ends, risk.output), even=True, plot="frontier"),
            "tail": Axis((0.5, 0.01)),
        },
        ("largest",),
        answer,
        risk=risk,
        in_place_of_input=("covariance", "expected_returns") if add_risk is variance else (),
    )


def _risk(output: str, title: str) -> Risk:
    return Risk(output, title, lambda returns, parameters: risks(returns, parameters.tail)[output])


MODELS = [
    _model(
        cvar,
        ScenarioParameters,
        "The portfolio of least conditional value at risk",
        _risk("cvar", "CVaR"),
        "CVaR_tail(-returns w)",
        "-p tail=0.1 -p max_weight=0.3",
    ),
    _model(
        masd,
        ScenarioParameters,
        "The portfolio of least mean absolute semi-deviation",
        _risk("masd", "mean absolute semi-deviation"),
        "mean (loss - mean loss)_+ for loss = -returns w",
        "-p min_return=0.002",
    ),
    _model(
        variance,
        VarianceParameters,
        "The portfolio of least variance",
        _risk("variance", "variance"),
        "the variance of returns w",
        "-p current=equal -p max_turnover=0.5",
    ),
    _model(
        cdar,
        PortfolioParameters,
        "The portfolio of least conditional drawdown at risk",
        _risk("cdar", "CDaR"),
        "CVaR_tail of the drawdowns of the summed returns w",
        "-p min_return=none",
    ),
]
