"""Standard errors and intervals of a fit's coefficients, from refits on resampled rows."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Samples
from pmmcli.core.errors import InputError, listing
from pmmcli.core.result import Result
from pmmcli.core.settings import Settings
from pmmcli.core.status import SOLVED
from pmmcli.linalg import machine
from pmmcli.linalg.matrix import view
from pmmcli.models.regression.reweighting import SampleTerms
from pmmcli.solver.warm_start import variables_from
from pmmcli.workflows import answers
from pmmcli.workflows.loading import Recipe
from pmmcli.workflows.sequence import Repeater

log = logging.getLogger(__name__)
PERCENTILES = (2.5, 97.5)
REBUILT_FROM = 4 * 10**5  # entries of the hinges, from which leaving out the undrawn rows repays building anew
RARE = 200  # samples; a level with more is in every resample, even of groups


class Bootstrap:
    def __init__(self, recipe: Recipe, settings: Settings, count: int, seed: int) -> None:
        if not recipe.declaration.predictor:
            raise InputError("--bootstrap needs a model that predicts targets from samples")
        self.count = count
        self.seed = seed
        self.interrupted = False
        self.is_incomplete = False  # whether a signal has cost some resamples
        self._repeater = Repeater(settings)

    def interrupt(self) -> None:
        self.interrupted = True
        self._repeater.interrupt()

    def add_bands(self, result: Result, recipe: Recipe, samples: Samples, report: Callable[[int], None]) -> None:
        """Puts `std_error`, `lower`, `upper` and `p_value` among the result's outputs, from the refits that succeed."""
        if result.status not in SOLVED:
            return
        if result.model["coef"].size > answers.MOST_ZEROS:
            raise InputError(f"--bootstrap takes up to {answers.MOST_ZEROS} coefficients")
        random = np.random.default_rng(self.seed)
        names, estimates = answers.entries(result)
        refit = self._refit(recipe, samples, result)
        groups = (
            np.arange(samples.X.shape[0])
            if samples.groups is None
            else np.unique(samples.groups, return_inverse=True)[1]
        )
        units = int(groups.max()) + 1
        rare = _rare_columns(samples, result)
        draws = []
        with machine.using(1):  # BLAS is told its threads once, and not for each refit
            for tried in range(1, self.count + 1):
                if self.interrupted:
                    break
                drawn = random.integers(units, size=units)
                counts = np.bincount(drawn, minlength=units)[groups]  # groups are drawn whole
                if len(values := refit(counts)) == len(estimates):
                    for place, rows in rare.items():
                        values[place] = values[place] if counts[rows].any() else np.nan
                    draws.append(values)
                report(tried)
        self.is_incomplete |= self.interrupted
        if len(draws) < self.count:
            log.warning(
                "only %d of the %d resamples gave a fit, and the intervals rest on those", len(draws), self.count
            )
        if len(draws) > 1:
            result.model |= _bands(np.array(draws), estimates, names) | {"resamples": len(draws)}

    def _refit(self, recipe: Recipe, samples: Samples, whole: Result) -> Callable[[Vector], Vector]:
        """From the count of each sample to the answer: none if the resample lacks a class, or is separable."""
        arguments = recipe.arguments()
        prepared = recipe.build(samples, None, arguments)
        is_small = prepared.hinges * prepared.n <= REBUILT_FROM and not prepared.concave
        terms = prepared.structure.declared(SampleTerms) if is_small else None
        prepared.structure = replace(prepared.structure, declarations=())
        classes = (
            np.unique(samples.y, return_inverse=True)[1] if "classes" in whole.model and samples.y is not None else None
        )

        def refit(counts: Vector) -> Vector:
            if classes is not None and not np.bincount(classes, counts).all():
                return np.zeros(0)
            try:
                if terms:
                    problem = terms.repeated(prepared, counts)
                else:
                    problem = recipe.build(_repeated(samples, counts, recipe), None, arguments)
                    x = variables_from(problem, whole)
                found = self._repeater.minimiser(problem, whole.point if terms else x if len(x) == problem.n else None)
            except InputError:
                return np.zeros(0)
            if found is None:
                return np.zeros(0)
            outputs = problem.hooks.outputs(found)
            return np.concatenate([outputs["intercept"], outputs["coef"]], axis=None)

        return refit


def _repeated(samples: Samples, counts: Vector, recipe: Recipe) -> Samples:
    """A row that is drawn twice gets twice the weight, where the model has weights."""
    assert recipe.declaration.predictor
    if not recipe.declaration.predictor.takes_weights:
        return samples.take(np.repeat(np.arange(len(counts)), counts))
    weights = counts * (1.0 if samples.weights is None else samples.weights)
    return replace(samples, weights=weights).take(np.flatnonzero(counts))


def _rare_columns(samples: Samples, result: Result) -> dict[int, Vector]:
    """By their place in the answer, the indicators of levels that a resample may lack, with their samples."""
    if not (samples.roles and samples.names and result.model["coef"].shape == (samples.X.shape[1],)):
        return {}
    X = view(samples.X)
    indicators = [j for j, name in enumerate(samples.names) if "=" in name]
    columns = X.take_columns(np.array(indicators, int)).sparse().to_scipy().tocsc()
    rows = np.split(columns.indices, columns.indptr[1:-1])
    return {1 + j: own for j, own in zip(indicators, rows) if len(own) <= RARE}


def _bands(draws: np.ndarray, estimates: Vector, names: list[str]) -> dict[str, Vector]:
    lacking = np.isnan(draws).sum(axis=0)
    if lacking.any():
        levels = listing((f"{lacking[j]} lack {names[j]}" for j in np.flatnonzero(lacking)), 4)
        log.warning("of %d resamples, %s; the interval of such a rare level is too narrow to trust", len(draws), levels)
    with warnings.catch_warnings(action="ignore"):
        errors = np.nanstd(draws, axis=0, ddof=1)
        p_values = np.array([math.erfc(score / math.sqrt(2)) for score in abs(estimates) / errors])
        return dict(zip(answers.BANDS, (errors, *np.nanpercentile(draws, PERCENTILES, axis=0), p_values)))
