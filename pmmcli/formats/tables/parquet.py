"""The columns of a Parquet file."""

from __future__ import annotations

from typing import Any

import numpy as np

from pmmcli.core.errors import InputError, extra, quoted
from pmmcli.formats.tables.cells import Typed
from pmmcli.linalg.machine import free_bytes

BYTES_A_CELL = 40  # while the table is being read
MOST_LETTERS = 2 * 10**9  # in the cells of one column


def named_columns(content: bytes) -> tuple[list[str], list[Typed]]:
    arrow = extra("pyarrow", "Parquet files", "tables")
    parquet = extra("pyarrow.parquet", "Parquet files", "tables")
    try:
        file = parquet.ParquetFile(arrow.BufferReader(content))
        shape = file.metadata.num_rows, file.metadata.num_columns
        if BYTES_A_CELL * shape[0] * shape[1] > free_bytes():
            cause = f"its {shape[0]} rows and {shape[1]} columns are past the limit"
            raise InputError(f"{cause} of one cell for each {BYTES_A_CELL} bytes of free memory")
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        if (size := sum(group.total_byte_size for group in groups)) > free_bytes() / 4:
            raise InputError(f"it unpacks to {size / 1e9:.3g} GB, over the limit of a quarter of the free memory")
        schema = file.schema_arrow
        texts = [field.name for field in schema if str(field.type).endswith(("string", "binary"))]  # not expanded
        table = parquet.ParquetFile(arrow.BufferReader(content), read_dictionary=texts).read(use_threads=False)
        pandas = schema.pandas_metadata or {}
        index = pandas.get("index_columns", [])  # pandas puts them last
        categories = {
            it.get("field_name") for it in pandas.get("columns", []) if it.get("pandas_type") == "categorical"
        }
        order = sorted(range(table.num_columns), key=lambda j: schema.names[j] not in index)
        roles = ["index" if name in index else "category" if name in categories else "" for name in schema.names]
        columns = [_typed(arrow, schema.field(j), table.column(j), roles[j]) for j in order]
        return [schema.names[j] for j in order], columns
    except InputError:
        raise
    except (arrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"cannot read this Parquet file; it may be damaged or cut short ({error})") from None


def _typed(arrow: Any, field: Any, column: Any, role: str) -> Typed:
    """`role` is what pandas says of the column. Only that marks a category whose levels are numbers."""
    types = arrow.types
    declared = role or ("category" if types.is_dictionary(field.type) else "")
    extension = getattr(field.type, "extension_name", "").encode() or (field.metadata or {}).get(
        b"ARROW:extension:name"
    )
    column = column.combine_chunks()
    if extension == b"pandas.period":  # a count of periods, which sorts as they do
        return Typed(getattr(column, "storage", column).to_numpy(zero_copy_only=False), declared="time")
    if types.is_dictionary(column.type):
        levels = column.dictionary.to_numpy(zero_copy_only=False)
        codes = column.indices.cast(arrow.int64()).fill_null(-1).to_numpy()
        if levels.dtype.kind == "O" and np.array([*map(len, map(str, levels)), 0])[codes].sum() > MOST_LETTERS:
            raise InputError(f"the texts in {quoted(field.name)} pass the limit of {MOST_LETTERS} letters in all")
        return Typed(codes, levels, declared)
    if types.is_decimal(column.type):
        column = column.cast(arrow.float64())
    is_duration = types.is_duration(column.type) and not role
    return Typed(column.to_numpy(zero_copy_only=False), declared="duration" if is_duration else declared)
