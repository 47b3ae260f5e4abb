"""Returns from each kind of file, and from data in memory."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmcli.core.arrays import as_reals
from pmmcli.core.data import Returns
from pmmcli.core.errors import InputError, listing
from pmmcli.formats import memory
from pmmcli.formats.arrays import read_npy, real_array
from pmmcli.formats.returns.options import ReturnOptions
from pmmcli.formats.returns.series import returns_of
from pmmcli.formats.returns.tabular import returns_in
from pmmcli.formats.source import CONTAINERS, Source
from pmmcli.formats.tables.cells import Typed
from pmmcli.formats.tables.dates import keys_of_numbers
from pmmcli.formats.tables.opening import TABLE_FORMATS, table_of
from pmmcli.formats.tables.table import Table


def read(source: Source, options: ReturnOptions, follow_links: bool = False) -> Returns:
    if source.format in TABLE_FORMATS:
        return returns_in(table_of(source, options), options)
    values, names = (read_npy(source), None) if source.format == "npy" else _from_container(source, follow_links)
    return _from_array(values, names, options)


def convert(data: Any, options: ReturnOptions) -> Returns:
    """From an array or a DataFrame, whose index may hold the dates."""
    if isinstance(data, Returns):
        return data
    if hasattr(data, "to_frame") and np.ndim(data) == 1:
        data = data.to_frame()
    if not memory.is_frame(data):
        return _from_array(as_reals("returns", data).copy(), None, options)
    if getattr(getattr(data, "index", None), "nlevels", 1) > 1:
        data = data.reset_index()
    names, columns = memory.frame_columns(data)
    index = np.asarray(getattr(data, "index", ()))
    is_compact = index.dtype.kind in "iuf" and len(index) and keys_of_numbers(index.astype(float)) is not None
    if index.dtype.kind in "MO" or (is_compact and type(data.index).__name__ != "RangeIndex"):
        names.insert(0, str(data.index.name or "date"))
        columns.insert(0, Typed(index, declared="time" if is_compact else ""))
    return returns_in(Table.of_columns(names, columns, options), options)


def _from_array(values: np.ndarray, names: list[str] | None, options: ReturnOptions) -> Returns:
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or not values.size or (names and len(names) != values.shape[1]):
        raise InputError(
            f"returns need one row a period, and one column and name an asset; the shape is {values.shape}"
        )
    assets = Returns(values, names).assets
    if options.columns or options.ignore:
        return returns_in(Table.of_columns(assets, list(values.T), options), options)
    series = returns_of(values, assets, options, lambda i, j: (f"row {i + 1}, column {j + 1}", None))
    return Returns(series.values, [assets[j] for j in series.columns] if len(series.columns) < len(assets) else names)


def _from_container(source: Source, follow_links: bool) -> tuple[np.ndarray, list[str] | None]:
    from pmmcli.formats import containers

    if source.format not in CONTAINERS:
        raise InputError(f"this is {source.format.upper()}, but the model needs returns as CSV or HDF5")
    with containers.opened(source, follow_links) as file:
        labels = next((name for name in ("names", "assets") if name in file.names), "")
        others = [name for name in file.names if name not in (labels, "dates")]
        found = [name for name in ("returns", "prices", "R", "X") if name in others] or others
        if not found or (found is others and len(others) > 1):
            raise InputError(f"expected a member named returns, but it holds {listing(file.names) or 'nothing'}")
        return real_array(found[0], file.get(found[0])), file.texts(labels)
