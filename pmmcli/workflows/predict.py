"""Applies a fitted linear model to samples, and scores it where they have targets."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli import models
from pmmcli.core.errors import InputError, blaming, listing, quoted
from pmmcli.core.options import changed, parse
from pmmcli.core.problem import Vector
from pmmcli.formats import samples as samples_format
from pmmcli.formats.samples import SampleOptions, Samples
from pmmcli.formats.solution import Stored
from pmmcli.formats.source import Source
from pmmcli.models.design import monomials, targets
from pmmcli.models.model import Model

log = logging.getLogger(__name__)
CHUNK = 2**24  # entries of the expanded design at a time


@dataclass(frozen=True)
class Fit:
    model: Model
    parameters: Any
    outputs: Mapping[str, Any]

    @classmethod
    def stored(cls, stored: Stored) -> Fit:
        name = stored.summary.get("model")
        if not (name and models.find(name).loss and "coef" in stored.model):
            fitting = listing(model.name for model in models.MODELS.values() if model.loss)
            raise InputError(f"it holds no fitted coefficients; predict takes a solution of {fitting}")
        if stored.summary["status"] not in ("optimal", "stationary"):
            log.warning("the fit ended as %s, so it may be far from the best one", stored.summary["status"])
        model = models.find(name)
        return cls(model, parse(model.parameters, stored.summary["params"], "parameter"), stored.model)

    def read(self, source: Source, overrides: Mapping[str, Any], follow_links: bool = False) -> Samples:
        """With the columns that were fitted: by name where both sides have names, else by position."""
        known = self.parameters
        count = int(self.outputs["feature_count"])
        names = self.outputs.get("features")
        inherited = {"index_base": self.outputs.get("index_base"), "target": known.target or self.outputs.get("target")}
        if not names:  # the other columns must then be known, to be left out
            roles = {name: getattr(known, name) for name in ("weights", "groups", "ignore")}
            inherited |= {name: value for name, value in roles.items() if value and not os.path.isabs(value)}
        if source.format in ("hdf5", "mat") and not known.target:
            inherited["target"] = None
        options = parse(SampleOptions, inherited | changed(parse(SampleOptions, overrides, "parameter")), "parameter")
        with blaming(source.name):
            samples = samples_format.read(source, options, follow_links, names or count)
            if names and samples.names and samples.names != names and set(names) <= set(samples.names):
                samples = replace(samples, X=samples.X[:, [samples.names.index(name) for name in names]])
            if source.format != "libsvm" and samples.X.shape[1] != count:
                raise InputError(f"it has {samples.X.shape[1]} features, but the model was fitted on {count}")
        return replace(samples, X=_resized(samples.X, count))

    def values(self, X: Any) -> Vector:
        """X coef + intercept."""
        coef = self.outputs["coef"]
        degree = self.parameters.degree
        rows = X.shape[0] if degree == 1 else max(1, CHUNK // len(coef))
        parts = (monomials(X[first : first + rows], degree) @ coef for first in range(0, X.shape[0], rows))
        return np.concatenate(list(parts)) + self.outputs["intercept"]

    def predictions(self, values: Vector) -> dict[str, Vector]:
        if "classes" not in self.outputs:
            return {"prediction": values}
        columns = {"prediction": np.asarray(self.outputs["classes"])[(values > 0).astype(int)], "score": values}
        return columns | ({"probability": np.exp(-np.logaddexp(0, -values))} if self.model.name == "logistic" else {})

    def scores(self, samples: Samples, values: Vector) -> dict[str, float]:
        """The model's own mean loss, and the accuracy or the usual errors. Targets of -1 and 1 count as classes too."""
        if samples.y is None:
            return {}
        assert self.model.loss
        y = self._signs(samples.y) if "classes" in self.outputs else targets(samples)
        weights = np.ones(len(y)) if samples.weights is None or not samples.weights.any() else samples.weights
        weights = weights / weights.sum()
        parameters = self.parameters.resized(self.outputs.get("samples"), len(y))
        scores = {"loss": self.model.loss(y, values, weights, parameters)}
        if (abs(y) == 1).all():
            scores["accuracy"] = weights @ ((values > 0) == (y > 0))
        if "classes" not in self.outputs:
            scores |= {"rmse": np.sqrt(weights @ (y - values) ** 2), "mae": weights @ abs(y - values)}
        return {name: float(score) for name, score in scores.items()}

    def _signs(self, labels: Vector) -> Vector:
        classes = list(self.outputs["classes"])
        if strange := [label for label in np.unique(labels).tolist() if label not in classes]:
            raise InputError(f"the label {quoted(strange[0])} is not one of the model's classes, {listing(classes)}")
        return np.where(labels == classes[1], 1.0, -1.0)


def _resized(X: Any, count: int) -> Any:
    """A LIBSVM file is only as wide as its last index."""
    if X.shape[1] > count:
        log.warning("the features past the %d that were fitted are left out", count)
        return X[:, :count]
    if X.shape[1] < count:
        X = sp.csr_array(X)
        return sp.csr_array((X.data, X.indices, X.indptr), shape=(X.shape[0], count))
    return X
