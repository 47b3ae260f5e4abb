"""Grey images as .npy, PNG and TIFF. Values are never rescaled."""

from __future__ import annotations

import io
import logging
import warnings
from typing import Any

import numpy as np

from pmmcli.core.arrays import as_reals
from pmmcli.core.data import Image
from pmmcli.core.errors import InputError, blaming, extra
from pmmcli.formats.source import Source

log = logging.getLogger(__name__)
SUFFIXES = (".png", ".tif", ".tiff", ".npy")
MAX_PIXELS = 2**26


def read(source: Source) -> Image:
    from pmmcli.formats.arrays import read_array

    with blaming(source.name):
        return _grey(
            *(_decoded(source.content) if source.format == "image" else (read_array(source, MAX_PIXELS).values, 0))
        )


def convert(name: str, data: Any) -> Image:
    return data if isinstance(data, Image) else _grey(as_reals(name, data), 0, name)


def _grey(values: np.ndarray, bits: int, name: str = "it") -> Image:
    if values.ndim == 3 and values.shape[2] in (1, 3) and (values == values[:, :, :1]).all():
        values = values[:, :, 0]
    if values.ndim != 2 or not values.size:
        raise InputError(
            f"expected one grey image, but {name} has shape {values.shape}; give each colour or slice by itself"
        )
    if values.size > MAX_PIXELS:
        raise InputError(f"{name} has {values.shape[1]} x {len(values)} pixels, past the limit of {MAX_PIXELS}")
    if not np.isfinite(values).all():
        raise InputError(f"the pixel {np.argwhere(~np.isfinite(values))[0].tolist()} of {name} is not a finite number")
    return Image(values.astype(float), bits)


def _decoded(content: bytes) -> tuple[np.ndarray, int]:
    pillow = extra("PIL.Image", "PNG and TIFF files")
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            pillow.open(io.BytesIO(content), formats=("PNG", "TIFF")) as image,
        ):
            if image.width * image.height > MAX_PIXELS:
                raise InputError(f"it has {image.width} x {image.height} pixels, past the limit of {MAX_PIXELS}")
            if getattr(image, "n_frames", 1) > 1:
                raise InputError(f"it holds {image.n_frames} images; save each by itself")
            if len(image.getbands()) > 1 and ";16" in str(image.tile):
                raise InputError("it has several channels of 16 bits, which would be cut to 8; save it as plain grey")
            values = np.asarray(image if image.mode[0] in "IF" or image.mode == "L" else image.convert("RGB"))
    except InputError:
        raise
    except Exception as error:  # Pillow has no exception of its own
        raise InputError(f"cannot read this image; it may be damaged or cut short ({error})") from None
    return values, 8 * values.itemsize if values.dtype.kind == "u" else 0


def require_encoder(suffix: str) -> None:
    if suffix != ".npy":
        extra("PIL.Image", "PNG and TIFF files")


def encode(image: Image, suffix: str) -> bytes:
    """In the depth of the input, or 16 bits if the values need them. Only PNG cannot hold fractions."""
    content = io.BytesIO()
    values = image.values
    if suffix == ".npy":
        np.save(content, values)
        return content.getvalue()
    if suffix != ".png" and not (image.bits and values.max() < 65535.5):
        pixels = values.astype(np.float32)
    else:
        if values.max() >= 65535.5:
            log.warning(
                "PNG holds values up to 65535, so %d pixels are clipped; .tif and .npy keep them",
                (values >= 65535.5).sum(),
            )
        pixels = np.clip(values.round(), 0, 65535).astype(
            np.uint8 if image.bits == 8 and values.max() < 255.5 else np.uint16
        )
    extra("PIL.Image", "PNG and TIFF files").fromarray(pixels).save(content, "PNG" if suffix == ".png" else "TIFF")
    return content.getvalue()
