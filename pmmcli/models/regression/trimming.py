"""The concave terms that leave the worst samples out of a fit."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pmmcli.core.arrays import Vector, largest_marked
from pmmcli.core.losses import Loss
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem
from pmmcli.linalg.matrix import Matrix, view

TIE_BREAK = 1e-7  # of the mean residual, by which the multipliers order equal residuals


@dataclass(frozen=True)
class LargestResiduals:
    """Minus the sum of the `count` largest |Xw - b|. A majorant has its tangent, with the signs of those as slopes."""

    X: Matrix
    b: Vector
    count: int
    k: int  # the residuals that the convex part sums, above a level that is the last variable

    def slopes(self, x: Vector, v: Vector | None = None) -> Vector:
        residuals = self._residuals(x)
        force = 0 * residuals if v is None else np.subtract(*np.split(v[: 2 * len(self.b)], 2))
        nudged = residuals + TIE_BREAK * abs(residuals).mean() * force
        return np.sign(nudged) * largest_marked(abs(nudged), self.count)

    def majorant(self, convex: Problem, slopes: Vector) -> Problem:
        return convex._with(c=convex.c - np.append(self.X.tdot(slopes), 0), c0=convex.c0 + float(slopes @ self.b))

    def excess(self, x: Vector, slopes: Vector) -> float:
        residuals = self._residuals(x)
        return float(np.sort(abs(residuals))[::-1][: self.count].sum() - slopes @ residuals)

    def admits(self, slopes: Vector) -> bool:
        return slopes.shape == self.b.shape and abs(slopes).max() <= 1 and abs(slopes).sum() <= self.count

    def guesses(self) -> list[Vector]:
        return []

    def completed(self, point: Point) -> Point:
        level = np.sort(abs(self._residuals(point.x)))[-self.k]
        return point._replace(x=np.append(point.x[:-1], level))

    def _residuals(self, x: Vector) -> Vector:
        return self.X.dot(x[:-1]) - self.b


@dataclass(frozen=True)
class LargestSquares:
    """Minus the `count` largest terms of a squared loss. A majorant leaves out the samples whose slope is 1.

    Minimising it is the concentration step of Rousseeuw and Van Driessen.
    """

    F: Matrix
    loss: Loss
    count: int

    @classmethod
    def of(cls, problem: Problem, count: int) -> LargestSquares:
        assert problem.loss
        return cls(view(problem.F), problem.loss, count)

    def slopes(self, x: Vector, v: Vector | None = None) -> Vector:
        return largest_marked(self._squares(x), self.count)

    def majorant(self, convex: Problem, slopes: Vector) -> Problem:
        return convex._with(loss=replace(self.loss, w=self.loss.w * (1 - slopes)))

    def excess(self, x: Vector, slopes: Vector) -> float:
        return float((self.slopes(x) - slopes) @ self._squares(x))

    def admits(self, slopes: Vector) -> bool:
        return (
            slopes.shape == self.loss.w.shape and 0 <= slopes.min() <= slopes.max() <= 1 and slopes.sum() <= self.count
        )

    def guesses(self) -> list[Vector]:
        """No sample is left out; those with far targets are; and those with far features, which would pull a fit."""
        samples, features = self.F.shape
        means = self.F.tdot(np.full(samples, 1 / samples))
        variances = self.F.gram_diagonals(np.full(samples, 1 / samples), means)[1] - means**2
        precisions = np.divide(1, variances, out=np.zeros(features), where=variances > TIE_BREAK * means**2)
        distances = self.F.gram_diagonals(self.loss.w, precisions)[0] - 2 * self.F.dot(precisions * means)
        targets = abs(self.loss.offset - np.median(self.loss.offset))
        return [np.zeros(samples), largest_marked(targets, self.count), largest_marked(distances, self.count)]

    def completed(self, point: Point) -> Point:
        return point

    def _squares(self, x: Vector) -> Vector:
        return self.loss.w * (self.F.dot(x) + self.loss.offset) ** 2 / 2
