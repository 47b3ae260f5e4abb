"""Which of several points the Judge keeps."""

import numpy as np
import pytest

from pmmcli import Problem
from pmmcli.core.monitor import Monitor
from pmmcli.core.settings import Settings
from pmmcli.optimality.judge import Candidate, Judge
from pmmcli.optimality.residuals import OptimalityTest


@pytest.mark.parametrize(("rival", "stands"), [(1.0, False), (0.9, True)])
def test_an_answer_that_misses_a_row_falls_to_a_dearer_point_that_meets_it(rival, stands):
    # The least x[0] is 1, but the row's terms hide a miss of 0.5.
    problem = Problem(c=[1, 0], A=[[1, 1]], row_lower=1e9 + 1, lb=[0.5, 0], ub=[9, 1e9])
    test = OptimalityTest(problem)
    judge = Judge(test, Monitor(Settings(tol=1e-6)))

    def at(x):
        return test.residuals(np.array([x, 1e9]), np.zeros(1), np.zeros(0))

    judge.offer(Candidate(at(0.5)))
    assert judge.answer
    assert not judge.meets_aims
    judge.challenge(at(rival))
    assert (judge.answer is not None) == stands
