"""The compiled optimality test against the manual's statement of it."""

import numpy as np
import pytest

from pmmcli.optimality.residuals import OptimalityTest, worst
from tests.support import planted


def dense(M):
    return M if isinstance(M, np.ndarray) else M.toarray()


def complementarity(multipliers, values, lower, upper):
    return abs(multipliers) @ abs(values - np.select([multipliers > 0, multipliers < 0], [upper, lower], values))


def any_point(problem, seed):
    rng = np.random.default_rng(seed)
    x = np.clip(rng.normal(size=problem.n) * rng.integers(2, size=problem.n), problem.lb, problem.ub)
    return x, OptimalityTest(problem).limits.admitted(rng.normal(size=problem.m)), rng.random(problem.hinges)


@pytest.mark.parametrize("seed", range(20))
def test_residuals_of_any_point(seed):
    problem, _ = planted(seed)
    assessment = OptimalityTest(problem).residuals(*any_point(problem, seed))
    (x, y, v, z), (Q, A, C), c, D = (
        assessment.point,
        map(dense, (problem.Q, problem.A, problem.C)),
        problem.c,
        problem.D,
    )
    g, t, lower, upper = c + Q @ x - A.T @ y + C.T @ v + z, C @ x + problem.d, problem.row_lower, problem.row_upper
    p, hinges = -np.clip(g, -D, D), np.maximum(t, 0)
    objective = c @ x + x @ Q @ x / 2 + hinges.sum() + D @ abs(x)
    products = complementarity(-y, A @ x, lower, upper) + complementarity(z, x, problem.lb, problem.ub)
    products += (hinges - v * t).sum() + D @ abs(x) - p @ x
    terms = abs(c) + abs(Q) @ abs(x) + abs(y) @ abs(A) + v @ abs(C) + abs(z)
    assert assessment.objective == pytest.approx(objective)
    assert assessment.relative() == pytest.approx(
        {
            "primal": max(abs(A @ x - np.clip(A @ x, lower, upper)) / (1 + abs(A) @ abs(x))),
            "dual": max(abs(g + p) / (1 + terms)),
            "gap": (products + abs(g + p) @ (1 + abs(x))) / (1 + abs(objective)),
        }
    )


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("place", [0, -1])
def test_a_point_that_is_not_finite_has_no_finite_residual(value, place):
    problem, _ = planted(0)
    x, y, v = any_point(problem, 0)
    x[place] = value
    with np.errstate(all="ignore"):
        assert worst(OptimalityTest(problem).residuals(x, y, v).relative()) == np.inf
