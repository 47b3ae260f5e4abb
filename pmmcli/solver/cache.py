"""What a Solver keeps from one solve to the next, for as long as it holds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from pmmcli.core.arrays import Vector, count
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.settings import Settings
from pmmcli.linalg.matrix import view
from pmmcli.methods.profile import MILLISECOND, Profile, support_of
from pmmcli.optimality.convexity import require_convex
from pmmcli.presolve.reformulation import Reformulation

Kept = TypeVar("Kept")
PLANNING = 0.5 * MILLISECOND  # a new plan is not felt where one product with the matrices takes longer
SUPPORT_DRIFT = 0.25  # the share by which the support may change under one plan


class Cache:
    def __init__(self) -> None:
        self._kept: dict[Any, Any] = {}
        self.failures: dict[str, int] = {}  # the support of a warm start, by the special method that failed on it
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

    def profile(self, problem: Problem, start: Point | None, within: tuple[str, ...]) -> Profile:
        """The last one with its plans, if they are worth keeping and nothing that they rest on has changed much."""
        kept: Profile | None = self._kept.get(Profile)
        failed = self._failed(support_of(problem, start)) if start and self.failures else ()
        kept = kept if kept and (kept.within, kept.failed) == (within, failed) else None
        if kept and start and _is_planned_alike(kept, problem, start):
            return kept.of_similar(problem)
        profile = Profile.of(problem, start, within, failed)
        if kept and _has_same_arrays(kept.problem, problem):
            profile = replace(profile, matrices=kept.matrices)
        self._kept[Profile] = profile
        return profile

    def _failed(self, support: int) -> tuple[str, ...]:
        """A method gets another turn once the support has shrunk."""
        return tuple(name for name, then in self.failures.items() if support >= (1 - SUPPORT_DRIFT) * then)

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
            self.failures.clear()
            self._convex = None
        self._seen = problem, now


def _is_planned_alike(kept: Profile, problem: Problem, start: Point) -> bool:
    before = kept.problem
    if kept.support is None or kept.product > PLANNING or not _has_same_arrays(before, problem):
        return False
    names = ("concave", "lb", "ub", *(("c", "row_lower", "row_upper") if problem.structure.declarations else ()))
    if before.structure is not problem.structure or not before.terms.is_like(problem.terms):
        return False
    if any(getattr(before, name) is not getattr(problem, name) for name in names):
        return False
    is_near = abs(support_of(problem, start) - kept.support) <= SUPPORT_DRIFT * kept.support
    return is_near and count(problem.D) == kept.penalised


def _has_same_arrays(first: Problem, second: Problem) -> bool:
    return all(getattr(first, name) is getattr(second, name) for name in ("Q", "A", "C", "F", "loss"))


def _sketch(problem: Problem) -> list[bytes]:
    """The product of each matrix with a vector in no pattern, which shows any change of its entries."""
    probe = _probe(problem.n)
    vectors = [view(M).dot(probe) for M in (problem.Q, problem.A, problem.C, problem.F) if M.shape[0]]
    return [vector.tobytes() for vector in vectors + ([problem.loss.w, problem.loss.offset] if problem.loss else [])]


@lru_cache(maxsize=1)
def _probe(n: int) -> Vector:
    return 2 + np.sin(np.arange(n))
