"""Applies a fitted linear model to samples, and scores it where they have targets."""

from __future__ import annotations

import json
import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli import models
from pmmcli.core.arrays import Vector
from pmmcli.core.data import Samples
from pmmcli.core.errors import InputError, blaming, listing, quoted
from pmmcli.core.options import changed, parse, spelled
from pmmcli.core.result import IN_MEMORY, Result
from pmmcli.core.roles import Roles
from pmmcli.core.status import SOLVED
from pmmcli.formats import samples as samples_format
from pmmcli.formats.samples import Fitted, SampleOptions
from pmmcli.formats.solution import Stored
from pmmcli.formats.source import CONTAINERS, Source
from pmmcli.models.model import Model
from pmmcli.models.regression.monomials import monomials
from pmmcli.models.regression.targets import as_written, targets
from pmmcli.workflows.loading import Recipe

log = logging.getLogger(__name__)
CHUNK = 2**24  # entries of the expanded design at a time


def predict(result: Result, data: Any, **options: Any) -> Vector:
    """Applies a fitted regression or classifier.

    Args:
        result: From `solve` or `read_solution`.
        data: A file of samples, a matrix or a DataFrame. Columns are matched by name if both sides have names.
        **options: How a file is read, as for `load`.

    Returns:
        One fitted value, or one class, for each sample. Several `quantiles` give a column each.
    """
    if not isinstance(result, Result):
        raise InputError(f"result must come from pmmcli.solve, but is a {type(result).__name__}")
    fit = Fit.of(result)
    samples = fit.read(Source(data) if isinstance(data, str | os.PathLike) else data, options)
    return fit.predictions(fit.values(samples.X, samples.offset))["prediction"]


