"""The weights of a portfolio in terms of its variables.

A limit on ||w - centre||_1 is linear in the pieces of w between its kinks, such as what is bought and what is sold.
Each piece is a variable with bounds, so the limit is one row. Filling the pieces out of order only overstates the norm.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector, clip
from pmmcli.models.affine import Affine, Variables
from pmmcli.models.builder import Builder


class Weights(NamedTuple):
    """w = anchor + the sum of signs * x over each asset's variables. Variable k starts where w is `starts[k]`."""

    variables: Variables
    anchor: Vector
    assets: Vector
    signs: Vector
    starts: Vector
    lb: Vector
    ub: Vector

    @classmethod
    def around(cls, builder: Builder, names: list[str], lower: Vector, upper: Vector, anchor: Vector) -> Weights:
        """One variable for each asset: its weight less the anchor."""
        names = [f"trade_{name}" for name in names] if anchor.any() else names
        bounds = lower - anchor, upper - anchor
        return cls(
            builder.variables(names, *bounds), anchor, np.arange(len(names)), np.ones(len(names)), anchor, *bounds
        )

    @classmethod
    def in_pieces(
        cls, builder: Builder, names: list[str], lower: Vector, upper: Vector, kinks: list[Vector]
    ) -> Weights:
        """One piece below the first kink, one between the kinks, and one above."""
        first, last = (clip(extreme(kinks, axis=0), lower, upper) for extreme in (np.min, np.max))
        lengths = np.array([first - lower, last - first, upper - last])
        lengths[0] = np.minimum(lengths[0], upper - lower)  # crossed limits stay crossed
        is_kept = lengths != 0
        is_kept[1] |= not is_kept.any()  # a problem needs variables, even if the limits pin them all
        kinds, assets = np.nonzero(is_kept)
        labels = [f"{('below', 'between', 'above')[kind]}_{names[j]}" for kind, j in zip(kinds, assets)]
        ub = lengths[kinds, assets]
        starts = np.where(kinds == 2, last[assets], first[assets])
        return cls(
            builder.variables(labels, 0.0, ub), first, assets, np.where(kinds, 1.0, -1.0), starts, 0 * starts, ub
        )

    @property
    def are_variables(self) -> bool:
        return not (self.anchor.any() or (self.signs < 0).any()) and np.array_equal(
            self.assets, range(len(self.anchor))
        )

    def times(self, M: Any) -> Affine:
        """M w."""
        if self.are_variables:
            return self.variables.times(M)
        columns = M[:, self.assets] @ sp.diags_array(self.signs) if sp.issparse(M) else M[:, self.assets] * self.signs
        return self.variables.times(columns) + M @ self.anchor

    def distance(self, centre: Vector, factors: Vector) -> Affine:
        """The sum of factors |w - centre|, for pieces that have a kink there."""
        own = centre[self.assets]
        leaves = np.where(self.signs > 0, self.starts >= own, self.starts <= own)
        slopes = np.where(leaves, 1.0, -1.0) * factors[self.assets]
        return self.variables.times(slopes[None]) + factors @ abs(self.anchor - centre)

    def at(self, x: Vector) -> Vector:
        return self.anchor + np.bincount(self.assets, self.signs * x[self.variables.span], len(self.anchor))

    def variables_for(self, weights: Vector) -> Vector:
        return clip(self.signs * (weights[self.assets] - self.starts), self.lb, self.ub)
