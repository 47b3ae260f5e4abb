"""pmm under CVXPY, beside Clarabel."""

import cvxpy as cp
import numpy as np
import pytest

import pmmcli
from pmmcli.cvxpy import PMM, _problem, register
from pmmcli.optimality.residuals import OptimalityTest, worst
from pmmcli.presolve.stack import presolve

RNG = np.random.default_rng(0)
X = RNG.normal(size=(300, 6))
Y = X @ RNG.normal(size=6) + RNG.standard_t(3, 300)
LOSSES = {
    "absolute": lambda r: cp.norm1(r),
    "pinball": lambda r: cp.sum(cp.maximum(0.8 * r, -0.2 * r)),
    "squares": cp.sum_squares,
    "huber": lambda r: cp.sum(cp.huber(r, 2)),
    "hinge": lambda r: cp.sum(cp.pos(1 - r)),
    "squared hinge": lambda r: cp.sum_squares(cp.pos(1 - r)),
    "dead zone": lambda r: cp.sum(cp.pos(cp.abs(r) - 0.3)),
    "largest": lambda r: cp.sum_largest(r, 30),
    "largest absolute": lambda r: cp.sum_largest(cp.abs(r), 30),
}
# CVXPY 1.8 finds the shape of a sum by adding up uninitialised memory.
pytestmark = pytest.mark.filterwarnings("ignore:(invalid value|overflow) encountered in reduce")


@pytest.mark.parametrize(
    ("loss", "bounds"), [*((loss, None) for loss in LOSSES), *((loss, [-2, 3]) for loss in list(LOSSES)[:5])]
)
def test_terms_are_found_and_duals_agree(loss, bounds, caplog):
    caplog.set_level("INFO")
    b = cp.Variable(6, bounds=bounds)
    rows = [2 * b[5] >= 3, cp.sum(b) == 1, b[0] + b[1] + b[2] <= -1]
    problem = cp.Problem(cp.Minimize(LOSSES[loss](Y - X @ b) + 3 * cp.norm1(b)), rows)
    answers = [
        [problem.solve(solver=solver), *b.value, *(float(row.dual_value) for row in rows)]
        for solver in (PMM(), cp.CLARABEL)
    ]
    assert answers[0] == pytest.approx(answers[1], rel=1e-4, abs=1e-4)
    assert any(f"{n} variables and 2 constraints" in caplog.text for n in (6, 7)), caplog.text


def test_statuses_options_and_warm_starts():
    register()
    x, limit = cp.Variable(3, nonneg=True), cp.Parameter(value=1.0)
    problem = cp.Problem(cp.Maximize(x @ [1, 2, 3] - cp.sum_squares(x)), [cp.sum(x) <= limit])
    first = problem.solve(solver="PMM")
    assert (problem.solve(solver="PMM"), problem.solver_stats.num_iters) == (pytest.approx(first), 0)
    limit.value = -1
    assert (problem.solve(solver="PMM"), problem.status) == (-np.inf, "infeasible")
    assert cp.Problem(cp.Maximize(cp.sum(x))).solve(solver="PMM") == np.inf
    with pytest.raises(cp.SolverError, match="did you mean 'tol'"):
        problem.solve(solver="PMM", toll=1)


@pytest.mark.parametrize(
    ("objective", "cause"),
    [
        (cp.log_sum_exp(cp.Variable(3)), "exponential"),
        (cp.lambda_max(cp.Variable((2, 2), symmetric=True)), "semidefinite"),
        (cp.abs(cp.Variable(integer=True) - 0.3), "integer"),
    ],
)
def test_other_cones_and_integers_are_refused_by_name(objective, cause):
    with pytest.raises(cp.SolverError, match=cause):
        cp.Problem(cp.Minimize(objective)).solve(solver=PMM())


def test_hubers_function_is_found_in_the_squares_that_cvxpy_makes_of_it(caplog):
    rng = np.random.default_rng(0)
    X, y, w = rng.normal(size=(300, 4)), rng.standard_t(2, 300), cp.Variable(4)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.huber(y - X @ w, 1)) + cp.norm1(w)), [cp.sum(w) == 1])
    with caplog.at_level("INFO"):
        assert problem.solve(solver=PMM()) == pytest.approx(problem.solve(solver="CLARABEL"))
    assert "300 squares with an outlier of their own are Huber terms" in caplog.text


