"""pmm under CVXPY, beside Clarabel."""

import cvxpy as cp
import numpy as np
import pytest

from pmmcli.cvxpy import PMM, register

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


@pytest.mark.parametrize("objective", [cp.norm2(cp.Variable(3) - 1), cp.abs(cp.Variable(integer=True) - 0.3)])
def test_cones_and_integers_are_refused(objective):
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(objective)).solve(solver=PMM())


def test_hubers_function_is_found_in_the_squares_that_cvxpy_makes_of_it(caplog):
    rng = np.random.default_rng(0)
    X, y, w = rng.normal(size=(300, 4)), rng.standard_t(2, 300), cp.Variable(4)
    problem = cp.Problem(cp.Minimize(cp.sum(cp.huber(y - X @ w, 1)) + cp.norm1(w)), [cp.sum(w) == 1])
    with caplog.at_level("INFO"):
        assert problem.solve(solver=PMM()) == pytest.approx(problem.solve(solver="CLARABEL"))
    assert "300 squares with an outlier of their own are Huber terms" in caplog.text
