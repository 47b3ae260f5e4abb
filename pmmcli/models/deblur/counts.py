"""Restoring a blurred image of photon counts, with total variation (Section 5 of [IPM])."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Image, Labelled
from pmmcli.core.errors import InputError
from pmmcli.core.options import FLAG, IMAGE, IMAGE_OR_FORMULA, NON_NEGATIVE, option
from pmmcli.core.origin import ModelHooks, Names
from pmmcli.core.problem import Problem
from pmmcli.linalg.convolution import Convolution
from pmmcli.models.builder import Builder
from pmmcli.models.deblur.blur import BLURS, point_spread
from pmmcli.models.deblur.quality import quality, root_mean_square_error
from pmmcli.models.model import Axis, Model
from pmmcli.models.variation import neighbour_differences, pixel_gradients


@dataclass(frozen=True)
class DeblurParameters:
    psf: str | Labelled | None = option(None, IMAGE_OR_FORMULA, f"The blur: a file, {BLURS}.")
    tv: float = option(0.01, NON_NEGATIVE, "Weight of the total variation.")
    isotropic: bool = option(False, FLAG, "Take the Euclidean norm of each pixel's two differences, not their sum.")
    background: float = option(0.0, NON_NEGATIVE, "Mean count that every pixel gets besides the image.")
    truth: Labelled | None = option(None, IMAGE, "The true image, against which RMSE, PSNR and SSIM are reported.")

    def __post_init__(self) -> None:
        if self.psf is None:
            raise InputError(f"poisson-deblur needs the blur: -p psf=FILE, or {BLURS}")


def deblur(image: Image, parameters: DeblurParameters) -> Problem:
    assert parameters.psf is not None
    counts = image.values
    shape = counts.shape
    truth = parameters.truth
    if truth and truth.values.shape != shape:
        raise InputError(
            f"the true image has shape {truth.values.shape}, but the counts have {shape}", file=truth.source
        )
    total = _total(counts, parameters.background)
    blur = Convolution(point_spread(parameters.psf, max(shape)), shape)
    builder = Builder()
    pixels = builder.variables(Names(_pixel_names, shape), lower=0.0, size=counts.size)
    builder.loss("poisson", pixels.times(blur) + parameters.background, counts.ravel())
    if parameters.tv:
        L, sizes = (
            pixel_gradients(shape) if parameters.isotropic else (neighbour_differences(np.ones(shape, bool)), None)
        )
        builder.variation(parameters.tv * pixels.times(L), sizes)
    builder.constrain(["total"], pixels.sum(), total, total)
    return builder.problem(Restoration(shape, image.bits, truth.values if truth else None))


def _total(counts: np.ndarray, background: float) -> float:
    if counts.min() < 0:
        pixel = np.argwhere(counts < 0)[0].tolist()
        raise InputError(f"the pixel {pixel} is negative, but counts never are; add the offset back")
    if (total := counts.sum() - background * counts.size) < 0:
        raise InputError(f"the background {background:g} exceeds the mean count {counts.mean():g}; lower it")
    return total


def _pixel_names(shape: tuple[int, int]) -> list[str]:
    return [f"pixel_{i}_{j}" for i, j in np.ndindex(shape)]


@dataclass(frozen=True)
class Restoration(ModelHooks):
    shape: tuple[int, ...]
    bits: int
    truth: np.ndarray | None

    def outputs(self, x: Vector) -> dict[str, Any]:
        restored = x.reshape(self.shape).copy()
        return {"image": restored, "bits": self.bits} | ({} if self.truth is None else quality(restored, self.truth))

    def error(self, x: Vector) -> float:
        return np.nan if self.truth is None else root_mean_square_error(x, self.truth.ravel())


MODELS = [
    Model(
        "poisson-deblur",
        "Deblurring an image of counts",
        "KL(counts, psf * image + background) + tv ||L image||_1, with image >= 0 and the total of the counts kept",
        "image",
        DeblurParameters,
        deblur,
        "pmm solve data/blurred.png --model poisson-deblur -p psf=gaussian:1.5 -p background=2 -p tv=0.03 --tol 1e-4",
        {"tv": Axis((1.0, 1e-4))},
        ("image",),
        bookkeeping=("bits",),
    )
]
