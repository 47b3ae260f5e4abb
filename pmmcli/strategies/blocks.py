"""A problem that is several independent ones side by side, as the fits of several classes are."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.settings import Settings
from pmmcli.core.terms import HingeTerms
from pmmcli.linalg.matrix import view
from pmmcli.linalg.operators import BlockDiagonal, diagonal
from pmmcli.methods.algorithm import Algorithm, Estimate, Part, Progress, Step, Unsupported
from pmmcli.methods.profile import Profile
from pmmcli.optimality.judge import Candidate
from pmmcli.optimality.residuals import Residuals

if TYPE_CHECKING:
    from pmmcli.solver.run import Run


VECTORS = {"n": ("c", "D", "lb", "ub"), "m": ("row_lower", "row_upper"), "hinges": ("d",)}  # by their lengths


@dataclass(frozen=True)
class Independent:
    """Declares that the matrices are block diagonal, with those of these problems for their blocks."""

    parts: tuple[Problem, ...]

    def whole(self) -> Problem:
        """With the hooks and the names of the first block. Samples of one shape stay where they are."""
        parts = self.parts
        first = parts[0]
        losses = [part.loss for part in parts if part.loss]
        blocks = {name: [view(getattr(part, name)) for part in parts] for name in "QACF"}
        are_samples = {name: name in "CF" and blocks[name][0].shape[0] for name in blocks}
        return first._with(
            c0=sum(part.c0 for part in parts),
            **{name: BlockDiagonal(M) if are_samples[name] else diagonal(M).to_scipy() for name, M in blocks.items()},
            **{name: np.concatenate([getattr(part, name) for part in parts]) for name in chain(*VECTORS.values())},
            terms=HingeTerms.joined([part.terms for part in parts]),
            loss=first.loss
            and replace(first.loss, w=np.hstack([f.w for f in losses]), offset=np.hstack([f.offset for f in losses])),
            structure=replace(first.structure, declarations=(self,)),
            l1_rates={name: np.concatenate([part.l1_rates[name] for part in parts]) for name in first.l1_rates},
        )

    def block(self, whole: Problem, k: int) -> Problem:
        """With the vectors of the whole, which may have been updated."""
        part = self.parts[k]
        vectors = {name: self.split(getattr(whole, name), size)[k] for size in VECTORS for name in VECTORS[size]}
        structure = replace(whole.structure, declarations=part.structure.declarations)
        c0 = part.c0 + (whole.c0 - sum(other.c0 for other in self.parts)) / len(self.parts)
        return part._with(c0=c0, structure=structure, **vectors)

    def split(self, vector: Vector, size: str) -> list[Vector]:
        """Into views, each as long as this attribute of its block."""
        return np.split(vector, np.cumsum([getattr(part, size) for part in self.parts[:-1]]))


class Blocks(Algorithm):
    """Each block is solved by itself, and the whole is judged. What that leaves open, a solve of the whole settles."""

    name = "blocks"
    is_strategy = True
    takes_groups = True

    def estimate(self, profile: Profile, settings: Settings) -> Estimate | Unsupported:
        if not (blocks := profile.structure.declared(Independent)):
            return Unsupported("the problem is not made of independent parts")
        if settings.follows_paper:
            return Unsupported("a paper's measures are those of the whole")
        first = blocks.block(profile.problem, 0)
        alike = sum(part.n == first.n for part in blocks.parts)
        part = Part(Profile.of(first, first.origin_point() if profile.is_warm else None), alike)
        return Estimate(math.nan, "the problem is made of independent parts", (part,))

    def points(self, run: Run) -> Iterator[Step]:
        blocks = run.problem.structure.declared(Independent)
        assert blocks
        count = len(blocks.parts)
        point = [vector.copy() for vector in run.test.admissible(run.start)]
        vectors = [blocks.split(vector, size) for vector, size in zip(point, VECTORS)]

        def residuals(is_polished: bool = False) -> Residuals:
            x, y, v = (vector.copy() for vector in point)
            return run.test.measured(x, y, v, is_polished)

        yield Progress(math.nan, {}, residuals)
        polished = True
        for k in range(count):
            x, y, v = (vector[k] for vector in vectors)
            monitor = run.monitor.auxiliary(tol=run.settings.tol / count)
            outcome = run.solve(blocks.block(run.problem, k), run.start and Point(x, y, v, 0 * x), monitor)
            for vector, part in zip(vectors, outcome.residuals.point):
                vector[k][:] = part
            polished &= outcome.polished
        yield Candidate(residuals(polished), polished)
