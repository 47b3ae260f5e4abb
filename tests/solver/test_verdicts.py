"""No false verdict: far from the origin, beside huge numbers, and with conflicts of every size."""

from dataclasses import replace

import highspy
import numpy as np
import pytest
import scipy.linalg
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pmmcli import Problem, load, save, solve
from pmmcli.core.monitor import Monitor
from pmmcli.core.settings import Settings
from pmmcli.formats import problem_file
from pmmcli.optimality.judge import Outcome
from pmmcli.optimality.residuals import OptimalityTest
from pmmcli.solver.run import Run
from tests.solver.test_planted import certificate_holds
from tests.support import DATA, METHODS, planted

FAR = 1e9
SEEDS = st.integers(0, 10**6)
FLAVOURS = st.sampled_from(["plain", "big-M", "penalty", "huge bounds", "nine digits"])


def whole_lp(seed, flavour, through, conflict=0.0, shift=0.0):
    """An LP in small whole numbers, and its optimum. Its origin moves by `shift`, and its objective keeps its value."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(3, 16), rng.integers(2, 12)
    x, A = rng.integers(-5, 6, n), 1.0 * rng.integers(-5, 6, (m, n)) * (rng.random((m, n)) < 0.6)
    if flavour == "big-M":
        A[rng.integers(m), rng.integers(n)] = 1e6
    A = np.vstack([A, np.eye(n)])
    side, slack = rng.choice(4, m + n, p=[0.15, 0.3, 0.3, 0.25]), rng.integers(1, 9, (2, m + n)).astype(float)
    slack[rng.random((2, m + n)) < 0.3] = 1e12 if flavour == "huge bounds" else np.inf
    y = np.choose(side, [rng.integers(-3, 4, m + n), 1, -1, 0]) * rng.integers(0, 4, m + n)
    if flavour == "penalty":
        y[m + rng.integers(n)] *= 10**6
    lower, upper = A @ x - np.where(side < 2, 0, slack[0]), A @ x + np.where(side % 2, slack[1], 0)
    c = A.T @ y
    extra = []
    if flavour == "nine digits":
        thirds = rng.integers(1, 4, (2, n))
        extra += [(row, row @ x, row @ x) for row in thirds]
        extra += [(thirds.sum(axis=0), *[3 * float(f"{thirds.sum(axis=0) @ x / 3:.9g}")] * 2)]
    if conflict:
        a, b = rng.integers(1, 4, (2, n)) * rng.choice([-1, 1], (2, n))
        extra += [(a, a @ x, np.inf), (b, b @ x, np.inf), (a + b, -np.inf, (a + b) @ x - conflict)]
    for row, low, high in extra:
        A, lower, upper = np.vstack([row, A]), np.r_[low, lower], np.r_[high, upper]
    origin = shift * np.random.default_rng(seed).choice([-1, 1, 1, 0], n)
    lower, upper = lower + A @ origin, upper + A @ origin
    k = len(A) - (n if through == "bounds" else 0)
    bounds = {"lb": lower[k:], "ub": upper[k:]} if through == "bounds" else {}
    if through == "rows":  # mixed, so that presolve does not see bounds in them
        mix = np.eye(n) + np.eye(n, k=1)
        A, c = A @ mix, c @ mix
        constant = -(c @ np.linalg.solve(mix, origin))
    else:
        constant = -(c @ origin)
    optimum = y @ (np.vstack([A[-n - m :]]) @ (np.linalg.solve(mix, x) if through == "rows" else x))
    return Problem(c=c, c0=constant, A=A[:k], row_lower=lower[:k], row_upper=upper[:k], **bounds), optimum


@settings(max_examples=120)
@example(140, "plain", "rows", False)
@example(16, "huge bounds", "rows", False)
@example(1025, "big-M", "bounds", False)
@example(1163, "big-M", "bounds", False)
@example(9140, "big-M", "rows", True)
@example(9453, "penalty", "rows", True)
@given(SEEDS, FLAVOURS, st.sampled_from(["bounds", "rows"]), st.booleans())
def test_a_far_origin_does_not_change_the_objective(seed, flavour, through, keeps_constant):
    near, optimum = whole_lp(seed, flavour, through)
    assert solve(near).objective == pytest.approx(optimum, rel=2e-6, abs=2e-5)
    far, _ = whole_lp(seed, flavour, through, shift=FAR)
    constant = far.c0
    far.c0 *= keeps_constant
    result = solve(far)
    rounding = 1e-14 * (abs(far.c) + abs(far.A.T) @ abs(result.y)) @ abs(result.x)
    if result.status == "stalled" and rounding > 0.1 * (1 + abs(far.c0 - constant + optimum)):
        return  # its terms reach 1e15, so double precision cannot tell the objective to 1%
    assert result.status == "optimal", result.message
    assert result.objective + constant - far.c0 == pytest.approx(optimum, rel=2e-6, abs=2e-5 + rounding)


@settings(max_examples=120)
@given(SEEDS, FLAVOURS, st.sampled_from(["bounds", "rows"]), st.sampled_from([0, FAR]))
def test_a_far_origin_does_not_hide_a_conflict(seed, flavour, through, shift):
    problem, _ = whole_lp(seed, flavour, through, conflict=4, shift=shift)  # the terms of its rows are below 4e11
    result = solve(problem)
    assert result.status == "infeasible", result.message
    assert certificate_holds(problem, result)


def test_a_job_released_at_a_unix_time():
    late = solve(Problem(c=[0, 1], A=[[-1, 1]], row_lower=-1699999400, lb=[1.7e9, 0]))
    assert (late.status, late.objective) == ("optimal", pytest.approx(600, abs=1e-6))
    assert solve(Problem(A=[[-1, 1]], row_lower=900, lb=1.7e9, ub=1.7e9 + 300)).status == "infeasible"
    assert solve(Problem(c=[0, 1000], A=[[-1, 1]], row_lower=-5e6, lb=[5e6 + 4, 0])).objective == pytest.approx(
        4000, abs=1e-6
    )


@pytest.mark.parametrize("method", ["auto", "interior", "active-set"])
@pytest.mark.parametrize(("third", "status"), [(0.333333333, "optimal"), (0.3333, "infeasible")])
def test_a_conflict_within_tol_is_none(third, status, method):
    A = np.vstack([np.kron(np.eye(3), [1, 1]), np.kron([1, 1, 1], np.eye(2))])
    result = solve(Problem(c=[4, 6, 5, 3, 7, 2], A=A, b=[third] * 3 + [0.4, 0.6], lb=0), tol=1e-7, method=method)
    assert result.status == status
    assert status == "infeasible" or result.objective == pytest.approx(47 / 15, abs=1e-7)


@pytest.mark.parametrize("penalty", [1e6, 1e8, 4e9])
def test_a_slope_of_one_beside_penalty_costs_is_unbounded(penalty):
    problem = Problem(c=[penalty, -penalty - 1, 1], A=[[1, -1, 0], [1, 0, 1]], row_lower=[0, 5], lb=0)
    assert solve(problem).status == "unbounded"


@pytest.mark.parametrize(("factor", "steps"), [(2, 40), (10, 11), (1.5, 50)])
def test_each_variable_may_multiply_the_one_before(factor, steps):
    A = np.eye(steps, steps + 1, 1) - factor * np.eye(steps, steps + 1)
    result = solve(Problem(c=np.eye(steps + 1)[-1], A=A, row_upper=0, lb=0, ub=[1] + [np.inf] * steps, maximize=True))
    assert result.objective == pytest.approx(factor**steps, rel=1e-6) and result.status == "optimal"


def test_check_applies_the_tighter_test_but_confirms_an_early_solution(pmm, tmp_path):
    import h5py

    problem = Problem(c=[0, 1], A=[[-1, 1]], row_lower=-1699999400, lb=[1.7e9, 0])
    (tmp_path / "p.h5").write_bytes(problem_file.encode(problem))
    result = solve(problem)
    result.x[1] = result.y[0] = result.z[0] = result.objective = 0
    result.z[1] = -1
    save(result, "s.h5")
    assert "missed by 6e+02" in pmm("check", "p.h5", "s.h5").out
    with h5py.File("s.h5", "a") as file:
        del file.attrs["rules"]
    early = pmm("check", "p.h5", "s.h5")
    assert early.code == 0 and "missed by 6e+02" in early.err


def test_check_refutes_a_close_fit_that_lacks_its_intercept_but_confirms_an_early_one(pmm, tmp_path):
    """The intercept alone fits the target, at no cost."""
    import h5py

    data = {"loss": "squared", "F": [[1e4, 1]], "F0": [-3e5], "D": [1e-4, 0]}
    (tmp_path / "p.h5").write_bytes(problem_file.encode(Problem(**data)))
    held = solve(Problem(**data, lb=[-np.inf, 0], ub=[np.inf, 0]))
    held.z[1] = 0
    save(held, "s.h5")
    refuted = pmm("check", "p.h5", "s.h5")
    assert refuted.code == 1 and "it may hide 0.003" in refuted.out
    with h5py.File("s.h5", "a") as file:
        file.attrs["rules"] = 3
    early = pmm("check", "p.h5", "s.h5")
    assert early.code == 0 and "it may hide 0.003" in early.err


@pytest.mark.parametrize(("target", "is_blurred"), [(3e2, False), (3e5, True), (1e6, True)])
def test_an_objective_that_rounding_blurs_says_so(target, is_blurred):
    """It is (x - target)^2 / 2, multiplied out."""
    result = solve(Problem(Q=[[1]], c=[-target], c0=target**2 / 2))
    assert (result.status, result.x[0]) == ("optimal", pytest.approx(target))
    assert ("rounding may move it" in result.message) == is_blurred


def test_a_conflict_is_reduced_and_its_odd_row_is_named():
    """Any 11 of the 40 floors exceed the budget."""
    A = np.vstack([np.kron(np.eye(40), np.ones(3)), np.ones(120)])
    problem = Problem(A=A, row_lower=np.r_[np.full(40, 0.1), 1], row_upper=np.r_[np.full(40, np.inf), 1], lb=0)
    result = solve(problem)
    assert certificate_holds(problem, result) and np.count_nonzero(result.certificate["y"]) == 12
    assert result.message.startswith("these rows conflict: r40, ")


def test_a_stall_names_its_cause_and_a_remedy():
    result = solve(load(DATA / "rents.csv", "quantile", target="rent"), tol=1e-30, polish=False, method="interior")
    assert result.status == "stalled" and "stays at" in result.message and "--tol" in result.message


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(5))
def test_a_polished_point_is_exact(method, seed):
    problem, optimum = planted(seed)
    result = solve(problem, method=method)
    assert result.polished and result.objective == pytest.approx(optimum, rel=1e-11, abs=1e-11)
    assert not result.z[(problem.lb < result.x) & (result.x < problem.ub)].any()
    assert not solve(problem, method=method, polish=False).polished


def test_a_vertex_of_an_assignment_with_ties(pmm, tmp_path):
    costs = np.random.default_rng(0).integers(1, 3, 64)
    problem = Problem(c=costs, A=np.vstack([np.kron(np.eye(8), np.ones(8)), np.kron(np.ones(8), np.eye(8))]), b=1, lb=0)
    inner, vertex = solve(problem, shortcuts=False), solve(problem, vertex=True, shortcuts=False)
    assert np.count_nonzero(inner.x) > 8 and vertex.objective == pytest.approx(inner.objective, abs=1e-12)
    assert np.count_nonzero(vertex.x) == 8
    assert "not linear" in solve(Problem(Q=[[1]], c=[1]), vertex=True).message
    median = solve(Problem(L=[[1], [1]], L0=[-1, -3]), vertex=True)
    assert median.x[0] in (1, 3)


@pytest.mark.parametrize("sense", [[], ["--maximize"]])
def test_sensitivities_are_the_duals_of_highs(pmm, tmp_path, sense):
    lines = "ROWS| N f| L a| G b|COLUMNS| x f 3 a 1| x b 1| y f -5 a 2| y b 3| z f 1 a 4|"
    lines += "RHS| r a 10 b 2|BOUNDS| UP b x 4|ENDATA|"
    (tmp_path / "p.mps").write_text("NAME p\n" + lines.replace("|", "\n"))
    assert pmm("solve", "p.mps", "-o", "s.csv", *sense).code == 0
    highs = highspy.Highs()
    highs.readModel("p.mps")
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize if sense else highspy.ObjSense.kMinimize)
    highs.run()
    ours = np.loadtxt("s.csv", delimiter=",", skiprows=1, usecols=4)
    assert ours == pytest.approx(np.r_[highs.getSolution().col_dual, highs.getSolution().row_dual], abs=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_equalities_that_are_dependent_only_to_nine_digits(seed):
    rng = np.random.default_rng(seed)
    A = rng.random((5, 14))
    x = 3 * rng.random(14)
    c = rng.normal(size=14)
    exact = solve(Problem(c=c, A=A, b=A @ x, lb=0, ub=5))
    A = np.vstack([A, rng.random((2, 5)) @ A])
    rounded = np.vectorize(lambda value: float(f"{value:.9g}"))
    result = solve(Problem(c=c, A=rounded(A), b=rounded(A @ x), lb=0, ub=5))
    assert (result.status, result.objective) == ("optimal", pytest.approx(exact.objective, abs=1e-5))


def test_a_variable_in_tiny_units_is_no_reason_for_a_conflict(pmm, tmp_path):
    """x1 >= 1 and 1e-12 x2 >= x1 hold at (1, 1e12), though the rows add up to nearly nothing."""
    import h5py

    problem = Problem(A=[[1, 0], [-1, 1e-12]], row_lower=[1, 0])
    (tmp_path / "p.h5").write_bytes(problem_file.encode(problem))
    result = solve(problem)
    assert result.status == "optimal"
    save(replace(result, status="infeasible", certificate={"y": np.ones(2), "z": np.zeros(2)}), "s.h5")
    assert pmm("check", "p.h5", "s.h5").code == 1
    with h5py.File("s.h5", "a") as file:
        file.attrs["rules"] = 2
    earlier = pmm("check", "p.h5", "s.h5")
    assert earlier.code == 0 and "solve it again" in earlier.err


@pytest.mark.parametrize("seed", range(4))
def test_bounds_on_nearly_collinear_coefficients_never_conflict(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(30, 3)) + np.array([0, 1e6, 50])
    fit = load((X, rng.normal(size=30)), model="huber", degree=2, l1=0.3, tv=0.01, coef_lower=0.5)
    assert solve(fit, time_limit=20).status not in ("infeasible", "unbounded")


@pytest.mark.parametrize("method", ["auto", "interior"])
def test_the_rounding_that_a_fixed_variable_leaves_in_a_limit_does_not_hide_a_ray(method):
    A = np.array([[-3, -3, -1], [0, 0, -3], [0, 0, -3], [3, 3, 2], [3, 3, 1]]) * [1e-2, 1e-3, 1e-5]
    units = np.array([0.1, 0.1, 0.1, 1, 1])
    limits = {"row_lower": [0.03, -np.inf, 0.09, -np.inf, -0.3], "row_upper": [np.inf, 0.09, np.inf, -0.6, -0.1]}
    assert solve(Problem(c=[-1e-7, 0, 3e-10], A=units[:, None] * A, **limits), method=method).status == "unbounded"


@settings(max_examples=60)
@example(535, 1e8, 0)
@example(538, 1e8, 0)
@given(SEEDS, st.sampled_from([1, 1e8]), st.sampled_from([0, 3]))
def test_multipliers_that_may_grow_without_end_do_not_hide_a_ray(seed, dear, decades):
    """Two rows oppose each other, so the feasible set has no interior. The last variable is pinned, and may be dear."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(3, 8), rng.integers(3, 9)
    ray = np.r_[1, rng.integers(-2, 3, n)[1:-1], 0]
    A = 1.0 * rng.integers(-3, 4, (m, n))
    A[:, 0] -= A @ ray
    A[1], A[2] = rng.integers(0, 2) * np.eye(n)[-1] - A[0], np.eye(n)[-1]
    b = A @ np.append((rng.integers(-3, 4, n) * (rng.random(n) < 0.5))[:-1], 3)
    lower, upper = np.where(rng.random(m) < 0.7, b, b - 1), np.where(rng.random(m) < 0.3, b + 1, np.inf)
    lower[:3], upper[2] = b[:3], b[2]
    c = 1.0 * rng.integers(-3, 4, n)
    c[0] -= c @ ray + 1
    columns, rows = (10.0 ** rng.integers(-decades, decades + 1, size) for size in (n, m))
    c = np.append((c * columns)[:-1], (c[-1] * columns[-1] or 1) * dear)
    problem = Problem(c=c, A=rows[:, None] * A * columns, row_lower=rows * lower, row_upper=rows * upper)
    assert solve(problem).status == "unbounded"


