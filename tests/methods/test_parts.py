"""The kernels and the accelerators of the methods, each against a plain statement of what it computes."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from pmmcli.methods.active_set._envelope import Envelope
from scipy.optimize import brentq
from sklearn.linear_model import Lasso

import pmmcli
from pmmcli import Solver
from pmmcli.core.monitor import Monitor
from pmmcli.core.settings import Settings
from pmmcli.methods import interior
from pmmcli.methods.dual_alm import _knorm
from pmmcli.methods.interior.parameters import TUNED
from pmmcli.methods.interior.point import InteriorPoint, kkt_solver
from pmmcli.methods.interior.regularisation import Measures, Regularisation, Step
from pmmcli.methods.interior.start import mehrotra_start
from pmmcli.presolve.reformulation import Reformulation
from pmmcli.presolve.standard_form import Terms
from tests.support import peer_optimum, planted

SEEDS = st.integers(0, 10**6)


@given(SEEDS)
def test_the_exact_line_search_finds_the_zero_of_the_derivative(seed):
    rng = np.random.default_rng(seed)
    lo, hi = rng.choice([-np.inf, -1, 0], 30), rng.choice([np.inf, 1], 30)
    u, beta, ds = rng.normal(size=30).round(1), rng.lognormal(size=30), rng.normal(size=30).round(1)
    envelope = Envelope(Terms(np.arange(30, dtype=np.int32), u, lo, hi), 30)
    envelope.load(u, beta, beta)

    def derivative(t):
        return -20 + 0.1 * t + ds @ (np.clip(u + t * beta * ds, lo, hi) - np.clip(u, lo, hi))

    assert envelope.line_search(ds, -20, 0.1)[0] == pytest.approx(brentq(derivative, 0, 300))


@given(SEEDS, st.integers(1, 20), st.sampled_from([0.01, 1, 100]))
def test_projection_on_the_dual_ball(seed, k, radius):
    """p is the projection if it lies in the ball and (v - p)'p reaches the support function, r ||v - p||_(k)."""
    v = np.random.default_rng(seed).normal(size=20).round(1)
    p, _ = _knorm.project(v, k, radius, seed % 3)
    assert abs(p).max() <= radius and abs(p).sum() <= k * radius + 1e-12
    assert (v - p) @ p == pytest.approx(radius * np.sort(abs(v - p))[-k:].sum(), abs=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_an_interior_step_is_the_newton_step_of_the_uncondensed_equations(seed):
    form = Reformulation(planted(seed)[0], Settings(presolve=False)).form
    system = kkt_solver(form, Monitor(Settings()))
    point = InteriorPoint(form, system, mehrotra_start(form, system, TUNED), TUNED)
    (at, kink, _, _), (term, sign), n = form.terms, form.pairs, form.n
    S = np.vstack([form.R.dense(), np.eye(n)])[at]
    E = np.eye(len(at))[:, term] * sign
    Q = np.array([form.Q_dot(e) for e in np.eye(n)])
    x, y, z, s = (vector.copy() for vector in (point.x, point.y, point.z, point.s))
    primal, dual = S @ x - kink + E @ s, form.c + Q @ x + S.T @ y
    assert point.measures[:3] == pytest.approx((abs(primal).max(), abs(dual).max(), np.mean(s * z)))

    point.regularisation.raise_to(0.1)
    delta = 0.1 * ((at < form.m) | ~E.any(axis=1))
    newton = np.block([[Q + 0.1 * np.eye(n), S.T], [S, -np.diag(delta) - E * (s / z) @ E.T]])
    dx, dy = np.split(np.linalg.solve(newton, np.r_[-dual, E @ s - primal]), [n])
    dz = E.T @ dy
    ds = -s - s / z * dz
    point.linearise()
    step = point.predictor()
    point.barrier.advance(step, 1, 1)
    assert np.r_[step.solution[:n], point.y - y, point.z - z, point.s - s] == pytest.approx(
        np.r_[dx, dy, dz, ds], abs=1e-7
    )
    assert (1 / step.primal, 1 / step.dual) == pytest.approx((max(-ds / s), max(0, *-dz / z)), abs=1e-7)


@pytest.mark.parametrize(("dx", "row_error", "change"), [(1.0, 1e3, 1), (1.0, 0.1, 0), (1e6, 1e3, -1)])
def test_rho_rises_while_the_rows_need_refinement_unless_it_holds_x_back(dx, row_error, change):
    measures = Measures(primal=1e-8, dual=1e-8, mu=1e-12, x=1.0, y=1.0)
    regularisation = Regularisation(TUNED.regularisation)
    regularisation.update(measures, measures, Step(1.0, 1.0, 0.5, 0.0), 0)
    rho, delta = regularisation.rho, regularisation.delta
    regularisation.update(measures, measures, Step(dx, 1.0, 0.5, row_error), 0)
    assert np.sign(regularisation.rho - rho) == change
    assert regularisation.delta == delta


@pytest.mark.parametrize("half", [100, 500])
def test_a_start_that_is_too_small_is_lifted(half):
    """The least x >= 0 with second differences of 1 or more is a parabola that dwarfs the data, and is 0 twice."""
    A = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(2 * half - 2, 2 * half))
    problem = pmmcli.Problem(c=1.0, A=A, row_lower=1, row_upper=np.inf, lb=0)
    result = pmmcli.solve(problem, method="interior", tol=1e-8, max_iter=40)
    assert result.status == "optimal"
    assert result.objective == pytest.approx((half**3 - half) / 3, rel=1e-6)


