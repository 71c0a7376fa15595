"""Turns rows into columns of text, a batch at a time. This is much faster than cell by cell."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from math import isfinite
from typing import Any

from pydantic_core import to_json

_CELLS_PER_BATCH = 10_000


def column_batches(
    rows: Iterable[Sequence[Any]], width: int, in_batches: bool = True
) -> Iterator[list[tuple[Any, ...]]]:
    """Yield the columns of each batch of rows. Without `in_batches`, each has one row.

    If reading a row fails, the rows before it are yielded first.
    """
    rows, size = iter(rows), 1 + _CELLS_PER_BATCH // width if in_batches else 1
    while True:
        batch: list[Sequence[Any]] = []
        try:
            batch.extend(islice(rows, size))
        finally:
            if batch:
                yield list(zip(*batch, strict=True))
        if not batch:
            return


def encode_column(
    column: Sequence[Any], encode: Callable[[Any], str], float_format: str = ""
) -> list[str]:
    """Return the text of each cell. All cells but finite floats go to `encode`.

    Such a float has all its digits, which replace the `{}` in `float_format` if that is given.
    """
    first = column[0]
    if isinstance(first, str) and column.count(first) == len(column):
        return [encode(first)] * len(column)
    kinds = set(map(type, column))
    if kinds <= {str, type(None)}:
        return encode_repeated(column, encode)
    if kinds == {float} and isfinite(sum(column)):
        texts = _float_texts(column)
        return list(map(float_format.format, texts)) if float_format else texts
    empty, encode_float = encode(None), float_format.format if float_format else repr
    return [
        encode_float(cell)
        if type(cell) is float and isfinite(cell)
        else (empty if cell is None else encode(cell))
        for cell in column
    ]


def _float_texts(column: Sequence[float]) -> list[str]:
    """Return the `repr` of each finite float. pydantic writes the same digits much faster."""
    text = to_json(column).decode()
    if "e" in text or "0.0000" in text:  # The two differ in how and when they write an exponent.
        return list(map(repr, column))
    return text[1:-1].split(",")


def encode_repeated(column: Sequence[Any], encode: Callable[[Any], str]) -> list[str]:
    """Return the text of each cell. Equal cells are encoded only once."""
    distinct = set(column)
    if len(distinct) == len(column):
        return list(map(encode, column))
    texts = {cell: encode(cell) for cell in distinct}
    return list(map(texts.__getitem__, column))
