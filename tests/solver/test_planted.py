"""Random problems whose answer is known. A method may give up, but it may never be wrong."""

import numpy as np
import pytest

import pmmcli
from pmmcli.optimality.domain import Domain
from tests.support import METHODS, PLANTED_LOSSES, planted

GIVEN_UP = ("stalled", "iteration_limit")


def certificate_holds(problem, result):
    if result.status == "infeasible":
        y, z = result.certificate["y"], result.certificate["z"]
        if "domain" in result.certificate:
            problem, y = Domain(problem).problem, np.r_[y, result.certificate["domain"]]
        limits = np.where(y > 0, problem.row_lower, np.where(y < 0, problem.row_upper, 0))
        margin = y @ limits - z @ np.where(z > 0, problem.ub, np.where(z < 0, problem.lb, 0))
        return margin > 0 and (abs(problem.A.T @ y - z) <= 1e-8 * (margin + abs(problem.A.T) @ abs(y))).all()
    ray = result.certificate["ray"]
    slope = problem.c @ ray + np.maximum(problem.C @ ray, 0).sum() + problem.D @ abs(ray)
    return slope < 0 and (abs(problem.Q @ ray) <= 1e-8 * (abs(problem.Q) @ abs(ray))).all()


def answers(method, kind, spread, seeds, loss=None):
    for seed in seeds:
        problem, optimum = planted(seed, kind, spread, loss)
        result = pmmcli.solve(problem, method=method, tol=1e-7, max_iter=300 if method != "admm" else 60)
        assert result.status in (kind, *GIVEN_UP), seed
        if result.status == "optimal":
            assert result.objective == pytest.approx(optimum, rel=2e-6, abs=2e-6), seed
        elif result.status == kind:
            assert certificate_holds(problem, result), seed
        yield result.status == kind


@pytest.mark.parametrize("spread", [0, 5])
@pytest.mark.parametrize("kind", ["optimal", "infeasible", "unbounded"])
def test_auto_always_finds_the_planted_answer(kind, spread):
    assert all(answers("auto", kind, spread, range(40)))


@pytest.mark.parametrize("kind", ["optimal", "infeasible", "unbounded"])
@pytest.mark.parametrize("method", METHODS)
def test_no_method_is_ever_wrong(method, kind):
    found = [*answers(method, kind, 0, range(100, 110)), *answers(method, kind, 4, range(110, 120))]
    assert sum(found) >= 16


@pytest.mark.parametrize(
    "settings",
    [{"presolve": False}, {"scaling": False}, {"sieve": "on"}]
    + [{"preset": "paper", "method": method} for method in ("active-set", "interior", "prox-ssn")]
    + [{"linear_solver": "krylov", "method": method} for method in METHODS]
    + [{"admm_start": "on", "method": "prox-ssn"}],
    ids=str,
)
def test_settings_do_not_change_the_answer(settings):
    for seed in (1, 2, 5):
        problem, optimum = planted(seed)
        result = pmmcli.solve(problem, **settings)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(optimum, rel=2e-5, abs=2e-5)


@pytest.mark.parametrize("loss", PLANTED_LOSSES)
@pytest.mark.parametrize("kind", ["optimal", "infeasible", "unbounded"])
def test_auto_finds_the_planted_answer_beside_each_loss(loss, kind):
    assert all(answers("auto", kind, 0, range(200, 212), loss))


def chain(seed, excess):
    """x_0 >= 1, and each x grows by at least 1, but the last is `excess` short of that. In any order, sign and unit."""
    rng = np.random.default_rng(seed)
    rows, columns = (rng.choice([-1, 1], size) * 10 ** rng.uniform(-2, 2, size) for size in (4, 5))
    A = (np.eye(4, 5, 1) - np.eye(4, 5)) * rows[:, None] * columns
    lower, upper = np.sort([rows, rows * rng.choice([1, 3, np.inf], 4)], axis=0)
    lb, ub = np.sort([np.r_[1, [-np.inf] * 4] / columns, np.r_[[np.inf] * 4, 5 - excess] / columns], axis=0)
    order = rng.permutation(4)
    return pmmcli.Problem(A=A[order], row_lower=lower[order], row_upper=upper[order], lb=lb, ub=ub)


@pytest.mark.parametrize("seed", range(20))
def test_presolve_proves_a_chain_of_rows_infeasible(seed):
    result = pmmcli.solve(problem := chain(seed, 0.5), shortcuts=False)
    assert (result.status, result.iterations["factorizations"]) == ("infeasible", 0)
    assert certificate_holds(problem, result) and result.certificate["y"].all()


@pytest.mark.parametrize("excess", [-0.5, 0, 1e-12])
def test_a_conflict_of_rounding_is_no_conflict(excess):
    assert {pmmcli.solve(chain(seed, excess)).status for seed in range(20)} == {"optimal"}


@pytest.mark.parametrize(
    "settings", [{"method": "interior"}, {"linear_solver": "direct"}, {"presolve": False}], ids=str
)
def test_what_is_asked_for_runs_even_on_a_plain_conflict(settings):
    result = pmmcli.solve(chain(0, 0.5), **settings)
    assert result.status == "infeasible" and result.iterations["interior"] > 0
