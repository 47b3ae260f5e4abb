"""Bare arrays, as parameters such as weights and bounds are given: .npy, a table, or a container with one member."""

from __future__ import annotations

import io
import math
import tokenize

import numpy as np

from pmmcli.core.data import Labelled
from pmmcli.core.errors import InputError, blaming, listing
from pmmcli.formats.source import Source
from pmmcli.formats.tables.table import Table, TableOptions, complete


def real_array(name: str, value: object) -> np.ndarray:
    array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    return array.astype(float, order="C", copy=False)


def read_npy(source: Source) -> np.ndarray:
    file = io.BytesIO(source.content)
    try:
        old = np.lib.format.read_magic(file) == (1, 0)
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
        if math.prod(shape) * dtype.itemsize > len(source.content) and not dtype.hasobject:
            raise ValueError("it is cut short")
        return real_array("the array", np.load(io.BytesIO(source.content), allow_pickle=False))
    except (ValueError, EOFError, SyntaxError, TypeError, tokenize.TokenError) as error:
        cause = "it holds pickled objects, which are never loaded" if "pickle" in str(error) else error
        raise InputError(f"cannot read this array: {cause}", file=source.name) from None


def read_array(source: Source) -> Labelled:
    """A finite array, and the names that a table gives to its rows or, if it has one row, to its columns."""
    labels = None
    with blaming(source.name):
        if source.format == "npy":
            array = read_npy(source)
        elif source.format in ("hdf5", "mat"):
            from pmmcli.formats import containers

            with containers.opened(source) as file:
                if len(file.names) != 1:
                    raise InputError(f"expected exactly one array, but it holds {listing(file.names) or 'none'}")
                array = real_array(file.names[0], file.get(file.names[0]))
        else:
            table = Table.of_text(source.text, options := TableOptions(sentinels=False))
            columns = [j for j in table.columns if not (j == 0 and (table.is_text(0) or table.is_index(0)))]
            array = table.numbers(columns)
            complete(array, options, lambda i, k: (table.place(columns[k]), int(table.lines[i])))
            by_column = [table.names[j] for j in columns] if len(array) == 1 and table.has_header else None
            labels = table.words(0) if table.is_text(0) and len(columns) == 1 else by_column
        if not np.isfinite(array).all():
            raise InputError(f"the entry {np.argwhere(~np.isfinite(array))[0].tolist()} is not a finite number")
    return Labelled(array, labels, source.name)
