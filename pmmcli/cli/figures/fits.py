"""The data of a fit on one feature, and the lines that were fitted to it."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from pmmcli.cli.display import printable
from pmmcli.cli.figures.drawing import Panels, legend
from pmmcli.core.data import Labelled, Samples
from pmmcli.core.errors import InputError
from pmmcli.formats.solution import Stored
from pmmcli.formats.source import Source
from pmmcli.linalg.matrix import view
from pmmcli.workflows.predict import Fit, fits_along

log = logging.getLogger(__name__)
MOST_POINTS = 5000
MOST_FITS = 9


def of_one_feature(stored: Stored) -> Panels:
    """A solution holds no data, so its input is read again."""
    roles = stored.roles
    has_one = (
        len(roles.places("feature", "category")) == 1
        if roles and roles.formula
        else stored.model.get("feature_count") == 1
    )
    if not has_one or "classes" in stored.model or not stored.summary.get("input"):
        return {}
    fits = fits_along(stored, "all" if stored.path else None)
    try:
        source = Source(stored.summary["input"], stored.reading.get("format"))
        if source.checksum != stored.checksum:
            raise InputError("it has changed", file=source.name)
        samples = next(iter(fits.values())).read(source, {"missing": "drop-rows"})
    except InputError as error:
        log.warning("the data is not drawn: %s", error)
        return {}
    if roles and roles.formula and not samples.abscissa:
        return {}
    return {"data and fit": partial(_scatter, samples, fits)}


def _scatter(samples: Samples, fits: Mapping[str, Fit], axes: Any) -> None:
    assert samples.y is not None
    x, names, _ = samples.abscissa or Labelled(view(samples.X).dense()[:, 0], samples.names)
    shown = slice(None, None, 1 + len(x) // MOST_POINTS)
    axes.plot(x[shown], samples.y[shown], ".", color="grey", markersize=3, alpha=0.6)
    if samples.abscissa or samples.offset is not None:  # the curve is known at the samples only
        order = np.argsort(x[shown])
        at = samples.take(np.arange(len(x))[shown][order])
        grid = x[shown][order]
    else:
        grid = np.linspace(x.min(), x.max(), 200)
        at = Samples(grid[:, None], None)
    curves = {
        f"{step} {name.partition(':')[2]}".strip(): curve
        for step, fit in fits.items()
        for name, curve in fit.columns(fit.values(at.X, at.offset)).items()
    }
    labels = list(curves)
    for k in np.unique(np.linspace(0, len(labels) - 1, MOST_FITS).round().astype(int)):
        axes.plot(grid, curves[labels[k]], label=labels[k])
    axes.set(xlabel=printable((names or ["x"])[0]), ylabel=printable(samples.target or "y"))
    if len(labels) > 1:
        legend(axes)
