"""Arrays, sparse matrices and DataFrames, wherever a file would do. pandas is never imported."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from pmmcli.core.arrays import Vector, as_reals
from pmmcli.core.data import Labelled
from pmmcli.core.errors import InputError
from pmmcli.core.matching import Labels
from pmmcli.formats.tables.cells import Typed


def is_frame(value: Any) -> bool:
    return hasattr(value, "columns") and hasattr(value, "to_numpy")


def frame_columns(frame: Any) -> tuple[list[str], list[Typed]]:
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    columns = [frame.iloc[:, j] for j in range(len(names))] if hasattr(frame, "iloc") else frame.get_columns()
    return names, [*map(_typed, columns)]


def _typed(column: Any) -> Typed:
    kind = str(column.dtype)
    if kind == "category":
        return Typed(np.asarray(column.cat.codes), np.asarray(column.cat.categories), "category")
    values = np.asarray(column.to_numpy())
    if kind.startswith(("Categorical", "Enum")):  # of polars
        return Typed(values, declared="category")
    return Typed(values, declared="duration" if values.dtype.kind == "m" else "time" * kind.startswith("period"))


def index_of(value: Any) -> Labels | None:
    """The labels of the rows of a Series or a DataFrame. They are made only if they must be compared."""
    return Labels(value.index, _label) if hasattr(value, "iloc") else None


def _label(key: Any) -> str:
    if isinstance(key, tuple):
        return " ".join(map(_label, key))
    return str(int(key)) if isinstance(key, float) and key.is_integer() else str(key).removesuffix(" 00:00:00")


def as_array(name: str, value: Any) -> Any:
    """A sparse matrix stays what it is, and an array keeps its order."""
    return value if sp.issparse(value) else as_reals(name, value, order="K")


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
    """The labels are the keys of a dict, the index of a Series or of one column, or the names in a frame's one row."""
    if isinstance(value, Mapping):
        return Labelled(as_reals(name, list(value.values())), [*map(_label, value)])
    if is_frame(value) and hasattr(value, "iloc") and value.shape[1] == 2 and value.iloc[:, 0].dtype.kind == "O":
        value = value.set_index(value.columns[0])
    values = as_reals(name, value)
    if is_frame(value) and values.shape[0] == 1 < values.shape[1]:
        return Labelled(values, [*map(_label, value.columns)])
    index = index_of(value) if values.ndim and values.size == len(values) else None
    return Labelled(values, list(index) if index else None)
