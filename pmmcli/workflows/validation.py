"""The folds of cross-validation, and the measures of [IPM] across them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Samples
from pmmcli.core.errors import InputError
from pmmcli.core.result import Result
from pmmcli.core.status import SOLVED
from pmmcli.models.regression.targets import MOST_CLASSES, label
from pmmcli.workflows.loading import Recipe
from pmmcli.workflows.predict import Fit

NEGLIGIBLE = 1e-4  # the share of ||coef||_1 that the smallest coefficients make up, which count as zero
TIE_BREAK = 1e-6  # towards the emptiest fold


class HeldOut(NamedTuple):
    scores: dict[str, float]
    support: Vector
    width: int


def held_out(recipe: Recipe, arguments: Any, result: Result, test: Samples) -> HeldOut | None:
    """None if the fit is not solved."""
    if result.status not in SOLVED:
        return None
    fit = Fit(recipe.declaration, arguments, result.model)
    coef = result.model["coef"]
    return HeldOut(fit.scores(test, fit.values(test.X, test.offset)), support(coef.ravel()), coef.size)


def splits(recipe: Recipe, samples: Samples, count: int, seed: int) -> list[tuple[Samples, Samples]]:
    return [(samples.take(train), samples.take(test)) for train, test in split_rows(recipe, samples, count, seed)]


def split_rows(recipe: Recipe, samples: Samples, count: int, seed: int) -> list[tuple[Vector, Vector]]:
    """For each fold: the samples on which it is fitted, and its own."""
    assert samples.y is not None and recipe.declaration.predictor
    if recipe.options.has_ordered_folds:
        rows = _in_time(samples, count)
    else:
        fold = folds(samples, count, seed) if samples.folds is None else _given(samples.folds, count)
        rows = [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(count)]
    for train, _ in rows if recipe.declaration.predictor.classifies else ():
        if len(absent := np.setdiff1d(samples.y, samples.y[train])):
            cause = f"a fold would be fitted without the class {label(absent[0].item())}, as it has too few samples"
            raise InputError(f"{cause}; merge it with another, or leave it out")
    return rows


def _in_time(samples: Samples, count: int) -> list[tuple[Vector, Vector]]:
    """As scikit-learn's TimeSeriesSplit: blocks of one size at the end, each fitted on all that comes before it."""
    total = samples.X.shape[0]
    order = np.arange(total) if samples.folds is None else np.argsort(samples.folds, kind="stable")
    if not (size := total // (count + 1)):
        raise InputError(f"--cv {count} in order needs {count + 1} samples, but there are {total}")
    return [(order[:first], order[first : first + size]) for first in range(total - count * size, total, size)]


def _given(labels: Vector, count: int) -> Vector:
    names, fold = np.unique(labels, return_inverse=True)
    if len(names) != count:
        raise InputError(f"the samples have {len(names)} folds, but --cv is {count}; give --cv {len(names)}")
    return fold


def folds(samples: Samples, count: int, seed: int) -> Vector:
    """The fold of each sample. A group stays together, and classes are spread as evenly as the groups allow."""
    assert samples.y is not None
    size = len(samples.y)
    groups = np.arange(size) if samples.groups is None else np.unique(samples.groups, return_inverse=True)[1]
    labels, classes = np.unique(samples.y, return_inverse=True)
    are_classes = len(labels) == 2 or (len(labels) <= MOST_CLASSES and np.bincount(classes).min() >= 2)
    classes = classes if are_classes else np.zeros(size, int)
    members = np.zeros((groups.max() + 1, classes.max() + 1))
    np.add.at(members, (groups, classes), 1)
    if count > len(members):
        units = "samples" if samples.groups is None else "groups"
        raise InputError(f"--cv {count} needs as many {units}, but there are {len(members)}")
    if len(labels) == 2 and np.count_nonzero(members, axis=0).min() < 2:
        raise InputError("one class has a single sample or group, so a fold would have to be fitted without it")
    order = np.random.default_rng(seed).permutation(len(members))
    fold = np.empty(len(members), int)
    if samples.groups is None:
        fold[order[np.argsort(classes[order], kind="stable")]] = np.arange(size) % count
        return fold
    shares = members / np.maximum(members.sum(axis=0), 1)
    loads = np.zeros((count, members.shape[1]))
    for group in order[np.argsort(-members[order].sum(axis=1), kind="stable")]:
        # The largest groups first, each where its classes lack
        fold[group] = np.argmin(loads @ (shares[group] + TIE_BREAK))
        loads[fold[group]] += shares[group]
    return fold[groups]


def support(coef: Vector) -> Vector:
    """The features that remain when the negligible ones are set to zero."""
    used = np.flatnonzero(coef != 0)
    order = used[np.argsort(abs(coef[used]), kind="stable")]
    sizes = abs(coef[order])
    return order[np.cumsum(sizes) > NEGLIGIBLE * sizes.sum()]


def across_folds(folds: Sequence[HeldOut]) -> dict[str, float]:
    """Means and standard deviations. The overlap of two supports is corrected for what chance would give."""
    scores, supports, (width, *_) = zip(*folds)
    measures = {name: [score[name] for score in scores] for name in scores[0] if all(name in score for score in scores)}
    measures["density"] = [len(features) / width for features in supports]
    measures["overlap"] = [
        (len(a & b) - len(a) * len(b) / width) / max(len(a), len(b), 1)
        for a, b in combinations([set(features.tolist()) for features in supports], 2)
    ]
    means = {name: sum(values) / len(values) for name, values in measures.items()}
    deviations = {
        f"{name}_std": math.dist(values, [means[name]] * len(values)) / math.sqrt(len(values))
        for name, values in measures.items()
    }
    return means | {"folds": len(folds)} | deviations
