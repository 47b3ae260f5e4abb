"""Work that is shared among threads, and the team that shares it."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pmmcli.linalg import cholesky, machine, matrix
from pmmcli.linalg.cholesky import Cholesky, factor_in_place
from pmmcli.linalg.gram import add_square, gram_of_array, rough_gram
from pmmcli.linalg.matrix import Dense
from tests.support import sparse


@pytest.fixture(params=[1, 3, 7])
def _finely_sliced(request, monkeypatch):
    monkeypatch.setattr(machine, "SLICE_FLOPS", 1)
    monkeypatch.setattr(machine, "LEAST_SLICE", 1)
    monkeypatch.setattr(matrix, "LARGE", 1)
    monkeypatch.setattr(cholesky, "ONE_CALL_UP_TO", 4)
    with machine.using(request.param):
        yield


@pytest.mark.usefixtures("_finely_sliced")
@pytest.mark.parametrize("shape", [(1500, 5), (60, 45), (9, 700), (1, 8), (8, 1), (1, 1), (0, 3)])
@pytest.mark.parametrize("order", "CF")
def test_products_and_gram_matrices(shape, order):
    rng = np.random.default_rng(0)
    X = np.asarray(rng.normal(size=shape), order=order)
    y, x = map(rng.random, shape)
    M = Dense(X)
    assert M.dot(x) == pytest.approx(X @ x)
    assert M.tdot(y) == pytest.approx(y @ X)
    assert np.allclose(M.row_gram(x), np.tril(X * x @ X.T))
    for weights in y, y * (y > 0.5), np.full(len(y), 2.0), 0 * y:
        expected = np.tril(X.T * weights @ X)
        assert np.allclose(gram_of_array(X, weights), expected)
        assert np.allclose(rough_gram(M, weights), expected, rtol=1e-4, atol=1e-4)


@pytest.mark.usefixtures("_finely_sliced")
@pytest.mark.parametrize("shape", [(300, 5), (40, 45), (3, 200)])
def test_sparse_products_with_empty_and_long_rows(shape):
    rng = np.random.default_rng(0)
    X = rng.normal(size=shape) * (rng.random(shape) < rng.choice([0, 0.3, 1], (shape[0], 1)))
    X[[0, -1]] = 0
    X[1] = 1
    y, x = (rng.normal(size=size) for size in shape)
    M = sparse(X)
    assert np.allclose([M.dot(x), *M.dot_terms(x)], [X @ x, X @ x, abs(X) @ abs(x)])
    assert np.allclose([M.tdot(y), *M.tdot_terms(y)], [y @ X, y @ X, abs(y) @ abs(X)])


@pytest.mark.usefixtures("_finely_sliced")
@pytest.mark.parametrize("n", [0, 1, 5, 6, 83])
def test_a_dense_factor_and_its_border(n):
    rng = np.random.default_rng(n)
    X, B = rng.normal(size=(2, n, 11))
    factor = Cholesky(np.tril(X @ X.T), np.ones(n), lambda: None)
    L = np.linalg.cholesky(X @ X.T + np.eye(n))
    assert np.allclose(factor.L, L)
    V, corner = factor.bordered(B, np.ones(11))
    assert np.allclose(L @ V, B)
    assert np.allclose(corner.L @ corner.L.T, V.T @ V + np.eye(11))


@pytest.mark.usefixtures("_finely_sliced")
@pytest.mark.parametrize("place", [0, 20, 39])
def test_a_negative_pivot_is_seen_in_any_panel(place):
    L = np.eye(40, order="F")
    L[place, place] = -1
    assert not factor_in_place(L, lambda: None)


def test_blas_gets_no_matrix_that_it_would_misread():
    with pytest.raises(ValueError, match="neither"):
        add_square(np.zeros((3, 3), order="F"), 1.0, np.ones((6, 6))[::2, ::2])
    with pytest.raises(ValueError, match="triangle"):
        add_square(np.zeros((3, 3)), 1.0, np.ones((3, 3)))


def test_a_slice_has_one_thread_and_the_callers_error_state():
    def seen(rows):
        time.sleep(0.01)
        return rows.start, machine.threads(), np.geterr()["over"]

    with machine.using(3), np.errstate(over="raise"):
        assert machine.in_slices(seen, 300, 1e12) == [(start, 1, "raise") for start in (0, 100, 200)]
        assert machine.threads() == 3


def test_an_error_in_any_part_reaches_the_caller():
    team = machine.Team(3)
    for failing in range(3):
        with pytest.raises(ZeroDivisionError):
            team.map(lambda part, failing=failing: 1 / (part - failing), 3)
    assert team.map(str, 3) == ["0", "1", "2"]


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
def test_a_team_on_one_core_does_without_its_helper_for_a_while():
    values = np.random.default_rng(0).random(10**6)

    def on_one_core():
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        team = machine.Team(2)
        for _ in range(200):
            team.map(lambda part: np.sort(values[:: 1 + part]), 2)
            if team.size() == 1:
                return team
        return None

    with ThreadPoolExecutor(1) as thread:
        team = thread.submit(on_one_core).result()
    assert team
    assert any(time.sleep(0.1) or team.size() == 2 for _ in range(100))
