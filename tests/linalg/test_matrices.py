"""Every kind of matrix against its entries."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.ndimage import convolve

from pmmcli.linalg import machine, matrix
from pmmcli.linalg.bordered import Bordered
from pmmcli.linalg.cholesky import PANEL, Cholesky
from pmmcli.linalg.convolution import Convolution
from pmmcli.linalg.matrix import BothWays, Dense, Sparse
from pmmcli.linalg.operators import Mirrored, Stacked, with_sparse_rows_apart

rng = np.random.default_rng(0)
X, KERNEL = rng.normal(size=(9, 19)) * (rng.random((9, 19)) < 0.5), rng.random((3, 2))
MIRROR = np.block([[X, -np.ones((9, 1))], [-X, -np.ones((9, 1))]])
BLUR = np.array([convolve(e.reshape(4, 5), KERNEL, mode="wrap").ravel() for e in np.eye(20)]).T
BORDERED = np.c_[(np.arange(9) - 4)[:, None] * X, X[:, :2]]
CASES = {
    "dense": (Dense(X), X),
    "both ways": (BothWays(*Sparse.of(sp.csr_array(X)).parts(), X.shape), X),
    "full": (Sparse.of(sp.csr_array(X + 9)), X + 9),
    "sparse": (Sparse.of(sp.csr_array(X)), X),
    "bordered": (Bordered(X, np.arange(9.0) - 4, X[:, :2]), BORDERED),
    "bordered by columns": (Bordered(np.asfortranarray(X), np.arange(9.0) - 4, X[:, :2]), BORDERED),
    "mirrored": (Mirrored(Dense(X)), MIRROR),
    "mirrored sparse": (Mirrored(Sparse.of(sp.csr_array(X))), MIRROR),
    "convolution": (Convolution(KERNEL, (4, 5)), BLUR),
    "stacked": (Stacked([Dense(MIRROR), Convolution(KERNEL, (4, 5))]), np.vstack([MIRROR, BLUR])),
}


@pytest.mark.parametrize("name", CASES)
def test_products_adjoint_and_parts(name):
    matrix, entries = CASES[name]
    (r, c), (y, x) = ([draw(size=size) for size in entries.shape] for draw in (rng.lognormal, rng.normal))
    if not isinstance(matrix, Bordered):  # which would become dense
        matrix, entries = matrix.scaled(r, c), r[:, None] * entries * c
    assert matrix.dot(x) == pytest.approx(entries @ x)
    assert matrix.tdot(y) @ x == pytest.approx(y @ matrix.dot(x))
    assert matrix.kkt_product(c, r, np.r_[x, y]) == pytest.approx(np.r_[c * x + y @ entries, entries @ x - r * y])
    Mx, row_terms = matrix.dot_terms(x)
    Mty, terms = matrix.tdot_terms(y)
    assert np.r_[Mx, row_terms, Mty] == pytest.approx(np.r_[entries @ x, abs(entries) @ abs(x), entries.T @ y])
    assert (abs(Mty) - 1e-12 <= terms).all() and (terms <= abs(entries).T @ abs(y) + 1e-12).all()
    assert np.concatenate(matrix.gram_diagonals(r, c)) == pytest.approx(np.r_[entries**2 @ c, r @ entries**2])
    assert np.tril(matrix.column_gram(r)) == pytest.approx(np.tril(entries.T * r @ entries))
    assert np.tril(matrix.column_gram(0 * r + 2)) == pytest.approx(np.tril(2 * entries.T @ entries))
    even = entries[:, ::2]
    assert matrix.cross_gram(r, np.arange(0, len(c), 2), np.array([1, 4])) == pytest.approx((even.T * r @ even)[[1, 4]])
    assert np.tril(matrix.row_gram(c)) == pytest.approx(np.tril(entries * c @ entries.T))
    for rows in (np.arange(1, len(r), 3), np.arange(2, 5)):  # adjacent rows are not copied
        assert matrix.take_rows(rows).dense() == pytest.approx(entries[rows])
        for columns in (np.arange(0, len(c), 2), np.arange(1, len(c), 2)):
            part = pytest.approx(entries[np.ix_(rows, columns)])
            assert matrix.take_columns(columns).take_rows(rows).dense() == part
            assert matrix.take(rows, columns).dense() == part
    assert matrix.sparse().dense() == pytest.approx(entries)


def test_the_diagonal_of_a_submatrix_is_split_off():
    square, among = X[:, :9], np.arange(9) % 3 > 0
    diagonal, rest = Sparse.of(sp.csr_array(square)).split_diagonal(among)
    assert not rest.dense().diagonal().any()
    assert np.array_equal(np.diag(diagonal) + rest.dense(), square * np.outer(among, among))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("threads", [1, 3])
def test_a_round_trip_in_blocks(monkeypatch, order, threads):
    monkeypatch.setattr(machine, "SLICE_FLOPS", 100)
    monkeypatch.setattr(matrix, "LARGE", 100)
    monkeypatch.setattr(matrix, "TRIP_ENTRIES", 150)
    rng = np.random.default_rng(0)
    X, r, E, w = rng.normal(size=(701, 5)), rng.normal(size=701), rng.normal(size=(701, 2)), rng.random(701)
    entries, x = np.c_[r[:, None] * X, E], rng.normal(size=7)
    y = w * np.tanh(entries @ x)
    for M in Dense(entries), Bordered(np.asarray(X, order=order), r, E):
        with machine.using(threads):
            found = M.round_trip(x, lambda values, rows: w[rows] * np.tanh(values))
        assert np.hstack(found) == pytest.approx(np.r_[entries @ x, y @ entries, abs(y) @ abs(entries)])


def test_many_sparse_rows_stay_apart_from_dense_samples():
    entries = np.vstack([np.eye(400), np.ones((500, 400))])
    apart = with_sparse_rows_apart(Dense(entries), [])
    assert [(type(block), block.nnz) for block in apart.blocks] == [(Sparse, 400), (Dense, 200000)]
    assert np.array_equal(apart.dense(), entries)
    for whole in np.vstack([entries[390:], entries[400:]]), np.random.default_rng(0).permutation(entries):
        assert isinstance(with_sparse_rows_apart(Dense(whole), []), Dense)
    assert isinstance(with_sparse_rows_apart(Dense(entries), [400]), Dense)


def test_a_wide_border_is_factored_in_panels_between_looks_at_the_signals():
    rng = np.random.default_rng(0)
    B, h, looks = rng.normal(size=(30, 2 * PANEL + 7)), 1 + rng.random(30), []
    V, corner = Cholesky(np.zeros((30, 30)), h, lambda: looks.append(1)).bordered(B, np.ones(B.shape[1]))
    rhs = rng.normal(size=B.shape[1])
    assert corner.solve(rhs) == pytest.approx(np.linalg.solve(B.T / h @ B + np.eye(len(rhs)), rhs), abs=1e-9)
    assert np.allclose(V, B / np.sqrt(h)[:, None]) and len(looks) > 3
