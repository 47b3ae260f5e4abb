"""NumPy's own format, without its pickles."""

from __future__ import annotations

import io
import math
import tokenize
from contextlib import suppress

import numpy as np

from pmmcli.core.errors import InputError
from pmmcli.linalg.machine import free_bytes

LONGEST_HEADER = 2**16  # bytes
DAMAGE = (ValueError, EOFError, SyntaxError, TypeError, tokenize.TokenError)


def decode_npy(content: bytes, most: float = math.inf) -> np.ndarray:
    """Its header is checked first, against its length and against the `most` entries."""
    try:
        shape, dtype = _header(content)
        if math.prod(shape) > most:
            raise ValueError(f"its shape {shape} is past the limit of {most} entries")
        if math.prod(shape) * dtype.itemsize > len(content) and not dtype.hasobject:
            raise ValueError("it is cut short")
        require_room(content)
        return np.load(io.BytesIO(content), allow_pickle=False)
    except InputError:
        raise
    except DAMAGE as error:
        cause = "it holds pickled objects, which are never loaded" if "pickle" in str(error) else error
        raise InputError(f"cannot read this array: {cause}") from None


def require_room(head: bytes) -> None:
    """Every number becomes a double, however it is stored. A damaged header is left to `decode_npy`."""
    size = 0
    with suppress(*DAMAGE):
        size = 8 * math.prod(_header(head)[0])
    if size > free_bytes() / 2:
        raise InputError(f"an array needs {size / 1e9:.3g} GB as doubles, over the limit of half the free memory")


def _header(content: bytes) -> tuple[tuple[int, ...], np.dtype]:
    file = io.BytesIO(content)
    is_old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if is_old else np.lib.format.read_array_header_2_0)(file)
    return shape, dtype
