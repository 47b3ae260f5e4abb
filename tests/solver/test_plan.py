"""The plan: what it chooses, that `pmm info` foretells it, and each hand-over."""

import numpy as np
import pytest
import scipy.sparse as sp

import pmmcli
from benchmarks import problems as made
from pmmcli.core.monitor import Monitor
from pmmcli.core.settings import Settings
from pmmcli.methods import active_set, interior
from pmmcli.methods.algorithm import Estimate
from pmmcli.methods.profile import Profile
from pmmcli.methods.simplex import Pivoting
from pmmcli.solver import plan
from pmmcli.solver.general import General
from pmmcli.solver.run import Run
from pmmcli.strategies.level_set import LevelSet
from pmmcli.strategies.lifting import Lifting
from pmmcli.strategies.presolving import Presolving
from pmmcli.workflows.info import describe
from tests.support import ROOT, crammer_singer


def trend(n=400):
    y = np.cumsum(np.random.default_rng(0).normal(size=n))
    return pmmcli.Problem(Q=sp.eye_array(n), c=-y, L=50 * sp.csr_array(np.diff(np.eye(n), 2, axis=0)))


def classes():
    samples = made.tall(600, 6)
    return made.model("svm", (samples.X, np.digitize(samples.y, [-1, 1])), l2=0.01)


CASES = {
    "LP": (lambda: made.transport(25), "interior", []),
    "trend filter": (trend, "interior", []),
    "quantile": (lambda: made.model("quantile", made.tall(200)), "pivoting", []),
    "tall quantile": (lambda: made.model("quantile", made.tall(200000, 10)), "pivoting", ["row screening"]),
    "text svm": (lambda: made.model("svm", made.documents(1500, 3000), l2=0.1), "coordinate-ascent", []),
    "with a bound": (
        lambda: made.model("svm", made.documents(3000, 3000), l2=0.1, coef_lower=0),
        "coordinate-ascent",
        [],
    ),
    "classes": (classes, "pivoting", ["blocks"]),
    "maximum over classes": (lambda: crammer_singer(1500, 20, 5), "interior", ["constraint screening"]),
    "huber": (lambda: made.model("huber", made.tall(5000)), "newton", ["smooth loss"]),
    "logistic": (lambda: made.model("logistic", made.documents(2000, 50), l1=0.01), "newton", []),
    "tall fused lasso": (lambda: made.model("lasso", made.tall(20000, 60), tv=0.1), "interior", ["condensing"]),
    "wide cvar-regression": (
        lambda: made.model("cvar-regression", made.tall(99, 8), k=20, l1=1.0, degree=7),
        "dual-alm",
        ["sieve"],
    ),
    "max_risk": (lambda: made.model("cvar-portfolio", made.market(200, 10), max_risk=0.04), "pivoting", ["level set"]),
    "multiperiod": (lambda: made.model("multiperiod-portfolio", made.market(200, 10), tv=1e-4), "interior", []),
    "control": (lambda: made.model("convection-control", level=6), "multigrid", []),
    "with an idle state": (
        lambda: made.model("poisson-control", level=6, state_upper=9),
        "prox-gradient",
        ["relaxation"],
    ),
    "deblurring": (lambda: made.model("poisson-deblur", made.photons(48), psf="disc:1"), "admm", []),
}


def way(result):
    return [(stage["method"], *stage["within"], stage["ended"]) for stage in result.stages]


@pytest.mark.parametrize("kind", CASES)
def test_what_info_foretells_is_what_runs(kind):
    make, method, within = CASES[kind]
    problem = make()
    report = describe(problem, Settings(tol=1e-5))
    result = pmmcli.solve(problem, tol=1e-5, max_iter=10**6)
    assert (result.status, result.method, report["method"]) == ("optimal", method, method)
    assert way(result)[-1] == (method, *within, "optimal")
    assert report["plan"][0]["method"] == result.stages[0]["method"]
    assert result.objective == pytest.approx(pmmcli.solve(problem, tol=1e-6, shortcuts=False).objective, rel=1e-4)


def flops_of(problem, **settings):
    monitor = Monitor(Settings(**settings))
    with np.errstate(all="ignore"):
        assert Run(problem, monitor).outcome().status == "optimal"
    return monitor.flops, [stage["ended"] for stage in monitor.stages]


def test_a_wrong_estimate_costs_about_twice(monkeypatch):
    problem = made.model("cvar-regression", made.tall(1500, 200), k=150, l1=0.01)
    general = next(plan.plan(Profile.of(problem, None), Settings(shortcuts=False)))
    usual, endings = flops_of(problem, shortcuts=False)
    assert endings == ["optimal"]
    monkeypatch.setattr(Pivoting, "estimate", lambda *_: Estimate(1.0, "the estimate is wrong"))
    misled, endings = flops_of(problem)
    assert endings == ["over budget", "optimal"]
    assert misled <= 2.3 * max(usual, general.flops)