def wide_lasso():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 600))
    return pmmcli.Problem(loss="squared", F=X, F0=X[:, :5] @ rng.normal(size=5), w=1 / 40, D=0.05)


def noted(problem, **settings):
    solver = Solver(problem, tol=1e-8, **settings)
    notes = solver._monitor.notes
    return solver.solve(), notes


@pytest.mark.parametrize("method", ["active-set", "prox-ssn", "interior", "admm"])
def test_the_sieve_wraps_any_method(method):
    result, _ = noted(problem := wide_lasso(), method=method, sieve="on")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(peer_optimum(problem), rel=1e-6)


def test_variables_that_were_dropped_wrongly_come_back(monkeypatch):
    monkeypatch.setitem(interior.METHOD.presets, "tuned", TUNED._replace(dropping=TUNED.dropping._replace(small=0.9)))
    result, notes = noted(problem := wide_lasso(), method="interior", dropping="on")
    sizes = [int(note.split()[1]) for note in notes if note.startswith("dropping")]
    assert (np.diff(sizes) > 0).any()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(peer_optimum(problem), rel=1e-6)


@pytest.mark.parametrize("intercept", [False, True])
def test_coordinate_ascent_saves_newton_steps(intercept):
    rng = np.random.default_rng(0)
    X, signs = sp.random_array((1100, 1200), density=0.01, random_state=rng), rng.choice([-1.0, 1.0], 1100)
    C = sp.diags_array(signs / 1100) @ sp.hstack([X, np.ones((1100, int(intercept)))])
    problem = pmmcli.Problem(C=C, d=1 / 1100, Q=sp.diags_array(np.r_[np.full(1200, 1e-3), [0.0] * intercept]))
    (started, notes), (plain, _) = noted(problem), noted(problem, method="active-set", coordinate_start=False)
    assert any("coordinate" in note for note in notes)
    assert started.objective == pytest.approx(plain.objective, rel=1e-7)
    assert 2 * started.iterations["ssn"] < plain.iterations["ssn"]


def test_coordinate_ascent_settles_near_duplicate_rows():
    rng = np.random.default_rng(1)
    X = sp.random_array((1100, 3000), density=0.01, random_state=rng).toarray() * rng.choice([-1.0, 1.0], (1100, 1))
    X[1] = X[0] * (1 + 0.003 * rng.normal(size=3000))
    problem = pmmcli.Problem(C=sp.csr_array(X / 1100), d=1 / 1100, Q=1e-4 * sp.eye_array(3000))
    result = pmmcli.solve(problem, tol=1e-8)
    assert (result.status, result.iterations["ssn"]) == ("optimal", 0)
    assert result.objective == pytest.approx(peer_optimum(problem), rel=1e-6)
    assert pmmcli.solve(problem, method="active-set").iterations["ssn"] > 0


def wide_fit(loss, dense, intercept):
    """Returns the problem, its data and its l1 weight."""
    rng = np.random.default_rng(2)
    X = rng.normal(size=(80, 600)) if dense else sp.random_array((700, 600), density=0.02, random_state=rng).toarray()
    y = np.sign(X[:, :30] @ rng.normal(size=30) + 0.1 * rng.normal(size=len(X)))
    l1 = 0.02 * abs(X.T @ y).max() / len(y)
    data = (X if dense else sp.csr_array(X), y)
    return pmmcli.load(data, loss, l1=l1, intercept=intercept), X, y, l1


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("intercept", [False, True])
def test_coordinate_descent_saves_newton_steps_on_a_lasso(dense, intercept):
    problem, X, y, l1 = wide_fit("lasso", dense, intercept)
    started, plain = (pmmcli.solve(problem, method="active-set", coordinate_start=on) for on in (True, False))
    fit = Lasso(l1, fit_intercept=intercept, tol=1e-12, max_iter=10**5).fit(X, y)
    assert started.iterations["sweeps"] > 0
    assert started.objective == pytest.approx(np.mean((fit.predict(X) - y) ** 2) / 2 + l1 * abs(fit.coef_).sum())
    assert started.iterations["ssn"] < plain.iterations["ssn"]


