"""A working-set Newton method, on the problem's own data."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from pmmcli.core.settings import Settings
from pmmcli.kkt import costs
from pmmcli.linalg.matrix import view
from pmmcli.methods.algorithm import Algorithm, Estimate, Step, Unsupported
from pmmcli.methods.newton.working_set import MOST_COLUMNS, MULTIPLICATION, WorkingSet, hessian_samples, holds_all
from pmmcli.methods.profile import MILLISECOND, Profile

if TYPE_CHECKING:
    from pmmcli.solver.run import Run

ROUNDS = 6  # where the loss is not quadratic, and as many again where columns are admitted as it goes
HESSIANS = 2  # that such a loss needs
PRODUCTS = 3  # with the matrices, in one round
WARM_SHARE = 0.2  # of the variables that a cold start moves on or off their kinks, a warm one moves so many
DENSE_COPY = 100.0  # the flops of making the Hessian dense, for each of its entries
ROUND_OVERHEAD = 0.15 * MILLISECOND


class Newton(Algorithm):
    name = "newton"

    def estimate(self, profile: Profile, settings: Settings) -> Estimate | Unsupported:
        problem = profile.problem
        loss = problem.loss
        if profile.C.rows or not profile.n or (loss and (not loss.is_finite or view(problem.F).matrix_free)):
            return Unsupported("it takes a smooth objective, with l1 weights but no hinges")
        if not loss and not (profile.curved == profile.n or (profile.curved and profile.is_warm)):
            return Unsupported("without a start, it needs a curvature in every variable")
        free = profile.expected_support
        columns = profile.n if holds_all(problem) else min(profile.n, 2 * free)
        if columns > MOST_COLUMNS:
            return Unsupported(f"it holds at most {MOST_COLUMNS} variables")
        is_quadratic = not loss or loss.is_quadratic
        rounds = 1 + ROUNDS * ((not is_quadratic) + (columns < profile.n)) * (WARM_SHARE if profile.is_warm else 1)
        samples = profile.F.part(profile.F.rows if is_quadratic else hessian_samples(problem), columns / profile.n)
        hessian = samples.gram(columns) + columns**2 * (DENSE_COPY + free)
        m = profile.A.rows
        changes = (min(profile.screenable + profile.bounded, columns) + m) * (WARM_SHARE if profile.is_warm else 1)
        change = MULTIPLICATION * (free * (free * (1 + m / 2) + columns) + m**3 / 3)
        flops = (
            hessian * (HESSIANS if not is_quadratic else WARM_SHARE if profile.is_warm else 1) + changes * change / 2
        )
        # A BFGS update changes the Hessian in every round, and so costs a new factor.
        factor = costs.cholesky(int(free), 0).flops if holds_all(problem) and not is_quadratic else 0
        flops += rounds * (factor + PRODUCTS * profile.product + ROUND_OVERHEAD)
        return Estimate(flops, "it works on the free variables alone, with a Hessian that is kept")

    def points(self, run: Run) -> Iterator[Step]:
        return run.cache.get(WorkingSet, run.problem).points(run)
