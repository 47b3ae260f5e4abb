"""The checks on Q: its symmetry and its curvature."""

import numpy as np
import pytest
import scipy.sparse as sp

from pmmcli import InputError, Problem
from pmmcli.optimality.convexity import concave_variables


def covariance(n, rank):
    B = np.random.default_rng(n).normal(size=(n, rank))
    return B @ B.T


@pytest.mark.parametrize("skew", [0, 1e-9])
@pytest.mark.parametrize("order", ["C", "F"])
def test_an_array_gives_the_q_of_its_sparse_matrix(skew, order):
    Q = np.pad(covariance(9, 9), (2, 1))
    Q[3, 4] = Q[4, 3] = 0
    Q[5, 6] += skew
    dense, sparse = (Problem(Q=given).Q for given in (np.array(Q, order=order), sp.csr_array(Q)))
    assert (dense.toarray() == (Q + Q.T) / 2).all()
    assert (dense.indptr.tolist(), dense.indices.tolist()) == (sparse.indptr.tolist(), sparse.indices.tolist())
    assert dense.indices.dtype == dense.indptr.dtype == np.int32


def test_an_array_that_is_not_symmetric_is_refused_with_the_entry():
    Q = covariance(6, 6)
    Q[1, 4] += 1e-3
    with pytest.raises(InputError, match=r"not symmetric: Q\[1, 4\]"):
        Problem(Q=Q)


@pytest.mark.parametrize(("n", "rank", "before"), [(5, 2, 0), (40, 40, 300), (60, 7, 11)])
def test_a_dense_block_is_judged_by_itself(n, rank, before):
    block = covariance(n, rank)
    assert not len(concave_variables(Problem(Q=sp.block_diag([sp.eye_array(before), block]))))
    block[1, 3] = block[3, 1] = 1.5 * np.sqrt(block[1, 1] * block[3, 3])
    involved = concave_variables(Problem(Q=sp.block_diag([sp.eye_array(before), block]))) - before
    assert len(involved) and involved.min() >= 0
    assert {1, 3} & set(involved)
