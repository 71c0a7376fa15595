"""What is deleted, and when.

`keep` takes only what every output has been sent. Lack of room takes the oldest of that first, and
unsent data only when nothing else is left, with a critical event in the same transaction.
"""

import shutil
import sqlite3
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC
from pathlib import Path
from typing import NamedTuple

from historian.model.clock import Clock
from historian.model.events import Event, Severity
from historian.model.quantities import format_size
from historian.model.times import DAY_MS, HOUR_MS, to_datetime
from historian.store.blocks import read_heads
from historian.store.database import FOREVER, PAGE_BYTES, WAL_BYTES, pragma, read_states
from historian.store.outbox import CURSOR_PREFIX, Position
from historian.store.records import write_events

SHORT_LIVED_DAYS = 35
DISK_RESERVE_BYTES = 64_000_000
_STEP_BYTES = 2_000_000
_STEP_BLOCKS = 200
_STEP_ROWS = 500
_REPEAT_SECONDS = 86400


@dataclass(frozen=True)
class Limits:
    """The storage settings, and the outputs whose cursors hold data back."""

    keep_seconds: float | None
    max_bytes: int | None
    outputs: Collection[str]

    @property
    def wal_bytes(self) -> int:
        """The share of `max_bytes` that is left to the write-ahead log."""
        return WAL_BYTES if self.max_bytes is None else min(WAL_BYTES, self.max_bytes // 8)

    @property
    def file_bytes(self) -> int:
        """The share that the database may fill, leaving room for the log and for compaction."""
        return FOREVER if self.max_bytes is None else self.max_bytes - 2 * self.wal_bytes

    def fresh_ms(self, fresh_bytes: int) -> int:
        """How long polls may stay fresh. Only blocks are pruned, so tight limits shorten it."""
        if fresh_bytes > max(self.file_bytes // 6, 16 * PAGE_BYTES):
            return 0
        return HOUR_MS if self.keep_seconds is None else min(HOUR_MS, int(self.keep_seconds * 1000))


class Shortage(NamedTuple):
    """Room that must be made, with the cause and the remedy in words."""

    size_bytes: int
    subject: str
    cause: str
    remedy: str


def disk_is_low(folder: Path) -> bool:
    """Whether the store must stop growing."""
    total, _, free = shutil.disk_usage(folder)
    return free < min(DISK_RESERVE_BYTES, total // 10)


def find_shortage(db: sqlite3.Connection, folder: Path, limits: Limits) -> Shortage | None:
    """How much must go now, if anything."""
    free = pragma(db, "freelist_count") * PAGE_BYTES
    used = pragma(db, "page_count") * PAGE_BYTES - free
    step = min(_STEP_BYTES, used // 20)
    if limits.max_bytes is not None and used > limits.file_bytes:
        cause = f"The store has reached its max_size of {format_size(limits.max_bytes)}"
        return Shortage(step, "max_size", cause, "Raise max_size under [storage]")
    # Freed pages stay in the file and are reused. Handing them back to a disk that another
    # program is filling would give the whole history away, a step at a time.
    if free < step and disk_is_low(folder):
        return Shortage(step, "disk", "The store's disk is nearly full", "Free space on the disk")
    return None


class Pruner:
    """Deletes, a step at a time, inside the caller's transaction."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._said: dict[tuple[str, Severity], float] = {}

    def expire(self, db: sqlite3.Connection, limits: Limits, steady_ms: int) -> bool:
        """Delete some of what is old and sent. False if there was nothing."""
        sent = _sent(db, limits)
        if limits.keep_seconds is not None:
            before_ms = steady_ms - round(limits.keep_seconds * 1000)
            if blocks := _oldest_blocks(db, before_ms, sent.polls, _STEP_BYTES):
                _delete_blocks(db, blocks)
                return True
        return _delete_rows(db, steady_ms // DAY_MS - SHORT_LIVED_DAYS, sent.rows) > 0

    def drop_sent(self, db: sqlite3.Connection, limits: Limits, shortage: Shortage) -> bool:
        """Delete the oldest of what all outputs have. False if there was nothing."""
        sent = _sent(db, limits)
        blocks = _oldest_blocks(db, FOREVER, sent.polls, shortage.size_bytes)
        before_day = blocks[-1].steady_ms // DAY_MS + 1 if blocks else FOREVER
        if not blocks:
            return _delete_rows(db, before_day, sent.rows) > 0
        _delete_rows(db, before_day - 1, sent.rows)
        _delete_blocks(db, blocks)
        effect = f"so the oldest samples are being deleted, now those up to {_date(blocks)}"
        self._say_daily(db, shortage, "warning", f"{effect}. Hourly summaries stay")
        return True

    def drop_unsent(self, db: sqlite3.Connection, limits: Limits, shortage: Shortage) -> bool:
        """Delete the oldest data although an output lacks it. False if there was nothing."""
        blocks = _oldest_blocks(db, FOREVER, FOREVER, shortage.size_bytes)
        before_day = blocks[-1].steady_ms // DAY_MS if blocks else FOREVER
        rows = _delete_rows(db, before_day, FOREVER)
        if not blocks and not rows:
            effect = "and holds only what is never deleted: summaries, events and settings"
            self._say_daily(db, shortage, "critical", effect)
            return False
        heads = [read_heads(db, block.id) for block in blocks]
        counts = [pair for head in heads for pair in zip(head.seqs, head.samples, strict=True)]
        lost = {
            name: sum(samples for seq, samples in counts if seq > position.polls)
            for name, position in _positions(db, limits).items()
        }
        _delete_blocks(db, blocks)
        most = max(lost.values(), default=0)
        losses = [
            f"{count} samples not yet sent to {name}" for name, count in lost.items() if count
        ]
        losses += [f"{rows} rows of link and collector statistics"] if rows else []
        until = f", up to {_date(blocks)}" if blocks else ""
        effect = f"so it dropped {' and '.join(losses)}{until}"
        remedy = f"{shortage.remedy}, and check the outputs with `historian status`"
        self._say(db, shortage._replace(remedy=remedy), "critical", effect, str(most))
        return True

    def _say_daily(
        self, db: sqlite3.Connection, shortage: Shortage, severity: Severity, effect: str
    ) -> None:
        now, key = self._clock.monotonic(), (shortage.subject, severity)
        if key not in self._said or now - self._said[key] >= _REPEAT_SECONDS:
            self._say(db, shortage, severity, effect)
            self._said[key] = now

    def _say(
        self,
        db: sqlite3.Connection,
        shortage: Shortage,
        severity: Severity,
        effect: str,
        count: str = "",
    ) -> None:
        message = f"{shortage.cause}, {effect}. {shortage.remedy}."
        now_ms = self._clock.now_ms()
        event = Event(now_ms, "", "collector", shortage.subject, severity, message, new=count)
        write_events(db, [event])


class _Candidate(NamedTuple):
    id: int
    steady_ms: int
    last_ms: int
    size_bytes: int


def _positions(db: sqlite3.Connection, limits: Limits) -> dict[str, Position]:
    cursors = read_states(db, CURSOR_PREFIX)
    return {name: Position.of(cursors.get(CURSOR_PREFIX + name)) for name in limits.outputs}


def _sent(db: sqlite3.Connection, limits: Limits) -> Position:
    """How far every output has come."""
    everything = Position(FOREVER, FOREVER, FOREVER)
    return Position(*map(min, zip(everything, *_positions(db, limits).values(), strict=True)))


def _oldest_blocks(
    db: sqlite3.Connection, before_ms: int, until_seq: int, size_bytes: int
) -> list[_Candidate]:
    # An output that is down for long holds back many old blocks; this spares looking at each.
    if not db.execute("SELECT 1 FROM blocks WHERE last_seq <= ? LIMIT 1", (until_seq,)).fetchall():
        return []
    rows = db.execute(
        "SELECT id, steady_ms, last_ms, length(data) FROM blocks INDEXED BY blocks_by_age"
        " WHERE steady_ms < ? AND last_seq <= ? ORDER BY steady_ms, last_seq LIMIT ?",
        (before_ms, until_seq, _STEP_BLOCKS),
    )
    blocks = []
    for block in map(_Candidate._make, rows):
        blocks.append(block)
        size_bytes -= block.size_bytes
        if size_bytes <= 0:
            break
    rows.close()
    return blocks


def _delete_blocks(db: sqlite3.Connection, blocks: Collection[_Candidate]) -> None:
    db.executemany("DELETE FROM blocks WHERE id = ?", [(block.id,) for block in blocks])


def _delete_rows(db: sqlite3.Connection, before_day: int, until_id: int) -> int:
    """Delete from the oldest short-lived rows, which are also the first to have been sent."""
    return db.execute(
        "DELETE FROM rows WHERE id IN (SELECT id FROM (SELECT id FROM rows WHERE steady_day < ?"
        " ORDER BY steady_day, id LIMIT ?) WHERE id <= ?)",
        (before_day, _STEP_ROWS, until_id),
    ).rowcount


def _date(blocks: Collection[_Candidate]) -> str:
    last_ms = max(block.last_ms for block in blocks)
    return f"{to_datetime(last_ms, UTC):%Y-%m-%d %H:%M:%S} UTC"