@pytest.mark.parametrize("dense", [False, True])
def test_coordinate_descent_reaches_the_logistic_optimum(dense):
    problem, X, y, l1 = wide_fit("logistic", dense, False)
    result = pmmcli.solve(problem, tol=1e-8)
    slopes = -X.T @ (y / (1 + np.exp(y * (X @ result.x)))) / len(y)
    assert result.status == "optimal"
    assert abs(slopes).max() <= l1 * (1 + 1e-5)
    assert slopes[result.x != 0] == pytest.approx(-l1 * np.sign(result.x[result.x != 0]), rel=1e-5)
    assert 2 * result.iterations["ssn"] < pmmcli.solve(problem, tol=1e-8, coordinate_start=False).iterations["ssn"]
    assert pmmcli.solve(problem, method="active-set").iterations["ssn"] > 0
    assert pmmcli.solve(problem, linear_solver="krylov").iterations["krylov"] > 0


@pytest.mark.parametrize("loss", ["lasso", "logistic"])
@pytest.mark.parametrize("stretch", [1.1, -1e3])
def test_coordinate_descent_refines_a_warm_start(loss, stretch):
    problem = wide_fit(loss, False, True)[0]
    plain = pmmcli.solve(problem, tol=1e-8, coordinate_start=False)
    start = replace(plain, x=stretch * plain.x)
    result = pmmcli.solve(problem, tol=1e-8, warm_start=start, shortcuts=False)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(plain.objective, rel=1e-7)
    assert stretch < 0 or result.iterations["ssn"] == 0
    assert (start.x == stretch * plain.x).all()


@pytest.mark.parametrize("method", ["auto", "active-set"])
def test_an_interruption_keeps_the_progress_of_coordinate_descent(method):
    solver = Solver(wide_fit("logistic", False, False)[0], method=method)
    result = solver.solve(callback=lambda row: solver.interrupt() if row["iteration"] >= 3 else None)
    assert (result.status, result.iterations["ssn"]) == ("interrupted", 0)
    assert result.objective < 0.7 * np.log(2)  # the origin has log 2


def test_interior_iterates_do_not_drift_along_a_ray_of_optimal_points():
    """Under a tail of 1, the level of a CVaR may fall freely."""
    R = np.random.default_rng(0).normal(0.004, 0.03, (60, 12))
    problem = pmmcli.load(R, "cvar-portfolio", unit="fraction", tail=1.0)
    result = pmmcli.solve(problem, method="interior", polish=False, tol=1e-9)
    assert result.objective == pytest.approx(-R.mean(axis=0).max())
    assert abs(result.x).max() < 1e6


@pytest.mark.parametrize("decades", [0, 3, 20])
def test_a_first_hessian_in_single_precision_leads_to_the_same_fit(monkeypatch, decades):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 8)) @ (np.ones((8, 8)) + 1e-2 * np.eye(8))
    data = X * np.logspace(-decades, 0, 8), X[:, 0] - X[:, 1] + rng.logistic(size=2000) > 0
    expected = pmmcli.solve(pmmcli.load(data, "logistic"), method="interior").objective
    monkeypatch.setattr("pmmcli.methods.newton.working_set.ROUGH_FROM", 0)
    result = pmmcli.solve(pmmcli.load(data, "logistic"))
    assert (result.method, result.objective) == ("newton", pytest.approx(expected))


def test_exact_zeros_do_not_hold_an_interior_point_off_its_rows():
    A = sp.kron([[1, 1], [1, -1]], sp.eye_array(15))
    x = np.repeat([1e-6, 1e4], 15)
    problem = pmmcli.Problem(A=A, row_lower=A @ x, row_upper=A @ x, D=1.0)
    result = pmmcli.solve(problem, method="interior", tol=1e-8, presolve=False, polish=False)
    assert result.status == "optimal"
    assert result.x == pytest.approx(x, abs=3e-8)
