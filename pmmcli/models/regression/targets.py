"""Targets as numbers, and classes as signs."""

from __future__ import annotations

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Samples
from pmmcli.core.errors import InputError, listing, quoted

FEW_CLASSES = 10
MOST_CLASSES = 200


def targets(samples: Samples) -> Vector:
    assert samples.y is not None
    if samples.y.dtype.kind == "U":
        cause = f"the target must be numbers, but holds {quoted(samples.y[0])}; choose it with -p target=COLUMN"
        raise InputError(cause)
    return samples.y


def classes_of(samples: Samples) -> Vector:
    """The labels, in sorted order. Many labels, or several with decimals, are the values of a regression."""
    assert samples.y is not None
    classes = np.unique(samples.y)
    has_decimals = classes.dtype.kind == "f" and (classes % 1).any()
    seldom_recur = len(classes) > max(FEW_CLASSES, min(MOST_CLASSES, len(samples.y) / 2))
    if len(classes) < 2 or (seldom_recur and not samples.has_classes) or (len(classes) > 2 and has_decimals):
        cause = f"the model needs two classes or a few more, but the target has {len(classes)}"
        remedy = "choose it with -p target=COLUMN" + ", or use a regression" * (len(classes) > 2)
        raise InputError(f"{cause}: {listing(map(label, classes.tolist()))}; {remedy}")
    return classes


def as_written(value: float | str) -> float | str:
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def label(value: float | str) -> str:
    return quoted(value) if isinstance(value, str) else f"{value:g}"


def class_weights(weights: Vector, y: Vector, samples: Samples, balanced: bool) -> Vector:
    """`y` has +1 for one class, and -1 for the rest."""
    totals = np.array([weights[y < 0].sum(), weights[y > 0].sum()])
    if not totals.all():
        assert samples.y is not None
        empty = label(samples.y[weights == 0][y[weights == 0] == (1 if totals[0] else -1)][0].item())
        raise InputError(
            f"the class {empty} has no weight, so there is nothing to tell apart; give some of its samples one"
        )
    return weights / (2 * totals[(y > 0).astype(int)]) if balanced else weights
