"""The KKT system as methods see it: update, then solve."""

from __future__ import annotations

import logging
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.losses import Loss
from pmmcli.core.settings import Settings
from pmmcli.kkt import costs, selection
from pmmcli.kkt.backend import MAX_ITERATIONS, Backend, KrylovBackend, Observer, Preconditioning
from pmmcli.kkt.dual_update import DualUpdate
from pmmcli.kkt.factors import Factors, Workspace
from pmmcli.kkt.matrix import PINNED, KKTMatrix
from pmmcli.kkt.preconditioners import Quiet, SchurComplement
from pmmcli.kkt.primal_cg import PrimalCG
from pmmcli.kkt.selection import Choice
from pmmcli.linalg._dense import largest_miss
from pmmcli.linalg.krylov import refine
from pmmcli.linalg.matrix import Matrix, Sparse

log = logging.getLogger(__name__)

# The relative errors that a Krylov method may leave.
ACCURACY = 1e-7
STAND_IN_ACCURACY = 1e-2  # where CG stands in for a factor
MATRIX_FREE_ACCURACY = 1e-3
ROUGH_MATRIX_FREE_ACCURACY = 3e-2
DESCENT_RESIDUAL = 1e-3  # of the gradient, to which a descent direction is refined

FIRST_CG_GUESS = 20.0  # iterations
FAILURE_MARKUP = 3  # on the iterations of a CG that did not converge
FORGETTING = 0.98  # of the expected iterations, at each factor, so that CG is tried again
LONG_CG = 500  # iterations that a preconditioner may cost


class Policy(NamedTuple):
    """What a method asks of its linear algebra."""

    inexact: bool = False  # CG may stand in for a factor while it is the cheaper
    lazy_schur: bool = False  # MINRES always runs, at first without the Schur complement, as in [AS]
    accuracy: float | None = None  # of a Krylov solve


