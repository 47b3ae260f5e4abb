"""The means and the covariance of the returns: given, or else those of the sample."""

from __future__ import annotations

import logging

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Labelled, Returns
from pmmcli.core.errors import InputError, listing, quoted
from pmmcli.core.matching import per_name, places_of
from pmmcli.optimality.convexity import ROUNDING

log = logging.getLogger(__name__)
ASYMMETRY = 1e-6  # of the product of two standard deviations, that rounding may explain


def without_history(covariance: Labelled, expected: float | Labelled | None) -> Returns:
    """No rows, and the assets of the covariance."""
    names = covariance.labels
    if (
        not names
        and isinstance(expected, Labelled)
        and expected.labels
        and expected.values.size == len(covariance.values)
    ):
        log.warning("covariance has no names, so it goes by the order of expected_returns")
        names = expected.labels
    return Returns(np.zeros((0, len(covariance.values))), names)


def sample_mean(R: np.ndarray, probabilities: Vector | None) -> Vector:
    """Exact for cash, whose deviations are then zero."""
    mean = R.mean(axis=0) if probabilities is None else probabilities @ R / probabilities.sum()
    return np.where((R[0] == R).all(axis=0), R[0], mean)


def expected_returns(given: float | Labelled, returns: Returns) -> Vector:
    assets = returns.assets
    if isinstance(given, Labelled) and given.labels and returns.names:
        places = places_of(assets, given.labels)
        if None in places and any(place is not None for place in places):
            _refuse_absent("expected_returns", assets, places, given)
    means = np.broadcast_to(
        per_name("expected_returns", given, assets, np.nan, "asset", bool(returns.names)), len(assets)
    )
    if not np.isfinite(means).all():
        raise InputError("expected_returns needs a finite number for every asset", key="expected_returns")
    return means


def covariance_root(given: Labelled, returns: Returns) -> np.ndarray:
    """F with F'F for the covariance of the assets. An eigenvalue that is negative by rounding alone counts as 0."""
    S, labels, source = given
    assets = returns.assets
    if labels and returns.names:
        places = places_of(assets, labels)
        _refuse_absent("covariance", assets, places, given)
        S = S[np.ix_(np.array(places), np.array(places))]
    elif labels:
        log.warning("covariance has names, such as %s, but the data has none, so it goes by position", labels[0])
    if len(S) != len(assets):
        raise InputError(f"covariance has {len(S)} rows, but there are {len(assets)} assets", file=source)
    scale = np.sqrt(np.where(S.diagonal() > 0, S.diagonal(), abs(S).max() or 1.0))
    S = S / scale / scale[:, None]
    if (asymmetry := abs(S - S.T)).max() > ASYMMETRY:
        pair = " and ".join(quoted(assets[j]) for j in np.unravel_index(asymmetry.argmax(), S.shape))
        raise InputError(f"covariance is not symmetric in {pair}; give both triangles", file=source, key="covariance")
    values, vectors = np.linalg.eigh(S)
    if values[0] < -ROUNDING * values[-1]:
        names = listing(assets[j] for j in np.argsort(-abs(vectors[:, 0]))[:3])
        cause = f"covariance gives a mix of {names} a negative variance"
        raise InputError(f"{cause}; it must be positive semidefinite", file=source, key="covariance")
    return (vectors * np.sqrt(np.maximum(values, 0))).T * scale


def _refuse_absent(parameter: str, assets: list[str], places: list[int | None], given: Labelled) -> None:
    if absent := [quoted(asset) for asset, place in zip(assets, places) if place is None]:
        cause = f"{parameter} lacks {listing(absent)}; add them, or leave them out of the data"
        raise InputError(cause, file=given.source, key=parameter)