@dataclass(frozen=True)
class Fit:
    model: Model
    parameters: Any
    outputs: Mapping[str, Any]
    options: SampleOptions = field(default_factory=SampleOptions)  # how its samples were read
    roles: Roles | None = None

    @classmethod
    def of(cls, result: Result) -> Fit:
        recipe = Recipe(None, result.origin.model, result.origin.params)
        if not (recipe.declaration.predictor and "coef" in result.model):
            fitting = listing(model.name for model in models.every() if model.predictor)
            raise InputError(f"it holds no fitted coefficients; predict takes a solution of {fitting}")
        if result.status not in SOLVED:
            log.warning("the fit ended as %s, so it may be far from the best one", result.status)
        return cls(recipe.declaration, recipe.parameters, result.model, recipe.options, result.origin.roles)

    def read(self, data: Source | Any, overrides: Mapping[str, Any], follow_links: bool = False) -> Samples:
        """With the columns that were fitted: by name where both sides have names, else by position."""
        count = int(self.outputs["feature_count"])
        names = self.outputs.get("features")
        fitted = Fitted(count, names, self.roles)
        file_format = data.format if isinstance(data, Source) else None
        given = self._inherited(file_format) | changed(parse(SampleOptions, overrides, "parameter"))
        options = parse(SampleOptions, given, "parameter")
        with blaming(data.name if file_format else None):
            if file_format:
                samples = samples_format.read(data, options, follow_links, fitted)
            else:
                samples = samples_format.convert(data, options, fitted)
            if names and samples.names and samples.names != names and set(names) <= set(samples.names):
                places = {name: j for j, name in enumerate(samples.names)}
                samples = replace(samples, X=samples.X[:, [places[name] for name in names]])
            if file_format != "libsvm" and samples.X.shape[1] != count:
                raise InputError(f"it has {samples.X.shape[1]} features, but the model was fitted on {count}")
            if self.outputs.get("has_offset") and samples.offset is None:
                raise InputError("the fit has an offset, so these samples need one; give it as offset", key="offset")
        return replace(samples, X=_resized(samples.X, count))

    def _inherited(self, file_format: str | None) -> dict[str, Any]:
        known = self.options
        target = known.target or (None if file_format in CONTAINERS else self.outputs.get("target"))
        inherited = {"index_base": self.outputs.get("index_base"), "target": target}
        if isinstance(known.offset, str) and known.offset != IN_MEMORY and not os.path.isabs(known.offset):
            inherited["offset"] = known.offset
        if file_format and not (self.roles or self.outputs.get("features")):
            # The other columns must then be known, to be left out.
            roles = {name: getattr(known, name) for name in ("weights", "groups", "ignore")}
            columns = {name: value for name, value in roles.items() if isinstance(value, str) and value != IN_MEMORY}
            inherited |= {name: value for name, value in columns.items() if not os.path.isabs(value)}
        return inherited

    def values(self, X: Any, offset: Vector | None = None) -> np.ndarray:
        """X coef + intercept + offset; with several classes or quantiles, one column for each."""
        coef = self.outputs["coef"].T
        degree = self.parameters.degree
        rows = max(1, CHUNK // max(len(coef), 1))
        blocks = [X] if degree == 1 else (X[first : first + rows] for first in range(0, X.shape[0], rows))
        values = np.concatenate([monomials(block, degree) @ coef for block in blocks]) + self.outputs["intercept"]
        return values if offset is None else (values.T + offset).T

    def predictions(self, values: np.ndarray) -> dict[str, Vector]:
        assert self.model.predictor
        if "classes" not in self.outputs:
            return {"prediction": self.model.predictor.mean(values)}
        classes = [*map(as_written, np.asarray(self.outputs["classes"]).tolist())]
        probability = self.model.predictor.probability
        measures = {"score": values} | ({"probability": probability(values)} if probability else {})
        if values.ndim == 1:
            return {"prediction": np.asarray(classes)[(values > 0).astype(int)]} | measures
        if probability:
            measures["probability"] /= measures["probability"].sum(axis=1, keepdims=True)
        columns = {f"{name}:{kind}": M[:, k] for name, M in measures.items() for k, kind in enumerate(classes)}
        return {"prediction": np.asarray(classes)[values.argmax(axis=1)]} | columns

    def columns(self, values: np.ndarray) -> dict[str, Vector]:
        """The predictions, as a table holds them."""
        if "quantiles" not in self.outputs:
            return self.predictions(values)
        return {f"prediction:{level:g}": column for level, column in zip(self.outputs["quantiles"], values.T)}

    def scores(self, samples: Samples, values: np.ndarray) -> dict[str, float]:
        """The model's own mean loss, and the accuracy or the usual errors. Targets of -1 and 1 count as classes too."""
        if samples.y is None:
            return {}
        assert self.model.predictor
        loss = self.model.predictor.loss
        size = len(samples.y)
        weights = np.ones(size) if samples.weights is None or not samples.weights.any() else samples.weights
        weights = weights / weights.sum()
        parameters = self.parameters.resized(self.outputs.get("samples"), size)
        y = self._signs(samples.y) if "classes" in self.outputs else targets(samples)
        if "quantiles" in self.outputs:
            return {"loss": float(loss(y, values, weights, parameters))}
        if values.ndim == 2:
            total = sum(loss(signs, column, weights, parameters) for signs, column in zip(y.T, values.T))
            return {"loss": float(total), "accuracy": float(weights @ (values.argmax(axis=1) == y.argmax(axis=1)))}
        scores = {"loss": loss(y, values, weights, parameters)}
        if (abs(y) == 1).all() and self.model.predictor.mean(values) is values:
            scores["accuracy"] = weights @ ((values > 0) == (y > 0))
        if "classes" not in self.outputs:
            errors = y - self.model.predictor.mean(values)
            scores |= {"rmse": np.sqrt(weights @ errors**2), "mae": weights @ abs(errors)}
        return {name: float(score) for name, score in scores.items()}

    def _signs(self, labels: Vector) -> np.ndarray:
        classes = list(self.outputs["classes"])
        if strange := [label for label in np.unique(labels).tolist() if label not in classes]:
            raise InputError(f"the label {quoted(strange[0])} is not one of the model's classes, {listing(classes)}")
        return np.where(labels == classes[1] if len(classes) == 2 else labels[:, None] == classes, 1.0, -1.0)


def fits_along(stored: Stored, wanted: str | None) -> dict[str, Fit]:
    """The steps of a path that are `wanted`, by labels such as quantile=0.9. By default, the one that it chose."""
    whole = Fit.of(stored.as_result())
    if not (path := stored.path):
        if wanted is not None:
            raise InputError("--step needs a file of pmm path, but this is one solution")
        return {"": whole}
    values = np.asarray(path["values"]).tolist()
    name = path["parameter"]
    steps = [k for k in range(len(values)) if wanted == "all" or _is_step(values[k], wanted, name)]
    if wanted is not None and not steps:
        raise InputError(f"the path has no step {quoted(wanted)}; its {name} are {listing(map(spelled, values), 20)}")
    fits = {}
    for k in steps if wanted else [path["chosen"]]:
        if wanted and (path["status"][k] not in SOLVED or np.isnan(path["coef"][k]).any()):
            if wanted != "all":
                raise InputError(f"the path holds no fit for that step, which is {path['status'][k]}; solve it alone")
            log.warning("the path holds no fit for %s=%s, so it is left out", name, spelled(values[k]))
            continue
        own = {key: path[key][k] for key in ("coef", "intercept")} if wanted else {}
        parameters = Recipe(None, whole.model.name, json.loads(path["summaries"][k])["params"]).parameters
        fits[f"{name}={spelled(values[k])}"] = replace(whole, parameters=parameters, outputs={**whole.outputs, **own})
    return fits


def _is_step(value: Any, wanted: str | None, name: str) -> bool:
    """A number may be given to the six digits that a path prints."""
    wanted = (wanted or "").removeprefix(f"{name}=")
    try:
        return wanted == spelled(value) or f"{float(wanted):.6g}" == f"{value:.6g}"
    except ValueError:
        return False


def _resized(X: Any, count: int) -> Any:
    """A LIBSVM file is only as wide as its last index."""
    if X.shape[1] > count:
        log.warning("the features past the %d that were fitted are left out", count)
        return X[:, :count]
    if X.shape[1] < count:
        X = sp.csr_array(X)
        return sp.csr_array((X.data, X.indices, X.indptr), shape=(X.shape[0], count))
    return X