def test_a_slow_general_method_gives_way_to_interior():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 2000))
    problem = pmmcli.load((X, X[:, :400].sum(axis=1) / 20), "svr", l1=0.005)
    foreseen, _ = flops_of(problem, method="interior")
    spent, endings = flops_of(problem, beta_growth=1.05)
    assert endings == ["over budget", "optimal"]
    assert spent <= 1.3 * (next(plan.plan(Profile.of(problem, None), Settings())).budget + foreseen)


def test_a_method_that_gave_way_goes_on_if_interior_stalls(monkeypatch):
    hopeful = General(active_set.METHOD._replace(estimate=lambda _: Estimate(1.0, "the estimate is wrong")))
    broken = General(interior.METHOD._replace(loop=lambda *_: iter(()), estimate=lambda _: Estimate(2.0, "")))
    monkeypatch.setattr(plan, "GENERAL", [hopeful, broken])
    result = pmmcli.solve(pmmcli.Problem(Q=np.eye(3), c=[1, -2, 3], A=[[1, 1, 1]], row_lower=1), shortcuts=False)
    assert (result.method, result.objective) == ("active-set", pytest.approx(-5.5))
    assert [(stage["method"], stage["solves"]) for stage in result.stages[:2]] == [("active-set", 2), ("interior", 1)]


@pytest.mark.parametrize("model", ["logistic", "poisson"])
def test_a_remote_bound_does_not_pull_the_interior_start_where_the_loss_is_flat(model):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 150))
    samples = X, 1.0 * (X[:, :20].sum(axis=1) > 0)
    free, bounded = (pmmcli.load(samples, model, l1=0.004, tv=0.02, coef_lower=low) for low in (None, -100))
    result = pmmcli.solve(bounded, method="interior")
    assert result.objective == pytest.approx(pmmcli.solve(free).objective, rel=1e-5)
    assert len(result.stages) == 1 and result.iterations["interior"] < 20


def test_a_wide_cvar_regression_with_differences_gets_a_sparse_factor(caplog):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 1500))
    with caplog.at_level("INFO", "pmmcli"):
        result = pmmcli.solve(
            pmmcli.load((X, X[:, :99].sum(axis=1)), "cvar-regression", k=6, l1=0.1, tv=0.1), sieve="off"
        )
    assert result.status == "optimal" and "sparse LDL'" in caplog.text


def test_a_special_method_hands_an_infeasible_problem_over():
    result = pmmcli.solve(made.model("cvar-portfolio", made.market(200, 10), min_return=1), presolve=False)
    assert (way(result)[0], result.status) == (("pivoting", "handed over"), "infeasible")


def test_a_bound_that_binds_is_put_back():
    problem = made.model("poisson-control", level=6, state_upper=0.05)
    result = pmmcli.solve(problem)
    assert (result.status, result.stages[0]["within"]) == ("optimal", ["relaxation"])
    assert result.model["state"].max() == pytest.approx(0.05)


def test_a_stall_leads_through_the_recovery_stages_to_the_fallback(monkeypatch):
    def runaway(form, start, monitor, parameters):
        yield form.iterate(np.full(form.n, 1e8), np.zeros(form.m))

    broken = General(interior.METHOD._replace(loop=runaway))
    monkeypatch.setattr(plan, "GENERAL", [broken if old.name == "interior" else old for old in plan.GENERAL])
    problem = pmmcli.Problem(Q=np.eye(3), c=[1, -2, 3], A=[[1, 1, 1]], row_lower=1)
    result = pmmcli.solve(problem, shortcuts=False)
    assert result.objective == pytest.approx(-5.5)
    assert {("interior", "feasibility search", "stalled"), ("interior", "rescaling", "stalled")} <= set(way(result))
    assert way(result)[-1][:: len(way(result)[-1]) - 1] == ("active-set", "optimal")


def test_the_problem_itself_is_solved_if_the_presolved_one_gives_no_answer(monkeypatch):
    problem = pmmcli.load(ROOT / "data/diet.mps")
    monkeypatch.setattr(plan, "presolve", lambda problem: plan.Stack(problem, []))
    monkeypatch.setattr(Presolving, "points", lambda *_: iter(()))
    assert pmmcli.solve(problem).objective == pytest.approx(pmmcli.solve(problem, presolve=False).objective)


def test_a_method_that_does_not_fit_says_why():
    with pytest.raises(pmmcli.InputError, match="multigrid does not fit this problem: it solves a control model"):
        pmmcli.solve(made.transport(4), method="multigrid")


@pytest.mark.parametrize("limit", [{"coef_lower": -1e3}, {"constraints": "x1 + x2 <= 1e3"}], ids=str)
@pytest.mark.parametrize("degree", [1, 5])
def test_an_idle_limit_costs_a_cvar_regression_few_steps(limit, degree):
    free, limited = (
        pmmcli.solve(made.model("cvar-regression", made.tall(300, 6), k=30, l1=5, degree=degree, **more), tol=1e-8)
        for more in ({}, limit)
    )
    assert (limited.method, limited.objective) == (free.method, pytest.approx(free.objective, rel=1e-7))
    assert limited.iterations["factorizations"] <= 1.5 * free.iterations["factorizations"]


