"""Arrays, sparse matrices and DataFrames, wherever a file would do. pandas is never imported."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector, as_reals
from pmmcli.core.data import Labelled
from pmmcli.core.errors import InputError


def is_frame(value: Any) -> bool:
    return hasattr(value, "columns") and hasattr(value, "to_numpy")


def frame_columns(frame: Any) -> tuple[list[str], list[Vector]]:
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    columns = [frame.iloc[:, j] for j in range(len(names))] if hasattr(frame, "iloc") else frame.get_columns()
    return names, [np.asarray(column.to_numpy()) for column in columns]


def as_array(name: str, value: Any) -> Any:
    """A sparse matrix stays what it is."""
    return value if sp.issparse(value) else as_reals(name, value)


def as_labels(name: str, value: Any) -> Vector:
    """Numbers, or texts."""
    try:
        return as_reals(name, value)
    except InputError:
        array = np.asarray(value, object)
        if not all(isinstance(item, str | bytes) for item in array.flat):
            raise InputError(f"{name} must hold numbers, or the names of classes, with none missing") from None
        return np.array([item.decode() if isinstance(item, bytes) else item for item in array.flat]).reshape(
            array.shape
        )


def labelled(name: str, value: Any) -> Labelled:
    """A dict, or a Series with words in its index, has labels."""
    if isinstance(value, Mapping):
        return Labelled(as_reals(name, list(value.values())), list(map(str, value)))
    index = list(value.index) if hasattr(value, "iloc") and np.ndim(value) == 1 else []
    return Labelled(as_reals(name, value), index if index and all(isinstance(key, str) for key in index) else None)
