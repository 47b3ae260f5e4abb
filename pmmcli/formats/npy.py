"""NumPy's own format, without its pickles."""

from __future__ import annotations

import io
import math
import tokenize

import numpy as np

from pmmcli.core.errors import InputError


def decode_npy(content: bytes, most: float = math.inf) -> np.ndarray:
    """Its header is checked first, against its length and against the `most` entries."""
    file = io.BytesIO(content)
    try:
        old = np.lib.format.read_magic(file) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
        if math.prod(shape) > most:
            raise ValueError(f"its shape {shape} is past the limit of {most} entries")
        if math.prod(shape) * dtype.itemsize > len(content) and not dtype.hasobject:
            raise ValueError("it is cut short")
        return np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError, SyntaxError, TypeError, tokenize.TokenError) as error:
        cause = "it holds pickled objects, which are never loaded" if "pickle" in str(error) else error
        raise InputError(f"cannot read this array: {cause}") from None
