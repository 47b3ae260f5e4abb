"""One suite for every way of solving the Newton system."""

from unittest.mock import Mock

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from pmmcli.core.monitor import Monitor, Stop
from pmmcli.core.settings import Settings
from pmmcli.linalg import direct, machine
from pmmcli.linalg.blocks import KKTMatrix
from pmmcli.linalg.iterative import DualCG, Minres, PrimalCG
from pmmcli.linalg.ldl.factor import LDL
from pmmcli.linalg.matrix import Dense, Sparse
from pmmcli.linalg.system import KKTSolver, TooLarge


def sparse(M):
    return Sparse.of(sp.csr_array(M))


def exact_schur(blocks, kept):
    G = blocks.G.dense()[:, kept]
    return lambda r: np.linalg.solve(np.diag(blocks.delta) + G / blocks.h[kept] @ G.T, r)


STRATEGIES = {
    "columns": lambda blocks, monitor: direct.PrimalNormalEquations(monitor),
    "rows": lambda blocks, monitor: direct.DualNormalEquations(monitor),
    "sparse": lambda blocks, monitor: direct.SparseLDL(blocks.Q_off, blocks.R, monitor),
    "cg": lambda blocks, monitor: PrimalCG(monitor, True),
    "row cg": lambda blocks, monitor: DualCG(monitor, True, exact_schur, 10),
    "minres": lambda blocks, monitor: Minres(monitor, True, exact_schur, blocks.R.shape[0]),
    "folded minres": lambda blocks, monitor: Minres(monitor, True, exact_schur, 10),
    "plain minres": lambda blocks, monitor: Minres(monitor, False, exact_schur, 10),
}


@pytest.mark.parametrize("face", [Dense, sparse])
@pytest.mark.parametrize(("m", "n"), [(60, 15), (20, 50)])
@pytest.mark.parametrize("name", STRATEGIES)
def test_strategy_solves_the_system(name, m, n, face):
    rng = np.random.default_rng(0)
    R, B = (rng.normal(size=(rows, n)) * (rng.random((rows, n)) < 0.3) for rows in (m, n))
    Q = np.diag(rng.random(n)) if name.startswith("row") else B.T @ B
    q, Q_off = sparse(Q).split_diagonal()
    rows = np.flatnonzero(rng.random(m) < 0.8)
    blocks = KKTMatrix(q, Q_off if Q_off.nnz else None, 0.1 + rng.random(n), face(R), rows, 0.1 + rng.random(len(rows)))
    strategy, rhs = STRATEGIES[name](blocks, Monitor(Settings())), rng.normal(size=n + len(rows))
    strategy.update(blocks)
    matrix = np.block([[Q + np.diag(blocks.shift), R[rows].T], [R[rows], -np.diag(blocks.delta)]])
    assert strategy.solve(rhs, 1e-12) == pytest.approx(np.linalg.solve(matrix, rhs), abs=1e-7)


def test_preconditioned_eigenvalues_keep_the_bounds_of_the_active_set_paper():
    """Lemma 4.1 with the corrected bound, and the intervals that follow for the whole matrix."""
    rng = np.random.default_rng(1)
    G, B, beta = rng.normal(size=(12, 30)), rng.normal(size=(8, 30)), 100.0
    D, pinned = rng.uniform(0.3, 2, 30), rng.random(30) < 0.5
    q, Q_off = sparse(B.T @ B + np.eye(30)).split_diagonal()
    system = KKTSolver(q, Q_off, Dense(G), Settings(linear_solver="krylov", krylov="minres"), Monitor(Settings()))
    system.update(1e-3 + beta * D**2 * pinned, np.full(12, 1 / beta), pinned=pinned)
    blocks, identity = system.blocks, np.eye(42)
    inverse, matrix = (np.array([apply(e) for e in identity]) for apply in (system.strategy.precondition, blocks.apply))

    schur = np.linalg.eigvals(inverse[30:, 30:] @ (G / blocks.h @ G.T + np.eye(12) / beta)).real
    bound = 1 + np.linalg.norm(G, 2) ** 2 / min(1, D[pinned].min() ** 2)
    assert 1 - 1e-9 <= schur.min() < schur.max() <= bound
    low, high = scipy.linalg.eigvalsh(matrix[:30, :30], np.diag(blocks.h))[[0, -1]]
    values = np.linalg.eigvals(inverse @ matrix).real
    positive, negative = values[values > 0], -values[values < 0]
    assert low - 1e-9 <= positive.min() < positive.max() <= high + np.sqrt(schur.max())
    assert 1 / (1 + high) - 1e-9 <= negative.min() < negative.max() <= 1 + np.sqrt(schur.max())


