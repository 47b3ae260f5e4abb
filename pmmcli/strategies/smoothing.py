"""Soft terms, such as Huber's and the squared hinge, as a smooth loss: that suits Newton steps and sweeps."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from pmmcli.core.arrays import Vector, clip
from pmmcli.core.losses import Loss
from pmmcli.core.problem import Problem
from pmmcli.core.settings import Settings
from pmmcli.core.terms import HingeTerms
from pmmcli.linalg.matrix import view
from pmmcli.methods.algorithm import Algorithm, Estimate, Part, Step, Unsupported
from pmmcli.methods.profile import MILLISECOND, Profile
from pmmcli.presolve.hinge_limit import without_hinges
from pmmcli.strategies.equivalent import solve_equivalent

if TYPE_CHECKING:
    from pmmcli.solver.run import Run

SECANT_SHARE = 1e-2  # where a term is straight, this share of slope / t stands for its curvature
PRODUCTS = 3  # with the hinges, for the final test
EXPECTED_SOLVES = 1.5  # the curvature jumps, so Newton's method needs more rounds than on a logistic loss
OVERHEAD = 0.5 * MILLISECOND


class Smoothing(Algorithm):
    name = "smooth loss"
    is_strategy = True

    def estimate(self, profile: Profile, settings: Settings) -> Estimate | Unsupported:
        problem = profile.problem
        if problem.loss or not (problem.terms.is_soft and problem.terms.softness.all()):
            return Unsupported("it needs terms that are all soft, and no other loss")
        smooth = replace(profile, problem=AsLoss(problem).of(problem), C=profile.F, F=profile.C)
        part = Part(smooth, EXPECTED_SOLVES)
        return Estimate(PRODUCTS * profile.product + OVERHEAD, "every term has a gradient", (part,))

    def points(self, run: Run) -> Iterator[Step]:
        problem = run.problem
        smooth = run.cache.get(AsLoss, problem).of(problem)
        return solve_equivalent(run, smooth, lambda x: problem.terms.slopes(view(problem.C).dot(x) + problem.d))


class AsLoss:
    """It is kept, since the methods know a loss that they have seen by its identity."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.loss = Soft(np.ones(problem.hinges), problem.d, terms=problem.terms)

    def is_valid_for(self, problem: Problem) -> bool:
        return problem.terms is self.problem.terms and np.array_equal(problem.d, self.problem.d)

    def of(self, problem: Problem) -> Problem:
        return without_hinges(problem)._with(F=problem.C, loss=self.loss)


@dataclass(frozen=True)
class Soft(Loss):
    """w times the terms."""

    terms: HingeTerms = field(kw_only=True)
    name = "soft"

    def take(self, rows: Vector | slice, weight: Vector | float = 1.0) -> Self:
        return replace(super().take(rows, weight), terms=self.terms.take(rows))

    def _asymptotes(self) -> tuple[Vector, Vector]:
        return self.w * self.terms.lo, self.w * self.terms.hi

    def _slopes(self, t: Vector) -> Vector:
        return clip(t / self.terms.softness, self.terms.lo, self.terms.hi)

    def _values(self, t: Vector) -> Vector:
        return self.w * self.terms.minorants(t, self._slopes(t))

    def _derivatives(self, t: Vector) -> tuple[Vector, Vector]:
        slopes = self._slopes(t)
        is_curved = slopes == t / self.terms.softness
        secant = slopes / np.where(is_curved, 1.0, t)
        return self.w * slopes, self.w * np.where(is_curved, 1 / self.terms.softness, SECANT_SHARE * secant)

    def _excess(self, t: Vector, dt: Vector) -> Vector:
        before = self._slopes(t)
        after = self._slopes(t + dt)
        return self.w * (after - before) * (t + dt - self.terms.softness * (after + before) / 2)

    def _prox(self, t: Vector, step: Vector) -> Vector:
        return t - step * self.w * clip(t / (self.terms.softness + step * self.w), self.terms.lo, self.terms.hi)
