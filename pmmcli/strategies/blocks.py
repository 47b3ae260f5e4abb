"""A problem that is several independent ones side by side, as the fits of several classes are."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.core.settings import Settings
from pmmcli.linalg.matrix import view
from pmmcli.linalg.operators import BlockDiagonal
from pmmcli.methods.algorithm import Algorithm, Estimate, Part, Progress, Step, Unsupported
from pmmcli.methods.profile import Profile
from pmmcli.optimality.judge import Candidate
from pmmcli.optimality.residuals import Residuals

if TYPE_CHECKING:
    from pmmcli.solver.run import Run


@dataclass(frozen=True)
class Independent:
    """Declares that the matrices are block diagonal, with those of these problems for their blocks."""

    parts: tuple[Problem, ...]

    def __post_init__(self) -> None:
        if len({(part.n, part.m, part.hinges, part.F.shape) for part in self.parts}) != 1:
            raise ValueError("the blocks must have one shape")

    def matrices(self) -> dict[str, object]:
        """Those of the whole problem. The samples stay where they are."""
        blocks = {name: BlockDiagonal([view(getattr(part, name)) for part in self.parts]) for name in "QACF"}
        return {name: M if name in "CF" and M.shape[0] else M.sparse().to_scipy() for name, M in blocks.items()}

    def block(self, whole: Problem, k: int) -> Problem:
        """With the vectors of the whole, which may have been updated."""
        count = len(self.parts)
        names = ("c", "d", "D", "lb", "ub", "row_lower", "row_upper")
        vectors = {name: getattr(whole, name).reshape(count, -1)[k] for name in names}
        structure = replace(whole.structure, declarations=())
        return self.parts[k]._with(c0=whole.c0 / count, structure=structure, **vectors)


class Blocks(Algorithm):
    """Each block is solved by itself, and the whole is judged. What that leaves open, a solve of the whole settles."""

    name = "blocks"
    is_strategy = True
    takes_groups = True

    def estimate(self, profile: Profile, settings: Settings) -> Estimate | Unsupported:
        if not (blocks := profile.structure.declared(Independent)):
            return Unsupported("the problem is not made of independent parts")
        first = blocks.block(profile.problem, 0)
        part = Part(Profile.of(first, first.origin_point() if profile.is_warm else None), len(blocks.parts))
        return Estimate(math.nan, "the problem is made of independent parts", (part,))

    def points(self, run: Run) -> Iterator[Step]:
        blocks = run.problem.structure.declared(Independent)
        assert blocks
        count = len(blocks.parts)
        vectors = [np.reshape(vector, (count, -1)).copy() for vector in run.test.admissible(run.start)]

        def whole() -> tuple[Vector, Vector, Vector]:
            x, y, v = (vector.ravel().copy() for vector in vectors)
            return x, y, v

        def residuals() -> Residuals:
            return run.test.residuals(*whole())

        yield Progress(math.nan, {}, residuals)
        polished = True
        for k in range(count):
            x, y, v = (vector[k] for vector in vectors)
            monitor = run.monitor.auxiliary(tol=run.settings.tol / count)
            outcome = run.solve(blocks.block(run.problem, k), run.start and Point(x, y, v, 0 * x), monitor)
            for vector, part in zip(vectors, outcome.residuals.point):
                vector[k] = part
            polished &= outcome.polished
        found = run.test.on_active_set(*whole()) if polished else residuals()
        yield Candidate(found, polished)
