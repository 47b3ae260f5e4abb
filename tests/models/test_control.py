import h5py
import numpy as np
import pytest

import pmmcli
from pmmcli.models.control.elements import Grid
from tests.support import METHODS, peer_optimum


def state_error(model, level, folder, diffusion=1.0):
    """With the control held at zero, the source alone must give y = 1 + sin(pi x1) sin(2 pi x2)."""
    grid = Grid(level, 0.0)
    a, b = np.pi * grid.x1, 2 * np.pi * grid.x2
    source, params = 5 * np.pi**2 * diffusion * np.sin(a) * np.sin(b), {}
    if model == "convection-control":
        source += 2 * grid.x2 * (1 - grid.x1**2) * np.pi * np.cos(a) * np.sin(b)
        source -= 2 * grid.x1 * (1 - grid.x2**2) * 2 * np.pi * np.sin(a) * np.cos(b)
        params = {"diffusion": diffusion}
    np.save(folder / "source.npy", source)
    problem = pmmcli.load(
        None, model, level=level, lower=0, upper=0, boundary=1, source=folder / "source.npy", **params
    )
    return np.sqrt(np.mean((pmmcli.solve(problem, tol=1e-9).model["state"] - 1 - np.sin(a) * np.sin(b)) ** 2))


@pytest.mark.parametrize(
    ("model", "diffusion", "order"),
    [("poisson-control", 1, 1.9), ("convection-control", 0.1, 1.9), ("convection-control", 1e-4, 0.8)],
)
def test_order_of_convergence(model, diffusion, order, tmp_path):
    """Where upwinding is on, the order is 1, since the right-hand side is not stabilised."""
    coarse, fine = (state_error(model, level, tmp_path, diffusion) for level in (4, 5))
    assert np.log2(coarse / fine) > order


def test_the_unconstrained_control_has_a_closed_form():
    """For the eigenfunction s with eigenvalue k = 2 pi^2, u = k s / (1 + l2 k^2)."""
    result = pmmcli.solve(pmmcli.load(None, "poisson-control", level=5, l1=0, lower=-99, upper=99))
    grid, k = Grid(5, 0.0), 2 * np.pi**2
    expected = k / (1 + 1e-2 * k**2) * np.sin(np.pi * grid.x1) * np.sin(np.pi * grid.x2)
    assert result.model["control"] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", ["poisson-control", "convection-control"])
def test_every_method_with_bounds_on_the_state(model, method):
    problem = pmmcli.load(None, model, level=4, l1=1e-3, state_upper=0.04)
    result = pmmcli.solve(problem, method=method, tol=1e-7)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(peer_optimum(problem), abs=3e-7)
    assert result.model["state"].max() == pytest.approx(0.04, abs=1e-4)


def test_minres_does_not_slow_down_on_finer_grids():
    how = {"method": "prox-ssn", "linear_solver": "krylov", "tol": 1e-5, "coarse_start": False}
    counts = [pmmcli.solve(pmmcli.load(None, "poisson-control", level=level), **how).iterations for level in (4, 6)]
    assert counts[1]["krylov"] / counts[1]["ssn"] <= 1.5 * counts[0]["krylov"] / counts[0]["ssn"]


def test_check_rejects_the_zero_control_that_the_papers_test_accepts(pmm):
    model = ["--model", "poisson-control", "-p", "level=8"]
    assert pmm("solve", *model, "-p", "lower=0", "-p", "upper=0", "-o", "zero.h5").code == 0
    with h5py.File("zero.h5", "a") as file:
        file["z"][:] = 0
    free = ["check", "zero.h5", "-p", "lower=-2", "-p", "upper=1.5", "--tol", 1e-4]
    assert pmm(*free, "--criterion", "kkt").code == 0
    assert pmm(*free).code == 1
