"""Reads LIBSVM text: a target, then index:value pairs."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

import pmmcli.formats._scan as _scan
from pmmcli.core.arrays import MAX_SIZE, Vector
from pmmcli.core.errors import InputError

MAX_INDEX = 10**8


def read(text: bytes, index_base: int | None = None) -> tuple[sp.csr_array, Vector, int, Vector]:
    """X, y, the first index and each sample's line. That index is by default 0 if the file uses 0, and otherwise 1."""
    y, indptr, indices, data, lines = _scan.libsvm(text, MAX_INDEX)
    if not len(y):
        raise InputError("the file has no samples")
    if len(data) > MAX_SIZE:
        raise InputError(f"the file has over {MAX_SIZE} entries, which is the limit")

    def line_of(entry: np.integer) -> int:
        return int(lines[np.searchsorted(indptr, entry, "right") - 1])

    base = int(indices.min(initial=1)) if index_base is None else index_base
    if indices.min(initial=1) < base:
        raise InputError(
            "the index 0 appears, but features count from 1; give -p index_base=0", line=line_of(indices.argmin())
        )
    indices -= base
    X = sp.csr_array((data, indices, indptr.astype(np.int32)), shape=(len(y), int(indices.max(initial=-1)) + 1))
    if not X.has_canonical_format:
        X.sort_indices()
        repeats = np.setdiff1d(1 + np.flatnonzero(np.diff(X.indices) == 0), indptr)
        if len(repeats):
            raise InputError(
                f"the index {X.indices[repeats[0]] + base} is repeated; give it once", line=line_of(repeats[0])
            )
    X.eliminate_zeros()
    return X, y, base, lines
