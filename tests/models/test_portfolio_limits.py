"""Portfolios with limits, costs and other risks, beside the same statement in CVXPY."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import pmmcli
from benchmarks.problems import market
from pmmcli.formats.plain_form import plain_form
from tests.support import DATA

FRAME = pd.read_csv(DATA / "returns.csv", index_col=0)
R = FRAME.to_numpy()
T, N = R.shape
HELD = np.linspace(-0.05, 0.3, N)
CASES = {
    "plain": {},
    "costs": {"current": HELD, "cost": 0.002},
    "turnover": {"current": "equal", "max_turnover": 0.3},
    "neutral": {"min_weight": -1, "budget": 0, "max_leverage": 2, "min_return": 0.001},
    "everything": {"current": HELD, "cost": 0.001, "max_turnover": 0.7, "min_weight": -0.2, "max_leverage": 1.2},
}


def risk_of(name, w):
    def tail(losses):
        return cp.sum_largest(losses, T // 8) / (T // 8)

    if name == "cdar":
        wealth = cp.hstack([0, cp.cumsum(R @ w)])
        return tail((cp.cummax(wealth) - wealth)[1:])
    deviations = (R.mean(axis=0) - R) @ w
    return {
        "cvar": tail(-R @ w),
        "masd": cp.sum(cp.pos(deviations)) / T,
        "variance": cp.sum_squares(deviations) / (T - 1),
    }[name]


def reference(
    name, current=0, cost=0, min_weight=0, budget=1, min_return=-1, max_turnover=9, max_leverage=9, max_risk=None
):
    w = cp.Variable(N)
    trades = cp.norm1(w - (1 / N if isinstance(current, str) else current))
    mean = R.mean(axis=0) @ w
    limits = [
        cp.sum(w) == budget,
        w >= min_weight,
        w <= 1,
        mean >= min_return,
        trades <= max_turnover,
        cp.norm1(w) <= max_leverage,
    ]
    if max_risk is None:
        return cp.Problem(cp.Minimize(risk_of(name, w) + cost * trades), limits).solve(solver=cp.CLARABEL)
    return cp.Problem(cp.Maximize(mean - cost * trades), [*limits, risk_of(name, w) <= max_risk]).solve(
        solver=cp.CLARABEL
    )


def solved(name, **params):
    return pmmcli.solve(pmmcli.load(FRAME, f"{name}-portfolio", **{"tail": 1 / 8, "min_return": "none"} | params))


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", ["cvar", "masd", "variance", "cdar"])
def test_least_risk(name, case):
    result = solved(name, **CASES[case])
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(reference(name, **CASES[case]), rel=1e-5, abs=1e-8),
    )
    assert result.objective == pytest.approx(result.model[name] + result.model.get("trading_cost", 0), rel=1e-6)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("factor", [1.001, 1.2, 50])
@pytest.mark.parametrize("name", ["cvar", "masd", "cdar"])
def test_most_return_under_a_limit_on_the_risk(name, factor, case):
    limit = factor * solved(name, **CASES[case] | {"cost": 0}).objective
    result = solved(name, max_risk=limit, **CASES[case])
    expected = reference(name, max_risk=limit, **CASES[case])
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, rel=1e-4, abs=2e-8))
    assert result.model[name] <= limit + 1e-8 and (name == "cdar" or len(result.x) <= 3 * N + 1)


@pytest.mark.parametrize(("limit", "code"), [(0.045, 0), (0.001, 3)])
def test_a_limit_on_the_risk_is_checked_and_converted(pmm, limit, code):
    model = [DATA / "returns.csv", "--model", "cvar-portfolio", "-p", f"max_risk={limit}"]
    done = pmm("solve", *model, "-o", "s.h5", "--json")
    assert (done.code, pmm("check", "s.h5").code) == (code, 0)
    assert code == 0 or "max_risk" in done.json["message"]
    for name in ("p.mps", "p.h5"):
        pmm("convert", *model, "-o", name)
        assert pmm("solve", name, "--json").json["objective"] == pytest.approx(done.json["objective"])


def test_groups_from_a_file_and_from_a_dict(pmm):
    model = ["solve", DATA / "returns.csv", "--model", "cvar-portfolio", "-p", f"groups={DATA / 'sectors.csv'}"]
    assert pmm(*model, "-p", "constraints=defensive <= 20%", "--table", "t.csv").code == 0
    weights = pd.read_csv("t.csv", index_col="name")["value"]
    assert weights[["health", "retail", "utilities"]].sum() == pytest.approx(0.2)
    groups = {"safe": ["health", "retail", "utilities"]}
    again = solved("cvar", tail=0.05, min_return=None, groups=groups, constraints="safe <= 0.2")
    assert again.model["weights"] == pytest.approx(weights.to_numpy())
    conflict = pmm(*model, "-p", "constraints=defensive >= 0.8; cyclical >= 0.3; banks <= 0.9")
    assert conflict.code == 3 and "defensive >= 0.8" in conflict.out and "banks <= 0.9" not in conflict.out


def test_the_summary_says_when_the_default_floor_binds():
    assert "min_return=none" in pmmcli.solve(pmmcli.load(R + np.linspace(0, 0.003, N), "cvar-portfolio")).message


@pytest.mark.parametrize("over", ["min_return", "max_risk"])
def test_the_frontier_under_limits(over):
    steps = pmmcli.path(FRAME, "masd-portfolio", over=over, points=5, current="equal", max_turnover=0.5)
    assert all(step.solved for step in steps)
    assert (np.diff([[step.result.model[name] for name in ("mean", "masd")] for step in steps], axis=0) >= -1e-12).all()


def test_a_backtest_is_its_windows_solved_one_by_one(pmm):
    model = [DATA / "returns.csv", "--model", "cvar-portfolio", "-p", "cost=0.001", "-p", "min_return=none"]
    done = pmm("backtest", *model, "--window", 100, "--step", 50, "--table", "t.csv", "-o", "w.png", "--json")
    table = pd.read_csv("t.csv")
    held = np.zeros(N)
    earned = []
    for k, t in enumerate(range(100, T, 50)):
        fit = pmmcli.solve(pmmcli.load(R[t - 100 : t], "cvar-portfolio", cost=0.001, current=held, min_return="none"))
        earned += [*(R[t : t + 50] @ fit.model["weights"]), -0.001 * abs(fit.model["weights"] - held).sum()]
        held = fit.model["weights"]
        assert table.loc[k, list(FRAME)].to_numpy(float) == pytest.approx(held, abs=1e-6)
    assert (done.code, table["period"][0]) == (0, FRAME.index[100])
    assert done.json["portfolio"]["mean"] == pytest.approx(sum(earned) / (T - 100))
    assert done.json["equal_weights"]["mean"] == pytest.approx(R[100:].mean())


@pytest.mark.parametrize("order", [1, -1])
def test_the_assets_may_stand_in_either_column_of_limits_and_groups(pmm, order):
    assets = pmmcli.load(DATA / "returns.csv", "cvar-portfolio").hooks.portfolio.returns.assets
    limits = [("name", "most"), *((asset, "0.3" if asset == "banks" else "0.1") for asset in assets[::-1])]
    groups = [("name", "kind"), *((asset, "safe" if asset == "banks" else "risky") for asset in assets)]
    for name, rows in (("limits.csv", limits), ("groups.csv", groups)):
        Path(name).write_text("\n".join(",".join(row[::order]) for row in rows))
    model = [DATA / "returns.csv", "--model", "cvar-portfolio", "-p", "min_return=none", "-o", "s.h5"]
    for more in (["-p", "max_weight=limits.csv"], ["-p", "groups=groups.csv", "-p", "constraints=safe = 0.3"]):
        assert pmm("solve", *model, *more).code == 0
        assert pmmcli.read_solution("s.h5").model["weights"][assets.index("banks")] == pytest.approx(0.3)


@pytest.mark.parametrize(("tail", "limit"), [(1.0, 0.01), (0.5, 0.0)])
def test_a_degenerate_limit_on_drawdowns_is_solved_to_the_last_digits(tail, limit):
    """Under a tail of 1 the level may fall freely, and under a limit of 0 the least risk is flat."""
    for seed in range(8):
        R = np.random.default_rng(seed).normal(0.004, 0.03, (60 if limit else 6, 12)).round(2)
        problem = pmmcli.load(
            R, "cdar-portfolio", tail=tail, max_risk=limit, min_weight=-2, cost=0.005, current="equal"
        )
        result = pmmcli.solve(problem)
        lifted = pmmcli.solve(plain_form(problem), tol=1e-10)
        assert result.status == lifted.status
        assert result.objective == pytest.approx(lifted.objective, abs=1e-8)


def test_weights_pinned_at_zero_meet_a_limit_of_zero():
    for seed in range(10):
        random = np.random.default_rng(seed)
        given = {"budget": 0, "max_risk": 0, "current": random.dirichlet(np.ones(3)), "max_turnover": 1}
        result = pmmcli.solve(pmmcli.load(random.normal(0, 0.03, (150, 3)).round(2), "cvar-portfolio", **given))
        assert (result.status, result.objective) == ("optimal", pytest.approx(0))


def test_a_limit_below_the_least_risk_is_refuted_beside_a_limit_on_leverage():
    """The slopes of such a degenerate solve leave the level a tiny entry in their cut, unless they are balanced."""
    given = {"tail": 0.1, "max_leverage": 1, "constraints": "asset1 + asset2 + asset5 = 0.5", "max_risk": -0.05}
    for seed in range(20):
        R = np.random.default_rng(seed).normal(0, 0.03, (20, 12))
        assert pmmcli.solve(pmmcli.load(R, "cvar-portfolio", unit="fraction", **given)).status == "infeasible"


def test_pivoting_keeps_a_level_set_whose_rows_leave_few_points():
    """Near the greatest return, the budget and the return push a violation to and fro while their penalties grow."""
    for seed in range(6):
        R = market(3000, 60, seed=seed).values
        risk = -np.sort(R.mean(axis=1))[:150].mean()
        result = pmmcli.solve(pmmcli.load(R, "cvar-portfolio", max_risk=risk))
        assert {stage["method"] for stage in result.stages} == {"pivoting"}


def test_more_assets_than_periods_leave_a_return_without_risk():
    given = {"budget": 100, "min_weight": -np.inf, "max_weight": np.inf, "max_risk": 1.0}
    for seed in range(10):
        R = np.random.default_rng(seed).normal(0.004, 0.03, (20, 30))
        assert pmmcli.solve(pmmcli.load(R, "masd-portfolio", unit="fraction", **given)).status == "unbounded"


@pytest.mark.parametrize("seed", range(12))
def test_weights_without_bounds_do_not_run_off_along_a_flat_ray(seed):
    """With more assets than dates, a self-financing portfolio need never fall."""
    R = 0.03 * np.random.default_rng(seed).normal(0.4, 1, (6, 12))
    limits = {"min_weight": -np.inf, "max_weight": np.inf, "constraints": "asset2 + asset3 + asset5 <= 0.5"}
    result = pmmcli.solve(pmmcli.load(R, "cdar-portfolio", budget=0, tail=0.5, min_return=0.03, **limits))
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-9))
    assert abs(result.model["weights"]).max() < 1e4


@pytest.mark.parametrize("seed", range(3))
def test_a_small_limit_on_risk_is_in_conflict_by_less_than_tol(seed):
    """The first asset is both the safest and the best."""
    R = 3e-4 * np.random.default_rng(seed).normal(size=(60, 1)) * [1, 2] + [1e-4, -1e-4]
    given = {"tail": 0.5, "min_return": "none"}
    least = pmmcli.solve(pmmcli.load(R, "cvar-portfolio", **given)).objective
    for share, status in ((0.999, "infeasible"), (1.001, "optimal")):
        assert pmmcli.solve(pmmcli.load(R, "cvar-portfolio", max_risk=share * least, **given)).status == status


@pytest.mark.parametrize("budget", [1, 1e6])
@pytest.mark.parametrize("seed", range(8))
def test_a_perfect_hedge_meets_a_limit_of_zero(seed, budget):
    rng = np.random.default_rng(seed)
    swings = rng.uniform(1e-5, 3e-4, 2)
    R = np.array([1, 1, 1, -1, 1, -1])[:, None] * swings * [1, -1] + 1e-4 * rng.normal(size=2)
    limits = {"max_weight": budget, "min_weight": -np.inf, "min_return": "none", "cost": [5e-6, 0]}
    result = pmmcli.solve(pmmcli.load(R, "masd-portfolio", budget=budget, max_risk=0, **limits))
    assert result.status == "optimal"
    assert result.model["weights"] == pytest.approx(budget * swings[::-1] / swings.sum(), rel=1e-4)


@pytest.mark.parametrize("model", ["cvar", "masd"])
@pytest.mark.parametrize("limits", [{"min_weight": -0.1, "max_leverage": 1.6}, {"max_weight": 0.02}])
def test_a_loose_limit_on_the_risk_needs_no_safest_portfolio_and_a_frontier_stays_with_pivots(model, limits):
    rng = np.random.default_rng(0)
    returns = 0.01 * (rng.normal(size=(1500, 1)) + rng.normal(size=(1500, 300))) + rng.uniform(0, 1e-3, 300)
    given = limits | {"min_return": "none"}
    safest, boldest = (pmmcli.solve(pmmcli.load(returns, f"{model}-portfolio", **given, max_risk=r)) for r in (None, 9))
    values = np.linspace(safest.model[model], boldest.model[model], 6)[3:5]
    for step in pmmcli.path(returns, f"{model}-portfolio", over="max_risk", values=values, **given):
        assert step.solved and step.result.model[model] == pytest.approx(step.value, rel=1e-7)
        assert [(stage["method"], stage["within"]) for stage in step.result.stages] == [("pivoting", ["level set"])]
        assert step.result.iterations["pivots"] < 1000
