"""Targets as numbers, and classes as signs."""

from __future__ import annotations

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Samples
from pmmcli.core.errors import InputError, listing, quoted


def targets(samples: Samples) -> Vector:
    assert samples.y is not None
    if samples.y.dtype.kind == "U":
        cause = f"the target must be numbers, but holds {quoted(samples.y[0])}; choose it with -p target=COLUMN"
        raise InputError(cause)
    return samples.y


def signs(samples: Samples) -> tuple[Vector, Vector]:
    """+1 for the larger of two labels and -1 for the other, and the two labels."""
    assert samples.y is not None
    classes = np.unique(samples.y)
    if len(classes) != 2:
        labels = listing(map(label, classes.tolist()))
        raise InputError(f"the model needs exactly two classes, but the target has {len(classes)}: {labels}")
    return np.where(samples.y == classes[1], 1.0, -1.0), classes


def label(value: float | str) -> str:
    return f"{value:g}" if isinstance(value, float) else quoted(value)


def class_weights(weights: Vector, y: Vector, classes: Vector, balanced: bool) -> Vector:
    totals = np.array([weights[y < 0].sum(), weights[y > 0].sum()])
    if not totals.all():
        empty = label(classes[totals.argmin()].item())
        raise InputError(
            f"the class {empty} has no weight, so there is nothing to tell apart; give some of its samples one"
        )
    return weights / (2 * totals[(y > 0).astype(int)]) if balanced else weights
