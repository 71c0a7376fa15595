"""Keeps every (device, point, time) unique, without an index on the polls.

An index by device would cost one page write per device and commit. Instead, the writer keeps in
memory every stored time of a device within a window around its latest poll. The database is queried
only for a poll outside that window, as after a jump of the clock.
"""

import sqlite3
from array import array
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from historian.model.times import HOUR_MS
from historian.store.blocks import read_heads
from historian.store.database import FOREVER
from historian.store.layouts import Layouts, StoredLayout

_WINDOW_POLLS = 48


@dataclass(slots=True)
class _Window:
    start_ms: int = 0
    end_ms: int = 0
    taken: dict[int, frozenset[str]] = field(default_factory=dict)
    """The points stored at each time from `start_ms` up to `end_ms`."""
    moved: tuple[int, int, int] = (0, 0, 0)
    """The layout id, the requested time and the assigned time of the last poll that collided."""


class UniqueTimestamps:
    """Tracks the times that are in use, and assigns a free time to each new poll."""

    def __init__(self, db: sqlite3.Connection, layouts: Layouts) -> None:
        self._db = db
        self._layouts = layouts
        self._windows: dict[str, _Window] = defaultdict(_Window)
        self._fresh: dict[int, array[int]] = defaultdict(lambda: array("q"))
        for layout_id, time_ms in db.execute("SELECT layout, time_ms FROM fresh"):
            insort(self._fresh[layout_id], time_ms)

    def reserve(self, stored: StoredLayout, time_ms: int) -> int:
        """Reserve and return the first millisecond from `time_ms` that is free for these points."""
        window = self._windows[stored.layout.device]
        if not window.start_ms <= time_ms < window.end_ms or time_ms in window.taken:
            time_ms = self._next_free(window, stored, time_ms)
        taken = window.taken
        taken[time_ms] = taken[time_ms] | stored.points if time_ms in taken else stored.points
        if len(taken) > 2 * _WINDOW_POLLS:
            _narrow(window, time_ms)
        times = self._fresh[stored.id]
        if times and time_ms < times[-1]:
            insort(times, time_ms)
        else:
            times.append(time_ms)
        return time_ms

    def packed(self, layout_id: int, times_ms: Sequence[int]) -> None:
        """Record that the polls at these sorted times have moved into a block."""
        times, gone = self._fresh[layout_id], set(times_ms)
        span = slice(bisect_left(times, times_ms[0]), bisect_left(times, times_ms[-1] + 1))
        times[span] = array("q", [time_ms for time_ms in times[span] if time_ms not in gone])

    def _next_free(self, window: _Window, stored: StoredLayout, requested_ms: int) -> int:
        layout_id, first_ms, last_ms = window.moved
        in_run = layout_id == stored.id and first_ms <= requested_ms <= last_ms
        time_ms = last_ms + 1 if in_run else requested_ms
        while True:
            if not window.start_ms <= time_ms < window.end_ms:
                self._move(window, stored.layout.device, time_ms)
            if stored.points.isdisjoint(window.taken.get(time_ms, ())):
                break
            time_ms += 1
        if time_ms != requested_ms:
            window.moved = (stored.id, requested_ms, time_ms)
        return time_ms

    def _move(self, window: _Window, device: str, start_ms: int) -> None:
        taken: dict[int, frozenset[str]] = {}
        end_ms = FOREVER
        for stored in self._layouts.select(device):
            for times, known_until_ms in self._runs(stored.id, start_ms):
                first = bisect_left(times, start_ms)
                for time_ms in times[first : first + _WINDOW_POLLS]:
                    points = taken.get(time_ms)
                    taken[time_ms] = points | stored.points if points else stored.points
                more = first + _WINDOW_POLLS < len(times)
                end_ms = min(end_ms, times[first + _WINDOW_POLLS] if more else known_until_ms)
        window.start_ms, window.end_ms, window.taken = start_ms, end_ms, taken
        _narrow(window, start_ms)

    def _runs(self, layout_id: int, start_ms: int) -> Iterator[tuple[Sequence[int], int]]:
        """Yield sorted runs of stored times, each with the time from which there may be others."""
        yield self._fresh[layout_id], FOREVER
        for block_id, first_ms in self._db.execute(
            "SELECT id, first_ms FROM blocks WHERE layout = ? AND first_ms > ? AND last_ms >= ?"
            " ORDER BY first_ms",
            (layout_id, start_ms - HOUR_MS, start_ms),
        ):
            if first_ms > start_ms:
                yield (), first_ms
                return
            yield read_heads(self._db, block_id).times_ms, FOREVER


def _narrow(window: _Window, start_ms: int) -> None:
    """Remove from the window the times before `start_ms` and those far after it."""
    times = sorted(time_ms for time_ms in window.taken if start_ms <= time_ms < window.end_ms)
    if len(times) > _WINDOW_POLLS:
        window.end_ms = times[_WINDOW_POLLS]
    window.start_ms = start_ms
    window.taken = {time_ms: window.taken[time_ms] for time_ms in times[:_WINDOW_POLLS]}