def test_an_lp_with_piecewise_linear_costs_is_no_fit():
    rng = np.random.default_rng(0)
    eye = sp.eye_array(300)
    A = sp.hstack([sp.csr_array(rng.normal(size=(300, 5))), eye, -eye, eye, -eye, eye])
    c = np.r_[np.zeros(5), np.repeat([9.0, 9, 1, 1, 2], 300)]
    ub = np.r_[np.full(605, np.inf), np.ones(900)]
    assert pmmcli.solve(pmmcli.Problem(c=c, A=A, b=3 * rng.normal(size=300), lb=0, ub=ub)).method == "interior"


def test_the_edge_of_a_grid_is_solved_apart():
    whole, inner = (pmmcli.solve(made.model("poisson-control", level=6, edge_variables=edge)) for edge in (True, False))
    assert way(whole)[0] == ("prox-gradient", "blocks", "optimal")
    assert whole.objective == pytest.approx(inner.objective)


def test_row_screening_sees_the_base_level_of_a_periodic_panel():
    rng = np.random.default_rng(0)
    levels = sp.eye_array(48, format="csr")[np.arange(96000) % 48]
    y = levels @ rng.normal(size=48) + rng.standard_t(3, 96000)
    result = pmmcli.solve(made.model("quantile", (levels[:, 1:], y)))
    assert result.status == "optimal"
    assert all(stage["within"] == ["row screening"] for stage in result.stages)


def test_an_exact_fit_needs_no_recovery():
    rng = np.random.default_rng(0)
    X = rng.random((100, 400))
    y = X @ rng.random(400)
    result = pmmcli.solve(pmmcli.load((X, y), "lasso", l1=0, coef_lower=0, intercept=False), method="interior")
    assert (result.status, len(result.stages)) == ("optimal", 1)
    assert X @ result.model["coef"] == pytest.approx(y, rel=1e-11)


@pytest.mark.parametrize(
    ("model", "params"), [("svm", {"squared": True, "l2": 0, "l1": 0.01}), ("poisson", {"l1": 0.01})]
)
def test_newton_may_take_longer_on_a_larger_support_than_the_plan_expects(model, params):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(900, 2000))
    signal = X[:, :30] @ rng.normal(size=30) / 5
    y = np.sign(signal + rng.normal(size=900) / 3) if model == "svm" else rng.poisson(np.exp(signal.clip(-3, 3)))
    problem = pmmcli.load((X, y), model, **params)
    spent, endings = flops_of(problem)
    assert endings == ["optimal"]
    assert spent > next(plan.plan(Profile.of(problem, None), Settings())).budget


def test_each_of_many_nested_solves_counts_its_own_work():
    outer = Monitor(Settings())
    outer.spend(5.0)
    inner = outer.auxiliary()
    inner.spend(2.0)
    assert (outer.own_flops, inner.own_flops, inner.flops) == (7.0, 2.0, 7.0)


@pytest.mark.parametrize("leverage", [{}, {"min_weight": -0.05, "max_leverage": 1.6}])
def test_a_limit_on_the_risk_of_many_assets_takes_one_lifted_solve(leverage):
    problem = made.model("cvar-portfolio", made.market(100, 1200), max_risk=0.01, **leverage)
    result = pmmcli.solve(problem, tol=1e-8)
    assert way(result) == [("interior", "lifting", "optimal")]
    assert result.objective == pytest.approx(pmmcli.solve(problem, tol=1e-8, shortcuts=False).objective, rel=1e-6)


def test_a_level_set_that_has_cost_as_much_gives_way_to_lifting(monkeypatch):
    problem = made.model("cvar-portfolio", made.market(100, 1200), max_risk=0.01)
    lifted, _ = flops_of(problem)
    foreseen = next(plan.plan(Profile.of(problem, None), Settings())).parts
    monkeypatch.setattr(LevelSet, "estimate", lambda *_: Estimate(1.0, "the estimate is wrong"))
    misled, endings = flops_of(problem)
    assert endings[-1] == "optimal"
    assert "over budget" in endings
    assert misled <= 1.3 * (plan._cost_of_parts(foreseen, Settings()) + lifted)


def test_the_level_set_takes_over_if_lifting_stalls(monkeypatch):
    problem = made.model("cvar-portfolio", made.market(100, 1200), max_risk=0.01)
    expected = pmmcli.solve(problem).objective
    monkeypatch.setattr(Lifting, "points", lambda *_: iter(()))
    result = pmmcli.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, rel=1e-5))
    assert result.stages[-1]["within"] == ["level set"]