def laplacian(side):
    line = sp.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.csr_array(sp.kronsum(line, line))


@pytest.mark.parametrize("threads", [1, 2])
def test_ldl_of_a_mesh_with_a_dense_row(threads):
    K, rng = laplacian(60), np.random.default_rng(2)
    G = sp.vstack([K, np.ones((1, 3600))])
    matrix = sp.csr_array(sp.block_array([[K, G.T], [G, -1e-2 * sp.eye_array(3601)]]))
    (diagonal, graph), x = sparse(matrix).split_diagonal(), rng.normal(size=7201)
    with machine.using(threads):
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


def test_any_number_of_threads_gives_the_same_factor(monkeypatch):
    monkeypatch.setattr("pmmcli.linalg.ldl.factor.THREADS_FROM", 1)
    (diagonal, graph), solutions = sparse(laplacian(120)).split_diagonal(), []
    for threads in (1, 2, 7):
        with machine.using(threads):
            ldl = LDL(graph)
            for shift in (2, 1, 0):
                ldl.factor(diagonal + shift, 1e-9 * diagonal)
            solutions.append(ldl.solve(np.cos(np.arange(120**2))))
    assert all((solution == solutions[0]).all() for solution in solutions)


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
def test_ldl_with_nodes_cut_loose(density, seed):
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
def test_the_first_bad_pivot_gives_a_direction_of_negative_curvature(side):
    K = laplacian(side)
    least = 0.2 + 4 * (1 - np.cos(np.pi / (side + 1)))  # of its eigenvalues
    diagonal, graph = sparse(K).split_diagonal()
    ldl, floor = LDL(graph), np.full(side**2, 1e-12)
    ldl.factor(diagonal - 0.999 * least, floor)
    assert ldl.first_failure() is None
    ldl.factor(diagonal - 1.001 * least, floor)
    d = ldl.first_failure()
    assert d @ K @ d < 1.001 * least * d @ d


def test_a_tall_system_is_not_filled_by_taking_its_columns_first():
    R = sp.random_array((1500, 60), density=0.02, rng=0)
    assert direct.SparseLDL(None, sparse(R), Monitor(Settings())).ldl.entries < R.nnz + 1560 + 60**2


def test_a_long_ordering_and_a_long_factorisation_can_be_stopped():
    def check_interrupt():
        raise Stop("interrupted")

    with pytest.raises(Stop):
        LDL(sparse(laplacian(800)).split_diagonal()[1], check_interrupt=check_interrupt)
    diagonal, graph = sparse(laplacian(20)).split_diagonal()
    with pytest.raises(Stop):
        LDL(graph).factor(diagonal, 0 * diagonal + 1e-9, 0 * diagonal + 1, check_interrupt)


def test_a_factor_that_does_not_fit_goes_to_krylov_or_is_refused():
    K, ones = sparse(laplacian(30)), np.ones(900)
    monitor = Monitor(Settings(memory_limit=0.01))
    system = KKTSolver(ones, None, K, monitor.settings, monitor)
    system.update(ones, ones)
    dx, dy = system.solve(ones, ones, np.full(1800, 1e-9))
    assert K.dot(dx) - dy == pytest.approx(ones)
    assert monitor.counts["krylov"] and not monitor.counts["factorizations"]
    with pytest.raises(TooLarge, match="MB"):
        KKTSolver(ones, None, K, Settings(memory_limit=0.01, linear_solver="direct"), monitor).update(ones, ones)
