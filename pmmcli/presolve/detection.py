"""Finds the Structure of a problem: from what its builder declared, or else from its matrices."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmmcli.core.problem import Problem
from pmmcli.core.structure import Structure
from pmmcli.linalg.matrix import Sparse, view
from pmmcli.linalg.operators import Convolution, Mirrored, blocks_of

SHORT_ROW = 3  # a difference has fewer entries
SAMPLES_A_ROW = 4  # terms for each constraint, from which a plain problem is a fit and no LP with penalties
FEW_VARIABLES = 20  # among so few, short rows are samples


def structure_of(problem: Problem) -> Structure:
    """Presolve may have changed what was declared, so only what the matrices cannot tell is taken on trust."""
    declared = problem.structure or Structure(differences=_has_differences(problem))
    F = view(problem.F)
    is_fit = problem.hinges + F.shape[0] > (1 if problem.structure else SAMPLES_A_ROW) * problem.m
    return replace(
        declared,
        is_fit=is_fit and not (problem.structure is None and _is_mostly_slacks(problem)),
        differences=declared.differences and problem.n > FEW_VARIABLES,
        sum_of_largest=isinstance(blocks_of(view(problem.C))[0], Mirrored) and problem.n > 1,
        image=F.grid if isinstance(F, Convolution) else (),
    )


def _has_differences(problem: Problem) -> bool:
    C = view(problem.C)
    return isinstance(C, Sparse) and C.nnz < SHORT_ROW * problem.hinges


def _is_mostly_slacks(problem: Problem) -> bool:
    """Most variables are bounded, and enter one hinge alone, as in an LP with piecewise linear costs."""
    C = view(problem.C)
    if not isinstance(C, Sparse):
        return False
    is_lone = np.bincount(C.indices, minlength=problem.n) == 1
    return 2 * int(np.count_nonzero(is_lone & np.isfinite(problem.ub - problem.lb))) > problem.n
