"""Finds the Structure of a problem: from what its builder declared, or else from its matrices."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pmmcli.core.arrays import count
from pmmcli.core.problem import Problem
from pmmcli.core.structure import Structure
from pmmcli.linalg.convolution import Convolution
from pmmcli.linalg.matrix import Sparse, view
from pmmcli.linalg.operators import Mirrored, blocks_of
from pmmcli.presolve.editing import CANCELLED

PAIR = 3  # rows with fewer entries than this, on average, are differences however many they are
LONGEST_STENCIL = 7  # the entries of a row of higher differences, at most
MOST_DIFFERENCES = 4  # the rows of higher differences for each variable, at most
TIED_SHARE = 0.25  # beside samples, differences count from so many for each variable
SAMPLES_A_ROW = 4  # a plain problem with more terms than this for each constraint is a fit, not an LP with penalties
FEW_VARIABLES = 20  # among so few, short rows are samples


def structure_of(problem: Problem) -> Structure:
    """Presolve may have changed what was declared, so only what the matrices cannot tell is taken on trust."""
    declared = problem.structure
    F = view(problem.F)
    terms = problem.hinges - len(problem.terms.cone_rows) + F.shape[0]
    is_fit = terms > 0 and terms > (1 if declared.is_built else SAMPLES_A_ROW) * constraints_of(problem)
    return replace(
        declared,
        is_fit=is_fit and (declared.is_built or not _is_mostly_slacks(problem)),
        differences=problem.n > FEW_VARIABLES
        and (declared.differences if declared.is_built else _has_differences(problem)),
        sum_of_largest=isinstance(blocks_of(view(problem.C))[0], Mirrored) and problem.n > 1,
        image=F.grid if isinstance(F, Convolution) else (),
    )


def constraints_of(problem: Problem) -> int:
    """The rows of A that are more than a bound, and the cones."""
    A = view(problem.A)
    rows = int(np.count_nonzero(A.row_lengths > 1)) if isinstance(A, Sparse) else problem.m
    return rows + problem.size.get("cones", 0)


def _has_differences(problem: Problem) -> bool:
    """Differences of any order have short rows, and unlike samples they are not many more than the variables."""
    C = view(problem.C)
    if not problem.hinges:
        return False
    length = C.nnz / problem.hinges if isinstance(C, Sparse) else np.inf
    if length < PAIR or (length <= LONGEST_STENCIL and problem.hinges <= MOST_DIFFERENCES * problem.n):
        return True
    # Beside samples, a difference is a short row that vanishes on a constant.
    if count(problem.d == 0) < (least := TIED_SHARE * problem.n):
        return False
    sums, terms = C.dot_terms(np.ones(problem.n))
    rows = np.flatnonzero((problem.d == 0) & (abs(sums) < CANCELLED * terms))
    return len(rows) >= least and C.take_rows(rows).sparse().nnz <= LONGEST_STENCIL * len(rows)


def _is_mostly_slacks(problem: Problem) -> bool:
    """Most variables are bounded, and enter one hinge alone, as in an LP with piecewise linear costs."""
    C = view(problem.C)
    if not isinstance(C, Sparse):
        return False
    is_lone = C.column_lengths == 1
    return 2 * int(np.count_nonzero(is_lone & np.isfinite(problem.ub - problem.lb))) > problem.n