def in_conflict(seed):
    """The last row is a sum of others, with a lower limit than theirs. Nothing stops x along the rows' null space."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(4, 20)) * 10 ** rng.uniform(-2, 2, 20)
    A[-1] = 3 * A[0] + seed % 2 * A[1]
    b = A @ rng.random(20)
    limits = {"row_lower": np.append(b[:-1], -np.inf), "row_upper": np.append(np.full(3, np.inf), b[-1] - 0.01)}
    return Problem(c=[0 * A[0], A[0], rng.normal(size=20)][seed % 3], A=A, **limits)


@pytest.mark.parametrize("seed", range(24))
def test_a_conflict_is_not_lost_in_the_terms_of_a_point_far_out(seed):
    problem = in_conflict(seed)
    ray = scipy.linalg.null_space(problem.A)[:, 0]
    near = np.linalg.lstsq(problem.A[:3], problem.row_lower[:3], rcond=None)[0]
    for start in (None, near + 10.0 ** (9 + seed % 6) * ray):
        assert solve(problem, warm_start=start).status == "infeasible"
        assert solve(problem, warm_start=start, method="pivoting").status == "stalled"


def apart_by_a_little(seed):
    """Two slabs, stated as cones, that miss each other by 0.01. The objective falls along both."""
    rng = np.random.default_rng(seed)
    a = rng.normal(size=60) * 10 ** rng.uniform(-2, 2, 60)
    return Problem(c=rng.normal(size=60), K=[0 * a, a, 0 * a, 3 * a], K0=[1, 0, 3, -6.03], cones=[2, 2]), a


@pytest.mark.parametrize("seed", range(12))
def test_a_conflict_of_cones_is_not_lost_in_the_terms_of_a_point_far_out(seed):
    problem, a = apart_by_a_little(seed)
    far = a / (a @ a) + 10.0 ** (10 + seed % 6) * scipy.linalg.null_space([a])[:, 0]
    test = OptimalityTest(problem)
    assert test.hidden_miss(test.residuals(far, np.zeros(0), np.zeros(4)), 1e-6) > 1
    assert {solve(problem, warm_start=start).status for start in (None, far)} == {"infeasible"}


def test_a_point_far_out_proves_no_problem_unbounded():
    """The ray is a true one. But the rows conflict, and only rounding lets the far point meet them."""
    problem = Problem(c=[-1, 0], A=[[1, -1], [1, -1]], row_lower=[0.01, -np.inf], row_upper=[np.inf, 0])
    run = Run(problem, Monitor(Settings()))
    ray = run.certificates.ray(np.ones(2))
    far = run.test.residuals(np.full(2, 1e15), np.zeros(2), np.zeros(0))
    assert run.certificates.proves_unbounded(ray, far)
    assert run.standard.detection.unbounded(ray, Outcome("feasible", far)) is None


@pytest.mark.parametrize(("lb", "warns"), [(1, False), (1e13, True)])
def test_check_warns_of_a_point_whose_rounding_may_hide_a_conflict(pmm, tmp_path, lb, warns):
    (tmp_path / "p.h5").write_bytes(problem_file.encode(Problem(c=[1, 0], A=[[1, -1]], b=0, lb=[lb, 0])))
    assert pmm("solve", "p.h5", "-o", "s.h5").code == 0
    checked = pmm("check", "p.h5", "s.h5")
    assert (checked.code, "could hide a conflict" in checked.err) == (0, warns)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("price", [1e-4, 1e-5])
def test_a_direction_that_grazes_a_parabola_is_no_ray(price, seed):
    """The least of price a - b under b^2 <= a is -1 / (4 price). The direction (1, 2 price) nearly stays inside."""
    a, b = np.linalg.qr(np.random.default_rng(seed).normal(size=(2, 2)))[0]
    problem = Problem(c=price * a - b, K=[a, a, 2 * b], K0=[1, -1, 0])
    certificates = Run(problem, Monitor(Settings())).certificates
    assert certificates.ray(a + 1.1 * price * b) is None
    result = solve(problem)
    assert result.status == "stalled" or result.objective == pytest.approx(-1 / (4 * price), rel=1e-4)
    assert solve(problem._with(c=-a - b)).status == "unbounded"
