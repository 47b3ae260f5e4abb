"""What a Solver keeps from one solve to the next, for as long as it holds."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from pmmcli.core.problem import Problem
from pmmcli.core.settings import Settings
from pmmcli.linalg.matrix import view
from pmmcli.optimality.convexity import require_convex
from pmmcli.presolve.reformulation import Reformulation

Kept = TypeVar("Kept")


class Cache:
    def __init__(self) -> None:
        self._kept: dict[Any, Any] = {}
        self._convex: object = None  # the last Q that was found convex, with no variable fixed
        self._seen: tuple[Problem, list[bytes]] | None = None

    def get(self, kind: Callable[[Problem], Kept], problem: Problem) -> Kept:
        """The object of this class that was kept, if it `is_valid_for` the problem, or else a new one."""
        if kind not in self._kept or not self._kept[kind].is_valid_for(problem):
            self._kept[kind] = kind(problem)
        return self._kept[kind]

    @property
    def nested(self) -> Cache:
        """For the problems that a strategy makes of ours."""
        return self._kept.setdefault(Cache, Cache())

    def reformulate(self, problem: Problem, settings: Settings) -> Reformulation:
        self._kept[Reformulation] = Reformulation(problem, settings, self._kept.get(Reformulation))
        return self._kept[Reformulation]

    def require_convex(self, problem: Problem, check_interrupt: Callable[[], None]) -> None:
        if not problem.structure.is_built and problem.Q is not self._convex:
            require_convex(problem, check_interrupt)
            self._convex = problem.Q if (problem.lb != problem.ub).all() else None

    def watch(self, problem: Problem) -> None:
        """Forgets everything if an array of the problem before has been overwritten since."""
        before, sketch = self._seen or (None, None)
        now = _sketch(problem)
        if before and sketch != (now if _has_same_arrays(before, problem) else _sketch(before)):
            self._kept.clear()
            self._convex = None
        self._seen = problem, now


def _has_same_arrays(first: Problem, second: Problem) -> bool:
    return all(getattr(first, name) is getattr(second, name) for name in ("Q", "A", "C", "F", "loss"))


def _sketch(problem: Problem) -> list[bytes]:
    """The product of each matrix with a vector in no pattern, which shows any change of its entries."""
    probe = 2 + np.sin(np.arange(problem.n))
    vectors = [view(M).dot(probe) for M in (problem.Q, problem.A, problem.C, problem.F) if M.shape[0]]
    return [vector.tobytes() for vector in vectors + ([problem.loss.w, problem.loss.offset] if problem.loss else [])]
