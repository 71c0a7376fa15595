"""Writes the result of any query in a file format. The memory needed does not grow with the rows.

Commands and servers both use this module, so they give the same bytes.
"""

from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator
from datetime import tzinfo
from typing import Any, BinaryIO, Literal

from historian.files.lines import csv_lines, json_lines
from historian.model.queries import Rows

TextFormat = Literal["csv", "jsonl", "json"]
"""`json` is one array of the objects that `jsonl` has on its lines."""
FileFormat = Literal[TextFormat, "xlsx", "parquet"]

_CHUNK_CHARACTERS = 50_000


def write_rows(rows: Rows[Any], format: FileFormat, stream: BinaryIO, zone: tzinfo) -> None:
    """Write the rows, with their times in `zone`. The stream does not need to be seekable.

    Raise UsageError before the first write if the rows do not fit in a workbook, or if the library
    for Parquet is not installed.
    """
    if format == "xlsx":
        from historian.files.workbook import write_workbook

        write_workbook(rows, stream, zone)
    elif format == "parquet":
        from historian.files.parquet import write_parquet

        write_parquet(rows, stream, zone)
    else:
        for chunk in text_chunks(rows, format, zone):
            stream.write(chunk)


def text_chunks(rows: Rows[Any], format: TextFormat, zone: tzinfo) -> Iterator[bytes]:
    """Yield a file in UTF-8, in parts of whole lines. No part is empty.

    The first part is yielded only after its rows have been read. CSV begins with a byte-order mark,
    because Excel otherwise shows units such as m³ wrongly.
    """
    to_lines = csv_lines if format == "csv" else json_lines
    chunks = _joined(to_lines(rows.keys, rows.cells(), rows.times, zone))
    if format == "csv":
        yield BOM_UTF8 + next(chunks)
    if format != "json":
        yield from chunks
        return
    opening = b"["
    for chunk in chunks:
        yield opening + chunk[:-1].replace(b"\n", b",\n")
        opening = b",\n"
    yield b"[]\n" if opening == b"[" else b"]\n"


def _joined(texts: Iterable[str]) -> Iterator[bytes]:
    chunk = ""
    for text in texts:
        chunk += text
        if len(chunk) >= _CHUNK_CHARACTERS:
            yield chunk.encode()
            chunk = ""
    if chunk:
        yield chunk.encode()
