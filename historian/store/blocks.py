"""Packs and unpacks blocks, the compressed form in which polls are kept.

A block holds polls of one layout within one UTC hour, in time order, compressed by column. Every
part of it has a checksum, so a damaged block raises `Damaged` when it is decoded.
"""

import json
import sqlite3
import zlib
from array import array
from bisect import bisect, bisect_left
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import repeat
from math import isnan, nan
from typing import Literal, NamedTuple

from historian.model.samples import Mark, Poll
from historian.model.times import HOUR_MS
from historian.store.codec import PackedColumn, count_values, pack_columns, unpack_columns
from historian.store.database import Damaged, inflate, scalar, to_json
from historian.store.layouts import Layouts, StoredLayout, pack_marks, parse_marks

MAX_SEQ_SPAN = 500_000
"""The sequence numbers within a block differ by at most this. It bounds a search by number."""


class Heads(NamedTuple):
    """The time, the sequence number (order of arrival) and the sample count of each poll."""

    times_ms: Sequence[int]
    seqs: Sequence[int]
    samples: Sequence[int]

    def pack(self) -> bytes:
        """Return the value for the column `heads` of the table `blocks`."""
        return pack_columns(self)

    @classmethod
    def unpack(cls, packed: bytes, only_times: bool = False) -> "Heads":
        """Decode the bytes that `pack` returned. With `only_times`, the other fields are empty."""
        columns = unpack_columns(packed, (1, 2) if only_times else ())
        return cls(*(array("q", map(int, column)) for column in columns))


def pack_data(columns: Sequence[Sequence[float]], marks: Sequence[str | None]) -> bytes:
    """Return the value for the column `data` of the table `blocks`."""
    return _pack_marks(marks) + pack_columns(columns)


def _pack_marks(marks: Sequence[str | None]) -> bytes:
    packed = zlib.compress(to_json(marks).encode()) if any(marks) else b""
    return len(packed).to_bytes(4, "little") + packed


class BlockColumn:
    """One column of a block, which is read and changed without decoding the other columns."""

    def __init__(self, data: bytes, position: int, polls: int) -> None:
        marks, self._packed = _split(data)
        self._position = position
        self._texts: list[str | None] = json.loads(inflate(marks)) if marks else [None] * polls
        self._parsed = {text: parse_marks(text) for text in set(self._texts)}
        self.marks: list[Mark | None] = [self._parsed[text].get(position) for text in self._texts]
        self.values = self._column.values if count_values(self._packed, position) else [nan] * polls

    @cached_property
    def _column(self) -> PackedColumn:
        return PackedColumn(self._packed, self._position)

    def has_other_marks(self, index: int) -> bool:
        """Return whether another column has a mark in the poll at `index`."""
        return len(self._parsed[self._texts[index]]) > (self.marks[index] is not None)

    def without(self, erased: Collection[int], kept: Sequence[int]) -> bytes:
        """Return the `data` of the polls at `kept`, with no sample of this column at `erased`."""
        values, texts = list(self.values), list(self._texts)
        cleared = {text: pack_marks(marks, self._position) for text, marks in self._parsed.items()}
        for index in erased:
            values[index], texts[index] = nan, cleared[texts[index]]
        if len(kept) == len(values):
            return _pack_marks(texts) + self._column.replace(values)
        columns = unpack_columns(self._packed)
        columns[self._position] = values
        return pack_data(
            [[column[index] for index in kept] for column in columns],
            [texts[index] for index in kept],
        )


class DecodedBlock:
    """A block's polls. The values stay packed, at 4 or 8 bytes each, until `poll` is called.

    If `points` are given, only their columns are decoded. The others have no values.
    """

    def __init__(
        self, stored: StoredLayout, heads: bytes, data: bytes, points: Collection[str] = ()
    ) -> None:
        self.stored, self._packed_heads = stored, heads
        self.times_ms = Heads.unpack(heads, only_times=True).times_ms
        marks, values = _split(data)
        self._marks = json.loads(inflate(marks)) if marks else None
        skipped = {at for name, at in stored.layout.index.items() if points and name not in points}
        columns = unpack_columns(values, skipped)
        if len(columns) != stored.width:
            raise Damaged("a block does not match its layout")
        decoded = {at: column for at, column in enumerate(columns) if at not in skipped}
        narrow = all(isinstance(each, array) and each.typecode == "f" for each in decoded.values())
        code: Literal["f", "d"] = "f" if narrow else "d"
        self._values = array(code, [nan]) * (stored.width * len(self.times_ms))
        for position, column in decoded.items():
            self._values[position :: stored.width] = array(code, column)

    @cached_property
    def heads(self) -> Heads:
        return Heads.unpack(self._packed_heads)

    def arrivals(self, after_seq: int, until_seq: int) -> Sequence[int]:
        """Return the indexes of polls with after_seq < seq <= until_seq, in order of arrival."""
        order, seq_at = self._by_arrival, self.heads.seqs.__getitem__
        return order[bisect(order, after_seq, key=seq_at) : bisect(order, until_seq, key=seq_at)]

    @cached_property
    def _by_arrival(self) -> Sequence[int]:
        seqs = self.heads.seqs
        return array("I", sorted(range(len(seqs)), key=seqs.__getitem__))

    def poll(self, index: int) -> Poll:
        width = self.stored.width
        values = self._values[index * width : (index + 1) * width].tolist()
        marks = parse_marks(self._marks[index]) if self._marks else {}
        return Poll(self.stored.layout, self.times_ms[index], values, marks)

    def polls(self, start_ms: int, end_ms: int, newest_first: bool) -> Iterator[Poll]:
        """Return the polls of a range. For many polls, this is faster than calling `poll`."""
        (first, last), width = self._indexes(start_ms, end_ms), self.stored.width
        if newest_first or not width:
            indexes = range(first, last)
            return map(self.poll, reversed(indexes) if newest_first else indexes)
        numbers = iter(memoryview(self._values)[first * width : last * width])
        values = map(list, zip(*[numbers] * width, strict=False))
        marks = map(parse_marks, self._marks[first:last]) if self._marks else iter(dict, None)
        return map(Poll, repeat(self.stored.layout), self.times_ms[first:last], values, marks)

    def good_values(
        self, positions: Sequence[int], start_ms: int, end_ms: int
    ) -> tuple[Sequence[int], list[Sequence[float]]] | None:
        """Return the times and some columns of a range, if all their values are good."""
        first, last = self._indexes(start_ms, end_ms)
        width, values = self.stored.width, memoryview(self._values)
        columns: list[Sequence[float]] = [
            values[first * width + position : last * width : width] for position in positions
        ]
        marks = map(parse_marks, set(self._marks[first:last])) if self._marks else ()
        if any(each.keys() & positions for each in marks) or isnan(sum(map(sum, columns))):
            return None
        return self.times_ms[first:last], columns

    def _indexes(self, start_ms: int, end_ms: int) -> tuple[int, int]:
        return bisect_left(self.times_ms, start_ms), bisect_left(self.times_ms, end_ms)


