"""Turns rows into columns of text, a batch at a time. This is much faster than cell by cell."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from math import isfinite
from typing import Any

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
    column: Sequence[Any], encode: Callable[[Any], str], encode_float: Callable[[float], str] = repr
) -> list[str]:
    """Return the text of each cell. Finite floats go to `encode_float`, the others to `encode`."""
    first = column[0]
    if isinstance(first, str) and column.count(first) == len(column):
        return [encode(first)] * len(column)
    kinds = set(map(type, column))
    if kinds <= {str, type(None)}:
        return encode_repeated(column, encode)
    if kinds == {float} and isfinite(sum(column)):
        return list(map(encode_float, column))
    empty = encode(None)
    return [
        encode_float(cell)
        if type(cell) is float and isfinite(cell)
        else (empty if cell is None else encode(cell))
        for cell in column
    ]


def encode_repeated(column: Sequence[Any], encode: Callable[[Any], str]) -> list[str]:
    """Return the text of each cell. Equal cells are encoded only once."""
    distinct = set(column)
    if len(distinct) == len(column):
        return list(map(encode, column))
    texts = {cell: encode(cell) for cell in distinct}
    return list(map(texts.__getitem__, column))
