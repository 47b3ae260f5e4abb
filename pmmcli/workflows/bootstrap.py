"""Standard errors and intervals of a fit's coefficients, from refits on resampled rows."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Samples
from pmmcli.core.errors import InputError
from pmmcli.core.result import Result
from pmmcli.core.settings import Settings
from pmmcli.core.status import SOLVED
from pmmcli.solver.warm_start import variables_from
from pmmcli.workflows import answers
from pmmcli.workflows.loading import Recipe
from pmmcli.workflows.sequence import Refitter

log = logging.getLogger(__name__)
PERCENTILES = (2.5, 97.5)


class Bootstrap:
    def __init__(self, recipe: Recipe, settings: Settings, count: int, seed: int) -> None:
        if not recipe.declaration.predictor:
            raise InputError("--bootstrap needs a model that predicts targets from samples")
        self.count = count
        self.seed = seed
        self.interrupted = False
        self.is_incomplete = False  # whether a signal has cost some resamples
        self._refitter = Refitter(settings, warm=False)

    def interrupt(self) -> None:
        self.interrupted = True
        self._refitter.interrupt()

    def add_bands(self, result: Result, recipe: Recipe, samples: Samples, report: Callable[[int], None]) -> None:
        """Puts `std_error`, `lower` and `upper` among the result's outputs, from the refits that succeed."""
        if result.status not in SOLVED:
            return
        if result.model["coef"].size > answers.MOST_ZEROS:
            raise InputError(f"--bootstrap takes up to {answers.MOST_ZEROS} coefficients")
        random = np.random.default_rng(self.seed)
        arguments = recipe.arguments()
        size = len(answers.entries(result)[1])
        draws = []
        tried = 0
        while tried < self.count and not self.interrupted:
            values = self._refit(recipe, arguments, _resampled(samples, random, recipe), result)
            draws += [values] if len(values) == size else []
            tried += 1
            report(tried)
        self.is_incomplete |= self.interrupted
        if len(draws) < self.count:
            log.warning(
                "only %d of the %d resamples gave a fit, and the intervals rest on those", len(draws), self.count
            )
        if len(draws) > 1:
            bands = np.std(draws, axis=0, ddof=1), *np.percentile(draws, PERCENTILES, axis=0)
            result.model |= dict(zip(answers.BANDS, bands)) | {"resamples": len(draws)}

    def _refit(self, recipe: Recipe, arguments: Any, samples: Samples, whole: Result) -> Vector:
        """Nothing if the resample lacks a class, or is separable."""
        try:
            problem = recipe.build(samples, None, arguments)
            x = variables_from(problem, whole)
            result = self._refitter.solve(problem, x if len(x) == problem.n else None)
        except InputError:
            return np.zeros(0)
        return answers.entries(result)[1] if result.status in SOLVED else np.zeros(0)


def _resampled(samples: Samples, random: np.random.Generator, recipe: Recipe) -> Samples:
    """Groups are drawn whole. A row that is drawn twice gets twice the weight, where the model has weights."""
    size = samples.X.shape[0]
    groups = np.arange(size) if samples.groups is None else np.unique(samples.groups, return_inverse=True)[1]
    units = groups.max() + 1
    counts = np.bincount(random.integers(units, size=units), minlength=units)[groups]
    assert recipe.declaration.predictor
    if not recipe.declaration.predictor.takes_weights:
        return samples.take(np.repeat(np.arange(size), counts))
    weights = counts * (1.0 if samples.weights is None else samples.weights)
    return replace(samples, weights=weights).take(np.flatnonzero(counts))
