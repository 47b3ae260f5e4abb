"""The kernels of equilibration, against NumPy."""

import numpy as np
import pytest
from pmmcli.presolve._equilibration import nearest_powers_of_two, ruiz_step, typical


def test_factors_become_the_nearest_powers_of_two():
    factors = np.random.default_rng(0).lognormal(0, 30, 1000)
    assert (nearest_powers_of_two(factors) == 2.0 ** np.round(np.log2(factors))).all()
    assert nearest_powers_of_two(np.array([0, 1e-320, np.inf])).tolist() == [2.0**-330, 2.0**-330, 2.0**330]


def test_the_typical_magnitude_ignores_zeros_and_infinities():
    assert typical(np.array([0, 2, np.inf, 500, np.nan])) == 32
    assert typical(np.array([0, np.inf])) == typical(np.zeros(0)) == 0


def test_a_step_leaves_empty_rows_alone():
    factors = np.ones(3)
    assert not ruiz_step(factors, np.array([16.0, 0, 1]))
    assert ruiz_step(factors, np.array([1, 0, 1.44]))
    assert factors == pytest.approx([0.25, 1, 1 / 1.2])
