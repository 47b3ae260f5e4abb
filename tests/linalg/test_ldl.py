"""The sparse factor, against the matrix that it factors."""

from unittest.mock import Mock

import numpy as np
import pytest
import scipy.sparse as sp

from pmmcli.core.monitor import Stop
from pmmcli.linalg import machine
from pmmcli.linalg.ldl import ordering
from pmmcli.linalg.ldl.factor import LDL
from pmmcli.linalg.ldl.ordering import _without_hubs
from tests.support import laplacian, sparse


@pytest.fixture(params=[1, 3])
def threads(request, monkeypatch):
    monkeypatch.setattr("pmmcli.linalg.ldl.factor.THREADS_FROM", 1)
    with machine.using(request.param):
        yield request.param


def test_ldl_of_a_mesh_with_a_dense_row(threads):
    K, rng = laplacian(60), np.random.default_rng(2)
    G = sp.vstack([K, np.ones((1, 3600))])
    matrix = sp.csr_array(sp.block_array([[K, G.T], [G, -1e-2 * sp.eye_array(3601)]]))
    (diagonal, graph), x = sparse(matrix).split_diagonal(), rng.normal(size=7201)
    ldl = LDL(graph)
    ldl.factor(diagonal, 1e-9 * np.sign(diagonal), np.ones(7201))
    assert ldl.first_failure() is None
    assert ldl.solve(matrix @ x) == pytest.approx(x, abs=1e-7)
    assert ldl.entries < 100 * 7201


def dense_quasi_definite(n):
    rng = np.random.default_rng(n)
    G, signs = rng.normal(size=(n, n)) / n, np.where(np.arange(n) % 3, 1.0, -1.0)
    matrix = G + G.T + np.diag(4 * signs)
    return matrix, *sparse(matrix).split_diagonal()


@pytest.mark.parametrize("n", [*range(25, 34), 96, 97, 400])
def test_ldl_of_a_dense_matrix_whatever_its_last_tile(n):
    (matrix, diagonal, graph), x = dense_quasi_definite(n), np.cos(np.arange(n))
    ldl = LDL(graph)
    ldl.factor(diagonal, 1e-9 * np.sign(diagonal))
    assert ldl.solve(matrix @ x) == pytest.approx(x, abs=1e-12)


def test_one_number_of_threads_always_gives_the_same_factor(monkeypatch):
    monkeypatch.setattr("pmmcli.linalg.ldl.factor.THREADS_FROM", 1)
    (diagonal, graph), solutions = sparse(laplacian(120)).split_diagonal(), []
    for threads in (1, 2, 2, 7, 7):
        with machine.using(threads):
            ldl = LDL(graph)
            for shift in (2, 1, 0):
                ldl.factor(diagonal + shift, 1e-9 * diagonal)
            solutions.append(ldl.solve(np.cos(np.arange(120**2))))
    assert np.array_equal(solutions[1], solutions[2]) and np.array_equal(solutions[3], solutions[4])
    assert all(solution == pytest.approx(solutions[0], abs=1e-10) for solution in solutions)


def test_threads_that_were_stopped_can_factor_again(monkeypatch):
    monkeypatch.setattr("pmmcli.linalg.ldl.factor.CHECK_EVERY", 1)
    (matrix, diagonal, graph), x = dense_quasi_definite(900), np.ones(900)
    with machine.using(3):
        ldl = LDL(graph)
        with pytest.raises(Stop):
            ldl.factor(2 * diagonal, 1e-9 * diagonal, check_interrupt=Mock(side_effect=[None, Stop]))
        ldl.factor(diagonal, 1e-9 * diagonal)
    assert ldl.solve(matrix @ x) == pytest.approx(x, abs=1e-12)


