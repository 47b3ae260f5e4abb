"""The rows that keep a loss in its domain, where no barrier does: a Poisson mean whose count is 0 must not be negative.

They follow the problem's own rows during a solve. Their multipliers are returned as the certificate `domain`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.losses import Loss
from pmmcli.core.point import Point
from pmmcli.core.problem import Problem, with_rows
from pmmcli.linalg.matrix import view


class Domain:
    """`problem` is the given one, with those of the rows that its bounds do not imply."""

    def __init__(self, problem: Problem) -> None:
        self.own_rows = problem.m
        self.problem = problem
        if problem.loss and not problem.loss.is_finite and len(rows := _needed(problem, problem.loss)):
            names = [*map(problem.origin.row, range(problem.m)), *(f"mean{i} >= 0" for i in rows)]
            means = view(problem.F).take_rows(rows).sparse().to_scipy()
            self.problem = with_rows(problem, means, problem.loss.domain[rows], np.inf, names)

    def extend(self, point: Point, certificate: dict[str, Any] | None = None) -> Point:
        return point._replace(y=self.extended(point.y, (certificate or {}).get("domain")))

    def extended(self, y: Vector, multipliers: Any) -> Vector:
        """y with those of the added rows, which are zero if they are not known."""
        added = self.problem.m - self.own_rows
        return np.append(y, multipliers if np.shape(multipliers) == (added,) else np.zeros(added)) if added else y

    def split(self, point: Point, certificate: dict[str, Any]) -> tuple[Point, dict[str, Any]]:
        m = self.own_rows
        if m == self.problem.m:
            return point, certificate
        if "y" in certificate:
            certificate = certificate | {"y": certificate["y"][:m], "domain": certificate["y"][m:]}
        return point._replace(y=point.y[:m]), {"domain": point.y[m:]} | certificate


def _needed(problem: Problem, loss: Loss) -> Vector:
    """The rows of F that can fall below their least value within the bounds."""
    F = view(problem.F)
    least = loss.domain
    rows = np.flatnonzero(loss.w == 0)
    if F.matrix_free:  # a convolution, whose entries are not negative
        return rows if problem.lb.min() < 0 else rows[least[rows] > 0]
    M = F.take_rows(rows).sparse().to_scipy()
    lowest = M.maximum(0) @ problem.lb + M.minimum(0) @ problem.ub
    return rows[~(lowest >= least[rows])]
