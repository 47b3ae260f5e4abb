"""Restoring a blurred image of photon counts, with total variation (Section 5 of [IPM])."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmmcli.core.errors import InputError, quoted
from pmmcli.core.options import FILE, NON_NEGATIVE, option
from pmmcli.core.problem import Names, Origin, Problem, Vector
from pmmcli.formats import images
from pmmcli.formats.images import Image, ImageOptions
from pmmcli.formats.source import Source
from pmmcli.linalg.operators import Convolution
from pmmcli.models.model import Model
from pmmcli.models.variation import absolute_values, neighbour_differences

BLURS = "gaussian:SIGMA, motion:LENGTH:DEGREES or disc:RADIUS"
FINE = 16  # samples a pixel and axis, where a shape covers pixels in part


@dataclass(frozen=True)
class DeblurParameters(ImageOptions):
    psf: str | None = option(None, FILE, f"The blur: a file, {BLURS}.")
    tv: float = option(0.01, NON_NEGATIVE, "Weight of the total variation.")
    background: float = option(0.0, NON_NEGATIVE, "Mean count that every pixel gets besides the image.")
    truth: str | None = option(None, FILE, "The true image, against which RMSE, PSNR and SSIM are reported.")

    def __post_init__(self) -> None:
        if self.psf is None:
            raise InputError(f"poisson-deblur needs the blur: -p psf=FILE, or {BLURS}")


def deblur(image: Image, parameters: DeblurParameters) -> Problem:
    counts = image.values
    shape = image.values.shape
    if counts.min() < 0:
        raise InputError(
            f"the pixel {np.argwhere(counts < 0)[0].tolist()} is negative, but counts never are; add the offset back"
        )
    if (total := counts.sum() - parameters.background * counts.size) < 0 or (
        total == 0 and counts.any() and not parameters.background
    ):
        raise InputError(f"the background {parameters.background:g} exceeds the mean count {counts.mean():g}; lower it")
    truth = None if parameters.truth is None else images.read(Source(parameters.truth)).values
    if truth is not None and truth.shape != shape:
        raise InputError(f"the true image has shape {truth.shape}, but the counts have {shape}", file=parameters.truth)
    problem = Problem(
        loss="poisson",
        F=Convolution(point_spread(str(parameters.psf), max(shape)), shape),
        F0=parameters.background,
        w=counts.ravel(),
        A=np.ones((1, counts.size)),
        b=total,
        lb=0,
        **absolute_values(neighbour_differences(np.ones(shape, bool), counts.size), parameters.tv),
    )

    def outputs(x: Vector) -> dict[str, Any]:
        restored = x.reshape(shape).copy()
        return {"image": restored, "bits": image.bits} | ({} if truth is None else quality(restored, truth))

    pixels = Names(lambda: [f"pixel_{i}_{j}" for i, j in np.ndindex(shape)])
    return problem._with(origin=Origin(variables=pixels, rows=["total"], outputs=outputs))


def point_spread(psf: str, side: int) -> np.ndarray:
    """The kernel, scaled to sum 1."""
    if os.path.exists(psf) or ":" not in psf:
        kernel = images.read(Source(psf)).values
        if kernel.min() < 0 or not kernel.any():
            raise InputError("a point spread function must be non-negative and not all zero; clip it at 0", file=psf)
    else:
        kernel = _named_blur(psf, side)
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
    profile = np.exp(-(np.minimum(abs(_offsets(4 * sigma)) / sigma, 100) ** 2) / 2)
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


def quality(image: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """The peak is the true image's maximum. SSIM has the Gaussian window of Wang, Bovik, Sheikh and Simoncelli."""
    from scipy.ndimage import gaussian_filter

    def mean(values: np.ndarray) -> np.ndarray:
        return gaussian_filter(values, 1.5, truncate=3.5)

    rmse = np.sqrt(np.mean((image - truth) ** 2))
    peak = truth.max()
    a = mean(image)
    b = mean(truth)
    variances = mean(image**2 + truth**2) - a * a - b * b
    covariance = mean(image * truth) - a * b
    c1 = (0.01 * peak) ** 2
    c2 = (0.03 * peak) ** 2
    with np.errstate(all="ignore"):
        similarity = (2 * a * b + c1) / (a * a + b * b + c1) * (2 * covariance + c2) / (variances + c2)
        whole_windows = similarity[5:-5, 5:-5] if min(image.shape) > 10 else similarity
        return {"rmse": float(rmse), "psnr": float(20 * np.log10(peak / rmse)), "ssim": float(whole_windows.mean())}


MODELS = [
    Model(
        "poisson-deblur",
        "Deblurring an image of counts",
        "KL(counts, psf * image + background) + tv ||L image||_1, with image >= 0 and the total of the counts kept",
        "image",
        DeblurParameters,
        deblur,
        "pmm solve data/blurred.png --model poisson-deblur -p psf=gaussian:1.5 -p background=2 -p tv=0.03 --tol 1e-4",
    )
]
