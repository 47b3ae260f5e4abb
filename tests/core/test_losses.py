from pathlib import Path

import numpy as np
import pytest

import pmmcli
from pmmcli.core.losses import LOSSES, Logistic
from pmmcli.formats import problem_file


@pytest.fixture(params=LOSSES)
def loss(request):
    rng = np.random.default_rng(0)
    return LOSSES[request.param](rng.integers(0, 5, 8).astype(float), rng.random(8)).scaled(rng.lognormal(size=8), 3.0)


S, STEP = np.linspace(0.5, 2, 8), 1e-5


def test_gradient_and_hessian_against_finite_differences(loss):
    slope, curvature = loss.derivatives(S)
    differences = [(loss.value(S + e) - loss.value(S - e)) / (2 * STEP) for e in STEP * np.eye(8)]
    assert slope == pytest.approx(differences, abs=1e-6)
    assert curvature == pytest.approx((loss.derivatives(S + STEP)[0] - loss.derivatives(S - STEP)[0]) / (2 * STEP))
    assert loss.excess(S, S) == pytest.approx(loss.value(2 * S) - loss.value(S) - slope @ S)


@pytest.mark.parametrize("sigma", [1e-3, 1, 1e3])
def test_prox_is_stationary(loss, sigma):
    point = loss.prox(S - 1, np.full(8, sigma))
    assert loss.derivatives(point)[0] == pytest.approx(sigma * (S - 1 - point), abs=1e-7)


def test_logistic_is_exact_at_any_margin():
    loss, margins = Logistic(np.ones(3), np.zeros(3)), np.array([-1e300, 0, 1e300])
    assert loss.value(margins) == 1e300
    assert np.concatenate(loss.derivatives(margins)).tolist() == [-1, -0.5, 0, 0, 0.25, 0]


def test_a_poisson_mean_without_counts_stays_in_its_domain(pmm):
    """On the edge t = (0, 1, 2, 3) s, the best s is 14/6."""
    problem = pmmcli.Problem(loss="poisson", F=[[1, 0], [1, 1], [1, 2], [1, 3]], w=[0, 1, 4, 9])
    result = pmmcli.solve(problem, tol=1e-9)
    assert result.objective == pytest.approx(0.797929, abs=1e-6)
    assert result.x == pytest.approx([0, 14 / 6], abs=1e-6)
    assert len(result.y) == 0 and result.certificate["domain"][0] > 0
    Path("p.h5").write_bytes(problem_file.encode(problem))
    pmmcli.save(result, "s.h5")
    assert pmm("check", "p.h5", "s.h5").code == 0


@pytest.mark.parametrize(
    ("loss", "c", "status"),
    [
        ("logistic", -1, "unbounded"),
        ("logistic", 2, "unbounded"),
        ("logistic", 0.5, "optimal"),
        ("poisson", -2, "unbounded"),
        ("poisson", 2, "optimal"),
        ("squared", -1, "optimal"),
    ],
)
def test_a_ray_must_beat_the_final_slope_of_the_loss(loss, c, status):
    assert pmmcli.solve(pmmcli.Problem(c=[c], loss=loss, F=[[1]])).status == status


def test_the_logistic_series_agree_with_extended_precision():
    t = np.append(np.random.default_rng(0).normal(0, 5, 1000), np.linspace(-700, 700, 1001))
    loss = Logistic(np.ones(len(t)), t)
    tail = np.exp(-abs(t.astype(np.longdouble)))
    slopes, curvatures = loss.derivatives(0 * t)
    assert np.allclose(loss._values(t), np.log1p(tail) + np.maximum(-t, 0), rtol=2e-15, atol=0)
    assert np.allclose(slopes, -np.where(t > 0, tail, 1) / (1 + tail), rtol=2e-15, atol=0)
    assert np.allclose(curvatures, tail / (1 + tail) ** 2, rtol=2e-15, atol=0)