class KKTSolver:
    """For one Q and R, whose last rows are those of the loss. Each update takes the cheapest back end."""

    def __init__(
        self,
        q: Vector,
        Q_off: Sparse | None,
        R: Matrix,
        settings: Settings,
        observer: Observer,
        policy: Policy | None = None,
        loss: Loss | None = None,
        workspace: Workspace | None = None,
    ) -> None:
        self.q = q
        self.Q_off = Q_off
        self.R = R
        self.loss = loss
        self.settings = settings
        self.observer = observer
        self.policy = policy or Policy()
        self.only_krylov = settings.linear_solver == "krylov" or (settings.linear_solver == "auto" and R.matrix_free)
        self.error = 0.0  # of the last refined solve, in units of its tolerance
        self.row_error = 0.0  # the same in the equations of the rows, before the refinement
        self._all_rows = np.arange(R.shape[0])
        self._may_iterate = self.policy.inexact and settings.linear_solver == "auto"
        self._factors = Factors(observer, workspace or Workspace(), settings.memory_limit, self.policy.inexact)
        self._backends: dict[type[Backend], Backend] = {}
        self._for_all_rows: Choice | None = None
        self._expected_cg = FIRST_CG_GUESS
        self._spent = 0.0  # flops so far

    def with_matrix(self, R: Matrix) -> KKTSolver:
        """The solver for a similar R, which starts from what this one has learnt about CG."""
        solver = KKTSolver(self.q, self.Q_off, R, self.settings, self.observer, self.policy)
        solver._expected_cg = self._expected_cg
        return solver

    def update(self, shift: Vector, delta: Vector, rows: Vector | None = None, pinned: Vector | None = None) -> None:
        """H = Q + diag(shift), and G = R[rows]."""
        self._load(shift, delta, rows, pinned)
        self._use(self._choose())

    def update_within(self, flops: float, shift: Vector, delta: Vector, rows: Vector | None) -> bool:
        """The same, unless no factor fits in memory and within these flops."""
        self._load(shift, delta, rows, shift == PINNED)
        choice = self._choose() if self.only_krylov else self._factors.cheapest(self.matrix, flops, once=True)
        if choice is None or choice.flops > flops:
            return False
        self._use(choice)
        return True

    def _load(self, shift: Vector, delta: Vector, rows: Vector | None, pinned: Vector | None) -> None:
        rows = self._all_rows if rows is None or len(rows) == len(self._all_rows) else rows
        self.matrix = KKTMatrix(self.q, self.Q_off, shift, self.R, rows, delta, pinned)

    def solve(self, a: Vector, b: Vector, tolerance: Vector | None = None) -> tuple[Vector, Vector]:
        """(dx, dy), refined until each entry of the residual is within its tolerance, if rounding allows."""
        step = self.solve_stacked(np.concatenate([a, b]), tolerance)
        return step[: len(a)], step[len(a) :]

    def solve_stacked(self, rhs: Vector, tolerance: Vector | None, rough: bool = False) -> Vector:
        step = self.backend.solve(rhs, self._accuracy(rough))
        if tolerance is not None and (not rough or self.backend.always_refined):
            step = self.refined(rhs, step, tolerance, rough)
        return self.solve_stacked(rhs, tolerance, rough) if self._replaced_slow_cg() else step

    def refined(self, rhs: Vector, step: Vector, tolerance: Vector, rough: bool = False) -> Vector:
        """The step itself, if it is within the tolerance."""
        solve = partial(self.backend.solve, accuracy=self._accuracy(rough))
        image = self.matrix.apply(step)
        rows = slice(len(self.q), None)
        self.row_error = largest_miss(rhs[rows], image[rows], tolerance[rows])
        step, self.error = refine(self.matrix.apply, solve, rhs, step, image, tolerance)
        return step

    def descend(self, gradient: Vector, accuracy: float) -> Vector:
        """The Newton direction -(H + G' Delta^-1 G)^-1 gradient, to about this relative accuracy."""
        if (dx := self.backend.solve_primal(-gradient, accuracy)) is not None:
            return self.descend(gradient, accuracy) if self._replaced_slow_cg() else dx
        scales = np.concatenate([np.ones(len(gradient)), self.matrix.delta])
        tolerance = DESCENT_RESIDUAL * abs(gradient).max() * scales + np.finfo(float).tiny
        dx = self.solve(-gradient, np.zeros(self.matrix.k), tolerance)[0]
        return self.descend(gradient, accuracy) if self._replaced_poor_update() else dx

    @property
    def was_exact(self) -> bool:
        return not isinstance(self.backend, PrimalCG)

    def _accuracy(self, rough: bool) -> float:
        if rough and self.R.matrix_free:
            return ROUGH_MATRIX_FREE_ACCURACY
        if not (self.was_exact or self.only_krylov):
            return STAND_IN_ACCURACY
        return self.policy.accuracy or (MATRIX_FREE_ACCURACY if self.R.matrix_free else ACCURACY)

    def _choose(self) -> Choice:
        if not self.only_krylov:
            choice = factor = self._cheapest_factor()
            if self._may_iterate:
                pause = self._factors.until_analysis(self.matrix, self._spent)
                choice = selection.factor_or_cg(factor, costs.krylov_iteration(self.matrix), self._expected_cg, pause)
                self._expected_cg *= FORGETTING if choice is factor else 1
            if choice:
                self._spent += choice.flops
                return choice
            if self.settings.linear_solver == "direct":
                raise self._factors.refusal()
            log.warning("no factor fits in memory, so the Newton systems go to a Krylov method")
            self.only_krylov = True
        eliminated = len(self.loss) if self.loss and self.loss.is_quadratic and not self.policy.inexact else 0
        return Choice(selection.krylov_backend(self.matrix, self.settings, eliminated, self._schur_pays), 0)

    def _cheapest_factor(self) -> Choice | None:
        is_fixed = self.matrix.rows is self._all_rows and not self.policy.inexact
        if is_fixed and self._for_all_rows:
            return self._for_all_rows
        choice = self._factors.cheapest(self.matrix, self._spent if self._may_iterate else None)
        if is_fixed:
            self._for_all_rows = choice
        return choice

    def _schur_pays(self) -> bool:
        if self.policy.lazy_schur or not self.policy.inexact:
            return True
        return self._factors.schur_flops(self.matrix) < LONG_CG * costs.krylov_iteration(self.matrix)

    def _replaced_slow_cg(self) -> bool:
        """If CG stood in for a factor and took as long as one, the factor is made after all."""
        cg = self.backend
        if self.only_krylov or not isinstance(cg, PrimalCG):
            return False
        self._expected_cg = cg.spent * (1 if cg.converged else FAILURE_MARKUP)
        if cg.converged:
            return False
        wasted = cg.spent * costs.krylov_iteration(self.matrix)
        self._spent += wasted
        self.observer.spend(wasted)
        workspace = self._factors.workspace
        before = workspace.analysis
        choice = self._cheapest_factor()
        if workspace.analysis is not before:  # CG may only have paused for it
            choice = self._choose()
        if choice:
            self._use(choice)
        return bool(choice)

    def _replaced_poor_update(self) -> bool:
        """If rounding has spoilt an update of a factor, a new factor is made."""
        if self.error <= 1 or not isinstance(self.backend, DualUpdate):
            return False
        self.backend.credit = 0
        self._use(self._choose())
        return True

    def _use(self, choice: Choice) -> None:
        kind = choice.backend
        self.observer.spend(choice.flops)
        if kind not in self._backends:
            self._backends[kind] = self._make(kind)
            self.observer.note(f"linear algebra: {kind.name}")
        self.backend = self._backends[kind]
        if isinstance(self.backend, PrimalCG):
            self.backend.limit = choice.cg_limit or MAX_ITERATIONS
            self.backend.allowance = choice.cg_limit or np.inf
        if isinstance(self.backend, KrylovBackend) and self.settings.max_krylov:
            self.backend.limit = self.settings.max_krylov
        self.backend.update(self.matrix)

    def _make(self, kind: type[Backend]) -> Backend:
        if issubclass(kind, KrylovBackend):
            return kind(self.observer, self._preconditioning)
        return self._factors.make(kind)

    @cached_property
    def _preconditioning(self) -> Preconditioning:
        first_loss_row = self.R.shape[0] - len(self.loss or ())
        schur = SchurComplement(partial(_direct_solver, self.settings, self.observer), first_loss_row)
        folds_loss = not (self.loss and self.loss.is_quadratic)
        return Preconditioning(
            self.settings.preconditioner, schur.inverse, first_loss_row, folds_loss, self.policy.lazy_schur
        )


def _direct_solver(settings: Settings, observer: Observer, R: Matrix) -> KKTSolver:
    return KKTSolver(np.zeros(R.shape[1]), None, R, replace(settings, linear_solver="direct"), Quiet(observer))
