"""The columns of a Parquet file."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.errors import InputError, extra, quoted
from pmmcli.linalg.machine import free_bytes

BYTES_A_CELL = 40  # while the table is being read


def named_columns(content: bytes) -> tuple[list[str], list[Vector]]:
    arrow = extra("pyarrow", "Parquet files", "tables")
    parquet = extra("pyarrow.parquet", "Parquet files", "tables")
    try:
        file = parquet.ParquetFile(arrow.BufferReader(content))
        shape = file.metadata.num_rows, file.metadata.num_columns
        if BYTES_A_CELL * shape[0] * shape[1] > free_bytes():
            cause = f"its {shape[0]} rows and {shape[1]} columns are past the limit"
            raise InputError(f"{cause} of one cell for each {BYTES_A_CELL} bytes of free memory")
        table = file.read(use_threads=False)
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])  # pandas puts them last
        order = sorted(range(table.num_columns), key=lambda j: table.column_names[j] not in index)
        names = [table.column_names[j] for j in order]
        return names, [_as_array(arrow, name, table.column(j)) for name, j in zip(names, order)]
    except InputError:
        raise
    except (arrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"cannot read this Parquet file; it may be damaged or cut short ({error})") from None


def _as_array(arrow: Any, name: str, column: Any) -> Vector:
    if arrow.types.is_nested(column.type):
        raise InputError(f"the column {quoted(name)} holds lists or records; give each entry a column of its own")
    if arrow.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if arrow.types.is_decimal(column.type):
        column = column.cast(arrow.float64())
    return np.asarray(column.to_numpy())