@pytest.mark.parametrize("density", [0.003, 0.03, 0.5], ids=["simplicial", "both", "panels"])
@pytest.mark.parametrize("seed", range(4))
def test_ldl_with_nodes_cut_loose(density, seed, threads):
    rng = np.random.default_rng(seed)
    G, signs = rng.normal(size=(90, 130)) * (rng.random((90, 130)) < density), np.repeat([1, -1], [130, 90])
    others = np.block([[np.zeros((130, 130)), G.T], [G, np.zeros((90, 90))]])
    ldl = LDL(sparse(others), early=signs > 0 if seed % 2 else None)
    for keep in (1.0 * (rng.random(220) < 0.7), None):
        diagonal, x = signs * rng.lognormal(size=220), rng.normal(size=220)
        ldl.factor(diagonal, 1e-9 * signs, keep)
        matrix = np.diag(diagonal) + others * (1 if keep is None else np.outer(keep, keep))
        assert ldl.solve(matrix @ x) == pytest.approx(x, abs=1e-9)
        assert ldl.first_failure() is None


@pytest.mark.parametrize("side", [3, 40])
def test_the_first_bad_pivot_gives_a_direction_of_negative_curvature(side, threads):
    K = laplacian(side)
    least = 0.2 + 4 * (1 - np.cos(np.pi / (side + 1)))  # of its eigenvalues
    diagonal, graph = sparse(K).split_diagonal()
    ldl, floor = LDL(graph), np.full(side**2, 1e-12)
    ldl.factor(diagonal - 0.999 * least, floor)
    assert ldl.first_failure() is None
    ldl.factor(diagonal - 1.001 * least, floor)
    d = ldl.first_failure()
    assert d @ K @ d < 1.001 * least * d @ d


def test_a_long_ordering_and_a_long_factorisation_can_be_stopped():
    def check_interrupt():
        raise Stop("interrupted")

    with pytest.raises(Stop):
        LDL(sparse(laplacian(800)).split_diagonal()[1], check_interrupt=check_interrupt)
    diagonal, graph = sparse(laplacian(20)).split_diagonal()
    with pytest.raises(Stop):
        LDL(graph).factor(diagonal, 0 * diagonal + 1e-9, 0 * diagonal + 1, check_interrupt)


def test_hubs_are_ordered_last():
    """A plan by the hour: a chain, and a few capacities that each touch every hour."""
    hours, hubs = 4000, 6
    chain = sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(hours, hours))
    links = sp.csr_array(np.arange(hours)[:, None] % 24 == np.arange(hubs))
    graph = sparse(sp.csr_array(sp.block_array([[chain, links], [links.T, None]]), dtype=float))
    rest, expand = _without_hubs(graph, np.asarray)
    assert expand(np.arange(rest.shape[0])).tolist()[hours:] == list(range(hours, hours + hubs))
    assert (rest.shape[0], _without_hubs(rest, np.asarray)) == (hours, None)
    assert LDL(graph).entries < (3 + hubs) * hours


@pytest.mark.parametrize("shape", [(500, 1200), (1200, 500)])
def test_the_longer_side_of_a_dense_block_is_eliminated_first(shape):
    block = sp.csr_array(np.ones(shape))
    graph = sparse(sp.csr_array(sp.block_array([[None, block], [block.T, None]])))
    assert LDL(graph, factorizations=0).entries <= 1200 * 501 + 500 * 501 / 2


def bipartite(R):
    return sparse(sp.csr_array(sp.block_array([[None, R.T], [R, None]])))


def test_a_column_of_dense_data_waits_for_its_short_rows():
    """The rows -t <= x <= t of a limit on the l1 norm. After x, each would be as long as x is."""
    m, n = 200, 1200
    identity = sp.eye_array(n)
    R = sp.block_array([[np.ones((m, n)), None], [identity, identity], [identity, identity]])
    assert LDL(bipartite(R), factorizations=0).entries < 1.1 * (m * n + m * m / 2)


@pytest.mark.parametrize("has_intercept", [False, True])
def test_the_rows_of_tall_data_are_ordered_at_once(has_intercept, monkeypatch):
    m, n = 4000, 200
    R = sp.hstack([sp.random_array((m, n), density=0.05, random_state=0), np.ones((m, int(has_intercept)))])
    monkeypatch.setattr(ordering, "_amd_of", amd := Mock(wraps=ordering._amd_of))
    assert LDL(bipartite(R), factorizations=0).entries <= R.nnz + m + (n + 1) * (n + 2) / 2
    assert max(call.args[0].shape[0] for call in amd.call_args_list) <= n
