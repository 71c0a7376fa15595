"""A block: the polls of one layout within one UTC hour, in time order, compressed by column."""

import json
import sqlite3
import zlib
from array import array
from bisect import bisect
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

from historian.model.samples import Poll
from historian.store.codec import pack_columns, unpack_columns
from historian.store.database import Damaged, inflate, scalar, to_json
from historian.store.layouts import Layouts, StoredLayout, parse_marks

MAX_SEQ_SPAN = 500_000
"""No block's first and last poll arrived further apart, which bounds a search by arrival."""


class Heads(NamedTuple):
    """For each poll: its time, its place in the order of arrival, and its count of samples."""

    times_ms: Sequence[int]
    seqs: Sequence[int]
    samples: Sequence[int]

    def pack(self) -> bytes:
        """The `heads` of a row of `blocks`."""
        return pack_columns(self)

    @classmethod
    def unpack(cls, packed: bytes) -> "Heads":
        """The reverse of `pack`."""
        return cls(*(array("q", map(int, column)) for column in unpack_columns(packed)))


def pack_data(columns: Sequence[Sequence[float]], marks: Sequence[str | None]) -> bytes:
    """The `data` of a row of `blocks`."""
    packed_marks = zlib.compress(to_json(marks).encode()) if any(marks) else b""
    return len(packed_marks).to_bytes(4, "little") + packed_marks + pack_columns(columns)


class Block:
    """A decoded block. Its values stay packed, at 4 or 8 bytes each, until a poll is asked for."""

    def __init__(self, stored: StoredLayout, heads: bytes, data: bytes) -> None:
        self.stored = stored
        self.heads = Heads.unpack(heads)
        marks, values = _split(data)
        self._marks = json.loads(inflate(marks)) if marks else None
        columns = unpack_columns(values)
        if len(columns) != stored.width:
            raise Damaged("a block does not fit its layout")
        narrow = all(isinstance(column, array) and column.typecode == "f" for column in columns)
        code: Literal["f", "d"] = "f" if narrow else "d"
        self._values = array(code, [0.0]) * (stored.width * len(self.heads.seqs))
        for position, column in enumerate(columns):
            self._values[position :: stored.width] = array(code, column)

    def arrivals(self, after_seq: int, until_seq: int) -> Sequence[int]:
        """The indexes of the polls that arrived after one number, up to another."""
        order, seq_at = self._by_arrival, self.heads.seqs.__getitem__
        return order[bisect(order, after_seq, key=seq_at) : bisect(order, until_seq, key=seq_at)]

    @cached_property
    def _by_arrival(self) -> Sequence[int]:
        seqs = self.heads.seqs
        return array("I", sorted(range(len(seqs)), key=seqs.__getitem__))

    def poll(self, index: int) -> Poll:
        """The poll at `index`."""
        width = self.stored.width
        values = self._values[index * width : (index + 1) * width].tolist()
        marks = parse_marks(self._marks[index]) if self._marks else {}
        return Poll(self.stored.layout, self.heads.times_ms[index], values, marks)


class BlockCache:
    """The blocks of the last request, decoded. A reader that moves on meets many of them again."""

    def __init__(self) -> None:
        self._blocks: dict[int, Block] = {}

    def load(self, db: sqlite3.Connection, layouts: Layouts, ids: Iterable[int]) -> list[Block]:
        """The blocks with these ids. All others are forgotten."""
        wanted = list(ids)
        self._blocks = {key: self._blocks[key] for key in wanted if key in self._blocks}
        for block_id in wanted:
            if block_id not in self._blocks:
                row = db.execute(
                    "SELECT layout, heads, data FROM blocks WHERE id = ?", (block_id,)
                ).fetchone()
                if row is None:
                    raise Damaged(f"block {block_id} is missing")
                self._blocks[block_id] = Block(layouts[row[0]], row[1], row[2])
        return list(self._blocks.values())


def read_heads(db: sqlite3.Connection, block_id: int) -> Heads:
    """The heads of one block, without the cost of its values."""
    return Heads.unpack(scalar(db, "SELECT heads FROM blocks WHERE id = ?", block_id))


def verify(heads: bytes, data: bytes) -> None:
    """Raise `Damaged` unless every checksum of a block holds."""
    marks, values = _split(data)
    for stream in (heads, values, marks) if marks else (heads, values):
        inflate(stream)


def _split(data: bytes) -> tuple[bytes, bytes]:
    """The compressed marks and the compressed values."""
    end = 4 + int.from_bytes(data[:4], "little")
    if end >= len(data):
        raise Damaged("a block is cut short")
    return data[4:end], data[end:]
