"""Point spread functions."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pmmcli.core.data import Labelled
from pmmcli.core.errors import InputError, quoted

BLURS = "gaussian:SIGMA, motion:LENGTH:DEGREES or disc:RADIUS"
FINE = 16  # samples a pixel and axis, where a shape covers pixels in part
GAUSSIAN_REACH = 4  # standard deviations


def point_spread(psf: str | Labelled, side: int) -> np.ndarray:
    """The kernel, scaled to sum 1."""
    kernel = _named_blur(psf, side) if isinstance(psf, str) else psf.values
    if kernel.min() < 0 or not kernel.any():
        cause = "a point spread function must be non-negative and not all zero; clip it at 0"
        raise InputError(cause, file=getattr(psf, "source", None))
    return kernel / kernel.sum()


def _named_blur(psf: str, side: int) -> np.ndarray:
    name, *texts = psf.lower().split(":")
    shapes: dict[str, Any] = {"gaussian": _gaussian, "motion": _motion, "disc": _disc, "disk": _disc}
    try:
        size, *angle = map(float, texts)
        if 0 < size <= side and all(map(math.isfinite, angle)):
            return shapes[name](size, *angle)
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(f"psf must be a file, or {BLURS} with a size above 0 and up to the image's, not {quoted(psf)}")


def _offsets(radius: float) -> np.ndarray:
    return np.arange(-math.ceil(radius), math.ceil(radius) + 1)


def _gaussian(sigma: float) -> np.ndarray:
    profile = np.exp(-(np.minimum(abs(_offsets(GAUSSIAN_REACH * sigma)) / sigma, 100) ** 2) / 2)
    return np.outer(profile, profile)


def _disc(radius: float) -> np.ndarray:
    """The share of each pixel that the disc covers."""
    offsets = _offsets(radius - 0.5)
    radius = max(radius, 0.5)
    strips = offsets[:, None] + (np.arange(FINE) + 0.5) / FINE - 0.5
    half_chord = np.sqrt(np.maximum(radius**2 - strips**2, 0))[:, :, None]
    covered = np.maximum(np.minimum(half_chord, offsets + 0.5) - np.maximum(-half_chord, offsets - 0.5), 0).sum(axis=1)
    return covered + covered.T


def _motion(length: float, degrees: float = 0.0) -> np.ndarray:
    """The time that a centred stroke, anticlockwise from the horizontal, spends in each pixel."""
    count = 2 * FINE * math.ceil(length)
    angle = math.radians(degrees)
    reach = math.ceil(length / 2)
    along = length * ((np.arange(count) + 0.5) / count - 0.5)
    kernel = np.zeros((2 * reach + 1,) * 2)
    rows, columns = (reach + np.round(along * part).astype(int) for part in (-math.sin(angle), math.cos(angle)))
    np.add.at(kernel, (rows, columns), 1)
    return kernel
