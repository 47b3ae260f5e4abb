"""A standard form with a sum of the largest residuals, in the symbols of [RISK]:

    minimise  ||z||_(k) + ||Dx||_1 + c'x    subject to  Ax - z = b,   lb <= x <= ub.

A constraint is one more sample, whose z has limits in place of a cost.
"""

from __future__ import annotations

import copy

import numpy as np

from pmmcli.core.arrays import Vector, clip
from pmmcli.core.terms import limit_slopes
from pmmcli.linalg.matrix import Dense, Matrix, Sparse
from pmmcli.linalg.operators import Mirrored, blocks_of, stack
from pmmcli.presolve.standard_form import Iterate, StandardForm


def _mirrored(form: StandardForm) -> Mirrored:
    return next(block for block in blocks_of(form.R) if isinstance(block, Mirrored))


class Regression:
    """x keeps the scale of the standard form."""

    def __init__(self, form: StandardForm) -> None:
        R = _mirrored(form)
        self.samples = R.N
        self._width = form.hinge_terms.width
        self._level_unit = R.c[-1] * R.r[0]
        cost = self._width[0]
        self.k = form.c[-1] / (cost * self._level_unit)
        self.c = form.c[:-1] / cost
        self.D = form.D[:-1] / cost
        self.lb = form.lb[:-1]
        self.ub = form.ub[:-1]
        # The multiplier of a constraint balances k samples, and is scaled towards theirs, which lie in [-1, 1].
        weight = np.sqrt(self.k)
        self._constraint_unit = cost * weight
        self.lower = weight * form.lower
        self.upper = weight * form.upper
        self.b = np.append(form.kink[: R.N] * R.r[0] / R.r[: R.N], np.zeros(form.constraints))
        self.AT = R.X.transposed().scaled(R.c[:-1], np.full(R.N, R.r[0]))
        if form.constraints:
            G = form.R.take(np.arange(form.constraints), np.arange(form.n - 1))
            self.AT = _beside(self.AT, G.scaled(np.full(form.constraints, weight), np.ones(form.n - 1)))

    @property
    def relative_penalty(self) -> float:
        """lambda / ||A'b||_inf, over the features that have a weight."""
        weighted = self.D > 0
        return 1 / (abs(self.AT.dot(self.b))[weighted] / self.D[weighted]).max(initial=0) if weighted.any() else 0.0

    def on_columns(self, columns: Vector) -> Regression:
        """With all other features at zero."""
        part = copy.copy(self)
        part.AT = self.AT.take_rows(columns)
        part.c, part.D, part.lb, part.ub = (vector[columns] for vector in (self.c, self.D, self.lb, self.ub))
        return part

    def unpack(self, start: Iterate | None) -> tuple[Vector, Vector, Vector]:
        """u, x and z."""
        if start is None:
            return np.zeros(len(self.b)), np.zeros(len(self.c)), np.zeros(len(self.b))
        constraints, hinges = np.split(start.y, [len(self.lower)])
        upper, lower = np.split(hinges / self._width, 2)
        u = np.append(upper - lower, constraints / self._constraint_unit)
        return u, start.x[:-1], self.AT.tdot(start.x[:-1]) - self.b

    def pack(self, u: Vector, x: Vector, level: float) -> tuple[Vector, Vector]:
        """The x and y of the standard form. u itself is handed on: its projection would differ enough to spoil A'u."""
        samples, constraints = np.split(u, [self.samples])
        box = limit_slopes(self.lower, self.upper)
        hinges = self._width * np.maximum(np.concatenate([samples, -samples]), 0)
        y = np.append(self._constraint_unit * clip(constraints, *box), hinges)
        return np.append(x, level / self._level_unit), y


def _beside(AT: Matrix, G: Matrix) -> Matrix:
    """[A' G']."""
    if isinstance(AT, Sparse):
        return stack([AT.T, G]).transposed()
    return Dense(np.hstack([AT.dense(), G.dense().T]))
