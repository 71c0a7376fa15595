"""Writes rows as a Parquet file, one row group at a time. It needs the extra `parquet`.

Every column has a type, also if it has no values. Times have the site's zone. An unknown number is
null, and so are NaN and the infinities.
"""

import sys
from collections.abc import Iterator, Sequence
from datetime import tzinfo
from io import BytesIO
from math import isfinite
from typing import Any, BinaryIO

from historian.files.columns import column_batches
from historian.model.errors import UsageError
from historian.model.queries import Rows

try:
    from arro3.core import Array, DataType, Field, RecordBatch, RecordBatchReader, Schema
    from arro3.io import write_parquet as write_batches
except ImportError:
    raise UsageError(
        "A Parquet file needs the extra `parquet`. Install it from the project's folder:\n"
        f"  {sys.executable} -m pip install '.[parquet]'"
    ) from None

_TEXT_KEYS = {
    "actor", "agg", "device", "kind", "message", "new", "old", "point", "points", "quality",
    "reason", "reviewed_by", "severity", "state", "subject", "unit",
}  # fmt: skip
"""These columns hold text. The list is needed for a result without rows."""
_CELLS_PER_GROUP = 1_000_000


def write_parquet(rows: Rows[Any], stream: BinaryIO, zone: tzinfo) -> None:
    # arro3 loses the type of an exception in code that it calls, and panics if a write fails. So
    # it writes to memory, and an exception is raised again after it has returned.
    written = BytesIO()
    errors: list[BaseException] = []
    column_source = column_batches(rows.cells(), len(rows.keys))
    first = next(column_source, None)
    types = [
        DataType.timestamp("ms", tz=str(zone)) if key in rows.times else _type(key, column)
        for key, column in zip(rows.keys, first or [()] * len(rows.keys), strict=True)
    ]
    schema = Schema(list(map(Field, rows.keys, types)))

    def batches() -> Iterator[RecordBatch]:
        try:
            columns = first
            while columns:
                yield RecordBatch(list(map(_array, columns, types)), schema=schema)
                stream.write(written.getvalue())
                written.seek(0)
                written.truncate()
                columns = next(column_source, None)
        except BaseException as error:
            errors.append(error)

    write_batches(
        RecordBatchReader.from_batches(schema, batches()),
        written,
        compression="zstd(3)",
        max_row_group_size=1 + _CELLS_PER_GROUP // len(rows.keys),
    )
    if errors:
        raise errors[0]
    stream.write(written.getvalue())


def _type(key: str, column: Sequence[Any]) -> DataType:
    first_cell = next((cell for cell in column if cell is not None), None)
    if isinstance(first_cell, str) or (first_cell is None and key in _TEXT_KEYS):
        return DataType.string()
    is_id = key == "id" and not isinstance(first_cell, float)
    return DataType.int64() if is_id else DataType.float64()


def _array(column: Sequence[Any], kind: DataType) -> Array:
    if DataType.is_timestamp(kind):
        return Array(column, DataType.int64()).cast(kind)
    if DataType.is_floating(kind):
        column = [cell if cell is not None and isfinite(cell) else None for cell in column]
    try:
        return Array(column, kind)
    except UnicodeEncodeError:  # Text from a command line can have bytes that are not UTF-8.
        return Array(
            [cell and cell.encode(errors="backslashreplace").decode() for cell in column], kind
        )
