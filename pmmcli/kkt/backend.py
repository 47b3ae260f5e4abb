"""What a back end must offer."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.kkt.matrix import KKTMatrix
from pmmcli.linalg.krylov import Operator, conjugate_gradients

MAX_ITERATIONS = 2000
LOOK_BACK = 5  # the fewest steps of CG whose gain estimates its error

SchurInverse = Callable[[KKTMatrix, Vector], Operator]  # (Delta + G H^-1 G')^-1 on these columns, for a diagonal H


class Observer(Protocol):
    def count(self, what: str) -> None: ...

    def spend(self, flops: float) -> None: ...

    def note(self, text: str) -> None: ...

    def check_interrupt(self) -> None:
        """Raises if the solve must stop."""


class Estimate(NamedTuple):
    """What one update of a direct back end takes."""

    flops: float  # its time, in BLAS-3 flops
    bytes: float


class Backend(ABC):
    name: ClassVar[str]
    always_refined: ClassVar[bool] = False  # whether even a rough solve needs refinement

    def __init__(self, observer: Observer) -> None:
        self.observer = observer

    @abstractmethod
    def update(self, matrix: KKTMatrix) -> None: ...

    @abstractmethod
    def solve(self, rhs: Vector, accuracy: float) -> Vector:
        """`accuracy` is the relative error that an iterative back end may leave."""

    def solve_primal(self, a: Vector, accuracy: float) -> Vector | None:
        """dx for b = 0, if the back end finds it without dy."""
        return None

    @property
    def spare_solves(self) -> int:
        """How many more solves are worth making to save an update."""
        return 0


class DenseBackend(Backend):
    """A direct back end whose cost follows from the matrix, without an analysis."""

    @staticmethod
    @abstractmethod
    def estimate(matrix: KKTMatrix) -> Estimate: ...

    @property
    def spare_solves(self) -> int:
        return 1


class Preconditioning(NamedTuple):
    enabled: bool
    schur_inverse: SchurInverse
    first_loss_row: int  # the rows of R from here on are those of the loss
    folds_loss: bool = True  # whether MINRES takes them as part of H
    lazy: bool = False  # whether MINRES does without the Schur complement until a solve is slow


class KrylovBackend(Backend):
    def __init__(self, observer: Observer, preconditioning: Preconditioning) -> None:
        super().__init__(observer)
        self.preconditioning = preconditioning
        self.limit = MAX_ITERATIONS  # the iterations of one solve
        self.allowance = np.inf  # the iterations of all solves until the next update
        self.spent = 0  # iterations since the last update
        self.converged = True

    def _cg(self, apply: Operator, precondition: Operator, rhs: Vector, accuracy: float, memory: int = 0) -> Vector:
        """The gain in the last quarter of the steps estimates the error in the energy norm (Hestenes and Stiefel)."""
        x = np.zeros(len(rhs))
        gains = [0.0]
        self.converged = True
        precondition = precondition if self.preconditioning.enabled else np.copy
        for x, _, gain in conjugate_gradients(apply, precondition, rhs, memory):  # noqa: B007
            self.observer.count("krylov")
            gains.append(gains[-1] + gain)
            earlier = gains[max(0, min(len(gains) - LOOK_BACK, 3 * len(gains) // 4))]
            if gains[-1] - earlier <= accuracy**2 * gains[-1]:
                break
            if len(gains) > min(self.limit, self.allowance - self.spent):
                self.converged = False
                break
        self.spent += len(gains) - 1
        return x
