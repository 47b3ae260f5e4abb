"""A simplex method with long steps, on the problem's own data."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from pmmcli.core.settings import Settings
from pmmcli.linalg.matrix import view
from pmmcli.linalg.operators import Operator, blocks_of
from pmmcli.methods.algorithm import Algorithm, Estimate, Step, Unsupported
from pmmcli.methods.profile import MILLISECOND, TALL, Profile
from pmmcli.methods.simplex.pivoting import MOST_FREE, MULTIPLICATION, DenseProblem

if TYPE_CHECKING:
    from pmmcli.solver.run import Run

MOST_ENTRIES = 2 * 10**7  # of the dense matrix, of which the method holds two copies
COPY_FLOPS = 200.0  # of setting it up, for each entry
STEPS_A_VARIABLE = 0.6  # pivots from a cold start, over (free variables) x log(rows)
STEPS_A_WEIGHT = 4.0  # further pivots for each l1 weight that gets a turn
STEPS_A_BOUND = 0.8  # the same where the variables have bounds, which end each step sooner
CANDIDATES_A_ROOT = 20  # of many variables that may be zero, this times their square root get a turn
CURVED_FACTOR = 2.0  # a diagonal Q multiplies the pivots by this
WARM_SHARE = 0.25  # of those, that a warm start takes
NEAR_SHARE = 0.7  # the same for a start that has no basis
ROW_WORK = 16  # multiplications of one pivot for each row, beside the product with the free columns
OVERHEAD = 0.5 * MILLISECOND


class Pivoting(Algorithm):
    name = "pivoting"

    def estimate(self, profile: Profile, settings: Settings) -> Estimate | Unsupported:
        problem = profile.problem
        rows = profile.C.rows + 2 * profile.A.rows
        if problem.loss or problem.terms.is_soft or profile.coupling or not (rows and profile.n):
            return Unsupported("it needs hinges or constraints, and takes no smooth term but a diagonal Q")
        if any(isinstance(block, Operator) and block.matrix_free for block in blocks_of(view(problem.C))):
            return Unsupported("it needs the entries of the hinges")
        free = profile.expected_support if profile.C.rows else min(profile.n, profile.A.rows + profile.curved)
        if profile.penalised and not profile.is_warm and profile.C.rows >= TALL * profile.n:
            free = profile.n  # a light l1 weight frees them all, and the work grows with their square
        if rows * profile.n > MOST_ENTRIES or free > MOST_FREE:
            return Unsupported(f"it takes at most {MOST_FREE} free variables, and {MOST_ENTRIES:,} entries")
        steps = STEPS_A_VARIABLE * (free + min(profile.constraints, profile.n)) * math.log(2 + rows)
        candidates = min(profile.screenable, CANDIDATES_A_ROOT * math.sqrt(profile.screenable))
        steps += candidates * (STEPS_A_BOUND if profile.bounded else STEPS_A_WEIGHT)
        steps *= CURVED_FACTOR if profile.curved else 1
        step = MULTIPLICATION * ((rows + ROW_WORK * free) * (free + ROW_WORK) + profile.n * free)
        steps *= WARM_SHARE if profile.has_kinks else NEAR_SHARE if profile.is_warm else 1
        flops = steps * step + COPY_FLOPS * rows * profile.n + OVERHEAD
        return Estimate(flops, "few variables are free, so that each step is cheap")

    def points(self, run: Run) -> Iterator[Step]:
        return run.cache.get(DenseProblem, run.problem).points(run)
