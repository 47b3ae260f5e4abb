"""The parameters that regressions and classifiers share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from pmmcli.core.data import Groups, Labelled, Text
from pmmcli.core.options import CONDITIONS, FLAG, LABELS, NON_NEGATIVE, NUMBERS, choice, integer, option
from pmmcli.models.regression.monomials import MAX_DEGREE


@dataclass(frozen=True)
class DesignParameters:
    intercept: bool = option(True, FLAG, "Fit an intercept, which is never penalised.")
    degree: int = option(1, integer(1, MAX_DEGREE), "Above 1, X becomes all its monomials up to this degree.")
    standardize: bool = option(False, FLAG, "Penalise the coefficients of columns scaled to unit variance.")
    tv: float = option(0.0, NON_NEGATIVE, "Weight of the differences of consecutive features, or of a mask's voxels.")
    group_l2: float = option(0.0, NON_NEGATIVE, "Weight of the sum of sqrt(size) ||coef of the group||: a group lasso.")
    feature_groups: Groups | str | None = option(
        None, LABELS, "The group of each feature: a list, or a table of names. Default: each category is one."
    )
    penalty_factors: float | Labelled = option(
        1.0, NUMBERS, "Multiply the penalties of each feature: a list or a file."
    )
    coef_lower: float | Labelled = option(-np.inf, NUMBERS, "Least coefficient: a number, a list or a file.")
    coef_upper: float | Labelled = option(np.inf, NUMBERS, "Greatest coefficient.")
    constraints: Text | None = option(
        None, CONDITIONS, "Linear conditions by name, as 'a + b = 1; c <= 2*d', or a file."
    )

    basis: str = option(
        "auto", choice("auto", "given", "unscaled"), "Auto solves nearly collinear columns in a better basis."
    )

    @property
    def penalties(self) -> tuple[float, float] | None:
        """l1 and l2, as they weigh against a mean loss. None keeps the given basis."""
        return 0.0, 0.0

    @property
    def treats_columns_alike(self) -> bool:
        """Whether nothing refers to a column by its name or its place, and an empty column gets a zero."""
        lower = self.coef_lower
        upper = self.coef_upper
        if isinstance(lower, Labelled) or isinstance(upper, Labelled) or isinstance(self.penalty_factors, Labelled):
            return False
        return lower <= 0 <= upper and not (self.tv or self.group_l2 or self.constraints)

    def resized(self, samples: int, other: int) -> Self:
        """The same model for another number of samples. Means need no change."""
        return self


@dataclass(frozen=True)
class LinearParameters(DesignParameters):
    l1: float = option(0.0, NON_NEGATIVE, "Weight of ||coef||_1.")
    l2: float = option(0.0, NON_NEGATIVE, "Weight of ||coef||^2 / 2.")

    @property
    def penalties(self) -> tuple[float, float]:
        return self.l1, self.l2


@dataclass(frozen=True)
class ClassifierParameters(LinearParameters):
    class_weight: str = option("none", choice("none", "balanced"), "Balanced gives both classes the same total weight.")
