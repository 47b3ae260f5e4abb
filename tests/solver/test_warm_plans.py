"""A warm start must not lead the plan to a slower method than a cold one would."""

import numpy as np
import pytest
import scipy.sparse as sp

import pmmcli
from pmmcli.methods.coordinate import ascent
from pmmcli.solver.cache import Cache


def methods(result):
    return [stage["method"] for stage in result.stages]


def text(seed=0):
    rng = np.random.default_rng(seed)
    X = sp.random_array((3000, 2000), density=0.005, random_state=rng, format="csr")
    return X, X @ rng.normal(size=2000) + rng.normal(size=3000)


@pytest.mark.parametrize("model", ["svm", "quantile", "svr"])
def test_sweeps_go_on_from_the_multipliers_of_a_warm_start(model):
    X, y = text()
    data = X, np.sign(y) if model == "svm" else y
    first, second = pmmcli.path(data, model, over="l2", values=[0.01, 0.0099])
    cold = pmmcli.solve(problem := pmmcli.load(data, model, l2=0.0099))
    assert methods(second.result)[0] == "coordinate-ascent"
    assert second.result.objective == pytest.approx(cold.objective, rel=1e-6)
    swept = (pmmcli.Solver(problem, method="coordinate-ascent", max_iter=1).solve(at) for at in (first.result, False))
    warm_error, cold_error = (result.objective - cold.objective for result in swept)
    assert warm_error < cold_error / 100


def test_sweeps_that_leave_a_warm_solve_unfinished_are_left_out_of_the_next(monkeypatch):
    monkeypatch.setattr(ascent.Ascent, "sweep", lambda self, rows, random: np.inf)
    steps = pmmcli.path(text(), "quantile", over="l2", values=[0.004, 0.001, 0.0009])
    assert all(step.solved for step in steps)
    assert ["coordinate-ascent" in methods(step.result) for step in steps] == [True, True, False]


@pytest.mark.parametrize(("support", "failed"), [(100, ("pivoting",)), (80, ("pivoting",)), (50, ())])
def test_a_method_that_has_failed_gets_another_turn_on_a_smaller_support(support, failed):
    problem = pmmcli.Problem(C=np.ones((3, 100)))
    cache = Cache()
    cache.failures["pivoting"] = 100
    start = problem.origin_point()._replace(x=1.0 * (np.arange(100) < support))
    assert cache.profile(problem, start, ()).failed == failed
    assert cache.profile(problem, None, ()).failed == ()


@pytest.mark.parametrize("seed", range(4))
def test_newton_does_not_cycle_where_the_free_variables_are_too_few_for_the_rows(seed):
    """So it is at the end of a frontier under limits on turnover and leverage, and beyond that end."""
    rng = np.random.default_rng(seed)
    R = 0.01 * (rng.normal(size=(450, 1)) + rng.normal(size=(450, 150))) + rng.uniform(0, 1e-3, 150)
    limits = {"current": "equal", "max_turnover": 0.6, "min_weight": -0.1, "max_leverage": 1.2}
    steps = pmmcli.path(R, "variance-portfolio", points=4, **limits)
    assert all(step.solved and methods(step.result) == ["newton"] for step in steps)
    end, beyond = (pmmcli.load(R, "variance-portfolio", min_return=k * steps[-1].value, **limits) for k in (1, 1.05))
    exact = pmmcli.solve(end, method="interior", tol=1e-10)
    assert steps[-1].result.objective == pytest.approx(exact.objective, rel=1e-7)
    refused = pmmcli.solve(beyond)
    assert refused.status == "infeasible" and refused.stages[0]["ended"] == "handed over"


@pytest.mark.parametrize(("model", "method"), [("variance-portfolio", "newton"), ("cvar-portfolio", "pivoting")])
def test_an_infeasible_step_does_not_rule_out_the_method_of_the_others(model, method):
    R = np.random.default_rng(0).normal(5e-4, 0.01, (300, 60))
    steps = pmmcli.path(R, model, over="min_return", values=[6e-4, 7e-4, 1.0, 8e-4, 9e-4])
    assert [step.result.status for step in steps] == ["optimal"] * 2 + ["infeasible"] + ["optimal"] * 2
    assert methods(steps[-1].result) == [method]


@pytest.mark.parametrize(("limits", "l1"), [((-1, 1), 0), ((0, np.inf), 0.5), ((-np.inf, 0.2), 0.1)])
def test_the_sweeps_start_warm_where_every_row_is_a_bound(limits, l1):
    """The answer is the shrunk target, clipped."""
    target = 2 * np.sin(np.arange(8))
    problem = pmmcli.Problem(Q=np.eye(8), c=-target, D=l1, A=np.eye(8), row_lower=limits[0], row_upper=limits[1])
    result = pmmcli.solve(problem, warm_start=np.full(8, 0.1), method="coordinate-ascent")
    assert result.status == "optimal"
    assert result.x == pytest.approx(np.clip(target - np.clip(target, -l1, l1), *limits), abs=1e-6)