class BlockCache:
    """Keeps the decoded blocks of the last request, since the next one often needs them again."""

    def __init__(self, points: Collection[str] = ()) -> None:
        """If `points` are given, the blocks have only their values."""
        self._points = points
        self._blocks: dict[int, DecodedBlock] = {}

    def load(
        self, db: sqlite3.Connection, layouts: Layouts, ids: Iterable[int]
    ) -> list[DecodedBlock]:
        """Return the blocks with these ids, and remove all others from the cache."""
        wanted = list(ids)
        self._blocks = {key: self._blocks[key] for key in wanted if key in self._blocks}
        for block_id in wanted:
            if block_id not in self._blocks:
                self._blocks[block_id] = load_block(db, layouts, block_id, self._points)
        return list(self._blocks.values())


def load_block(
    db: sqlite3.Connection, layouts: Layouts, block_id: int, points: Collection[str] = ()
) -> DecodedBlock:
    layout_id, heads, data = _read_block(db, block_id)
    return DecodedBlock(layouts[layout_id], heads, data, points)


def load_columns(
    db: sqlite3.Connection, stored: StoredLayout, block_id: int, positions: Collection[int]
) -> tuple[Sequence[int], dict[int, list[float]], list[str | None]]:
    """Return a block's times, its columns at some positions, and its marks if it has any."""
    _, heads, data = _read_block(db, block_id)
    marks, values = _split(data)
    columns = unpack_columns(values, set(range(stored.width)).difference(positions))
    if len(columns) != stored.width:
        raise Damaged("a block does not match its layout")
    times_ms = list(map(int, unpack_columns(heads, (1, 2))[0]))
    chosen = {position: list(columns[position]) for position in positions}
    return times_ms, chosen, json.loads(inflate(marks)) if marks else []


def _read_block(db: sqlite3.Connection, block_id: int) -> tuple[int, bytes, bytes]:
    row = db.execute("SELECT layout, heads, data FROM blocks WHERE id = ?", (block_id,)).fetchone()
    if row is None:
        raise Damaged(f"block {block_id} is missing")
    return row[0], row[1], row[2]


def write_block(
    db: sqlite3.Connection, layout_id: int, steady_ms: int, heads: Heads, data: bytes
) -> None:
    """Store a block under a new id. A stored block never changes, so readers cache it by its id."""
    times_ms, seqs, samples = heads
    ranges = times_ms[0], times_ms[-1], min(seqs), max(seqs)
    db.execute(
        "INSERT INTO blocks VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        (layout_id, *ranges, steady_ms, sum(samples), heads.pack(), data),
    )


def find_blocks(db: sqlite3.Connection, layout_id: int, start_ms: int, end_ms: int) -> list[int]:
    """Return the ids of the layout's blocks that overlap a range."""
    rows = db.execute(
        "SELECT id FROM blocks INDEXED BY blocks_by_time"
        " WHERE layout = ? AND first_ms > ? AND first_ms < ? AND last_ms >= ?",
        (layout_id, start_ms - HOUR_MS, end_ms, start_ms),
    )
    return [block_id for (block_id,) in rows]


def read_heads(db: sqlite3.Connection, block_id: int) -> Heads:
    """Return the heads of one block without decoding its values."""
    return Heads.unpack(scalar(db, "SELECT heads FROM blocks WHERE id = ?", block_id))


def verify(heads: bytes, data: bytes) -> None:
    """Raise `Damaged` unless every checksum of a block is correct."""
    marks, values = _split(data)
    for stream in (heads, values, marks) if marks else (heads, values):
        inflate(stream)


def _split(data: bytes) -> tuple[bytes, bytes]:
    """Return the compressed marks and the compressed values."""
    end = 4 + int.from_bytes(data[:4], "little")
    if end >= len(data):
        raise Damaged("a block is truncated")
    return data[4:end], data[end:]
