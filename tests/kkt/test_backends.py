"""One suite for every way of solving the Newton system."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from pmmcli.core.monitor import Monitor
from pmmcli.core.settings import Settings
from pmmcli.kkt import selection
from pmmcli.kkt.backend import Estimate, Preconditioning
from pmmcli.kkt.dual_cg import DualCG
from pmmcli.kkt.dual_normal import DualNormalEquations
from pmmcli.kkt.dual_update import DualUpdate
from pmmcli.kkt.factors import TooLarge
from pmmcli.kkt.matrix import KKTMatrix
from pmmcli.kkt.minres import Minres
from pmmcli.kkt.primal_cg import PrimalCG
from pmmcli.kkt.primal_normal import PrimalNormalEquations
from pmmcli.kkt.solver import KKTSolver, Policy
from pmmcli.kkt.sparse_ldl import Analysis, SparseLDL
from pmmcli.linalg.matrix import Dense
from tests.support import laplacian, sparse


def exact_schur(blocks, kept):
    G = blocks.G.dense()[:, kept]
    return lambda r: np.linalg.solve(np.diag(blocks.delta) + G / blocks.h[kept] @ G.T, r)


FOLDED = Preconditioning(True, exact_schur, 10)
BACKENDS = {
    "columns": lambda matrix, monitor: PrimalNormalEquations(monitor),
    "rows": lambda matrix, monitor: DualNormalEquations(monitor),
    "sparse": lambda matrix, monitor: SparseLDL(monitor, Analysis(matrix.Q_off, matrix.R, lambda: None)),
    "cg": lambda matrix, monitor: PrimalCG(monitor, FOLDED),
    "row cg": lambda matrix, monitor: DualCG(monitor, FOLDED),
    "minres": lambda matrix, monitor: Minres(monitor, Preconditioning(True, exact_schur, 10, folds_loss=False)),
    "folded minres": lambda matrix, monitor: Minres(monitor, FOLDED),
    "plain minres": lambda matrix, monitor: Minres(monitor, Preconditioning(False, exact_schur, 10)),
}


@pytest.mark.parametrize("face", [Dense, sparse])
@pytest.mark.parametrize(("m", "n"), [(60, 15), (20, 50)])
@pytest.mark.parametrize("name", BACKENDS)
def test_backend_solves_the_system(name, m, n, face):
    rng = np.random.default_rng(0)
    R, B = (rng.normal(size=(rows, n)) * (rng.random((rows, n)) < 0.3) for rows in (m, n))
    Q = np.diag(rng.random(n)) if name.startswith("row") else B.T @ B
    q, Q_off = sparse(Q).split_diagonal()
    rows = np.flatnonzero(rng.random(m) < 0.8)
    blocks = KKTMatrix(q, Q_off if Q_off.nnz else None, 0.1 + rng.random(n), face(R), rows, 0.1 + rng.random(len(rows)))
    backend, rhs = BACKENDS[name](blocks, Monitor(Settings())), rng.normal(size=n + len(rows))
    backend.update(blocks)
    matrix = np.block([[Q + np.diag(blocks.shift), R[rows].T], [R[rows], -np.diag(blocks.delta)]])
    assert backend.solve(rhs, 1e-12) == pytest.approx(np.linalg.solve(matrix, rhs), abs=1e-7)


def test_preconditioned_eigenvalues_keep_the_bounds_of_the_active_set_paper():
    """Lemma 4.1 with the corrected bound, and the intervals that follow for the whole matrix."""
    rng = np.random.default_rng(1)
    G, B, beta = rng.normal(size=(12, 30)), rng.normal(size=(8, 30)), 100.0
    D, pinned = rng.uniform(0.3, 2, 30), rng.random(30) < 0.5
    q, Q_off = sparse(B.T @ B + np.eye(30)).split_diagonal()
    system = KKTSolver(q, Q_off, Dense(G), Settings(linear_solver="krylov", krylov="minres"), Monitor(Settings()))
    system.update(1e-3 + beta * D**2 * pinned, np.full(12, 1 / beta), pinned=pinned)
    blocks, identity = system.matrix, np.eye(42)
    inverse, matrix = (np.array([apply(e) for e in identity]) for apply in (system.backend.precondition, blocks.apply))

    schur = np.linalg.eigvals(inverse[30:, 30:] @ (G / blocks.h @ G.T + np.eye(12) / beta)).real
    bound = 1 + np.linalg.norm(G, 2) ** 2 / min(1, D[pinned].min() ** 2)
    assert 1 - 1e-9 <= schur.min() < schur.max() <= bound
    low, high = scipy.linalg.eigvalsh(matrix[:30, :30], np.diag(blocks.h))[[0, -1]]
    values = np.linalg.eigvals(inverse @ matrix).real
    positive, negative = values[values > 0], -values[values < 0]
    assert low - 1e-9 <= positive.min() < positive.max() <= high + np.sqrt(schur.max())
    assert 1 / (1 + high) - 1e-9 <= negative.min() < negative.max() <= 1 + np.sqrt(schur.max())


def test_a_tall_system_is_not_filled_by_taking_its_columns_first():
    R = sp.random_array((1500, 60), density=0.02, random_state=0)
    assert Analysis(None, sparse(R), lambda: None).ldl.entries < R.nnz + 1560 + 60**2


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


def test_the_cheapest_factor_that_fits_is_chosen_unless_cg_is_cheaper():
    estimates = {
        PrimalNormalEquations: Estimate(1e9, 10),
        DualNormalEquations: Estimate(np.inf, 1),
        SparseLDL: Estimate(1e8, 99),
    }
    assert selection.cheapest_factor(estimates, lambda size: True).backend is SparseLDL
    assert selection.cheapest_factor(estimates, lambda size: size < 5) is None
    factor = selection.cheapest_factor(estimates, lambda size: size < 50)
    assert factor.backend is PrimalNormalEquations
    assert selection.factor_or_cg(factor, 1e8, 20) is factor
    assert selection.factor_or_cg(factor, 1e7, 20) == (PrimalCG, 2e8, 100)


def changing_systems(face, steps, stiffness=10.0):
    """A few rows come and go at each step, a few columns are pinned or freed, and one row gets another Delta."""
    rng = np.random.default_rng(3)
    R = face(rng.normal(size=(900, 700)) * (rng.random((900, 700)) < 0.3))
    is_active, is_pinned, delta = np.arange(900) < 400, np.arange(700) >= 420, np.full(900, 1 / stiffness)
    system = KKTSolver(np.zeros(700), None, R, Settings(linear_solver="direct"), Monitor(Settings()), Policy(True))
    for _ in range(steps):
        rows = np.flatnonzero(is_active)
        system.update(1 / stiffness + stiffness * is_pinned, delta[rows], rows, is_pinned)
        yield system, rng.normal(size=700 + len(rows))
        is_active[rng.choice(900, 6)] ^= True
        is_pinned = is_pinned ^ (rng.random(700) < 0.01)
        delta[rng.choice(rows)] *= 2


def solved_densely(matrix, rhs):
    G = matrix.G.dense()
    return np.linalg.solve(np.block([[np.diag(matrix.h), G.T], [G, -np.diag(matrix.delta)]]), rhs)


@pytest.mark.parametrize("face", [Dense, sparse])
def test_a_factor_is_updated_while_that_is_cheaper_and_then_renewed(face):
    for system, rhs in changing_systems(face, 20):
        assert system.backend.solve(rhs, 0) == pytest.approx(solved_densely(system.matrix, rhs), abs=1e-7)
    assert 1 < system.observer.counts["factorizations"] < 6


def test_an_update_that_rounding_has_spoilt_gives_way_to_a_factor(monkeypatch):
    monkeypatch.setattr(DualUpdate, "solve", lambda self, rhs, accuracy: np.ones(len(rhs)))
    for system, rhs in changing_systems(Dense, 3):
        rhs[700:] = 0
        assert system.descend(-rhs[:700], 0) == pytest.approx(solved_densely(system.matrix, rhs)[:700], abs=1e-7)
    assert system.observer.counts["factorizations"] == 3