CONIC = {
    "norm alone": (lambda b: cp.norm(X @ b - Y), "the objective is one norm"),
    "squared norm": (lambda b: cp.norm(X @ b - Y) ** 2 / 300 + cp.norm1(b), "1 cones are norms or squares"),
    "group lasso": (lambda b: cp.sum_squares(X @ b - Y) + 500 * cp.norm(b[:3]) + cp.norm(b[3:]), "2 cones are norms"),
    "quotient": (lambda b: cp.quad_over_lin((X @ b - Y) / 20, 1 + b[5]), "presolve"),
    "power": (lambda b: cp.sum(cp.abs(X[:20] @ b - Y[:20]) ** 1.5), "presolve"),
    "worst norm": (lambda b: cp.max(cp.norm(cp.reshape(X @ b - Y, (3, 100), "F"), axis=0)), "100 limits on the first"),
}


@pytest.mark.parametrize("name", CONIC)
def test_cones_are_simplified_and_duals_agree(name, caplog):
    caplog.set_level("INFO")
    objective, finding = CONIC[name]
    b = cp.Variable(6)
    rows = [cp.sum(b) == 1, b[5] >= 0.5, cp.SOC(np.array([0.7, 9]) + b[:2], cp.reshape(b[2:], (2, 2), "F"))]
    problem = cp.Problem(cp.Minimize(objective(b)), rows)
    answers = []
    for solver, options in (PMM(), {"tol": 1e-9}), (cp.CLARABEL, {}):
        value = problem.solve(solver=solver, **options)
        duals = [rows[0].dual_value, rows[1].dual_value, *rows[2].dual_value]
        answers.append(np.concatenate([[value], b.value, *map(np.ravel, duals)]))
    assert answers[0] == pytest.approx(answers[1], rel=5e-3, abs=5e-3)
    assert answers[0][0] == pytest.approx(answers[1][0], rel=1e-6)
    assert finding in caplog.text
    assert "without presolve" not in caplog.text


def test_balls_that_do_not_meet_have_a_certificate():
    x = cp.Variable(2)
    balls = [cp.SOC(cp.Constant(1.0), x), cp.SOC(cp.Constant(1.0), x - np.array([3, 0]))]
    problem = cp.Problem(cp.Minimize(x[1]), balls)
    assert problem.solve(solver=PMM()) == np.inf
    first, second = (np.ravel(ball.dual_value[1]) for ball in balls)
    assert first + second == pytest.approx(0, abs=1e-8)
    assert sum(float(ball.dual_value[0][0]) for ball in balls) < 3 * second[0]


@pytest.mark.parametrize("variance", [0, 0.05])
@pytest.mark.parametrize(("limit", "status"), [(0.9, "optimal"), (9, "optimal"), (0.1, "infeasible")])
def test_a_limit_on_the_cvar_is_found(variance, limit, status):
    R = np.random.default_rng(1).normal(np.linspace(0, 0.3, 12), 1, (3000, 12))
    w = cp.Variable(12, nonneg=True)
    rows = [cp.sum_largest(-R @ w, 150) / 150 <= limit, cp.sum(w) == 1]
    gain = R.mean(axis=0) @ w
    problem = cp.Problem(cp.Maximize(gain - variance * cp.quad_form(w, np.cov(R.T)) if variance else gain), rows)
    expected = problem.solve(solver=cp.CLARABEL), rows[0].dual_value
    assert (problem.solve(solver=PMM()), problem.status) == (pytest.approx(expected[0], abs=1e-6), status)
    strategy = "cutting planes" if variance else "level set"
    assert problem.solver_stats.extra_stats.stages[0]["within"] == ["presolve", strategy]
    if status == "optimal":
        assert rows[0].dual_value == pytest.approx(expected[1], abs=1e-3)
        assert all(stage["within"][:2] == ["presolve", strategy] for stage in problem.solver_stats.extra_stats.stages)


SOFT_TERMS = {
    "huber": lambda r: cp.sum(cp.huber(r, 0.5)),
    "squared hinge": lambda r: cp.sum_squares(cp.pos(r)),
    "huber and squares": lambda r: cp.sum(cp.huber(r[::2], 0.5)) + cp.sum_squares(r[1::2]),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", SOFT_TERMS)
def test_postsolve_keeps_the_digits_of_an_interior_point(name, seed):
    rng = np.random.default_rng(seed)
    w = cp.Variable(20)
    misfit = SOFT_TERMS[name](rng.normal(size=(1500, 20)) @ w - rng.normal(size=1500))
    whole = _problem(cp.Problem(cp.Minimize(misfit), [cp.sum(w) == 1]).get_problem_data(PMM())[0])
    stack = presolve(whole)
    inner = pmmcli.solve(stack.reduced, method="interior", presolve=False, polish=False, tol=1e-8)
    point = inner.point._replace(**dict(zip("xyv", stack.restore(*inner.point[:3]))))
    test = OptimalityTest(whole)
    assert worst(test.residuals(*test.admissible(point)).relative()) <= 1e-7
