"""When nothing was being collected, as the collector's own events tell it."""

from bisect import bisect_right
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from historian.model.events import Event
from historian.model.times import to_ms
from historian.store import Reader
from historian.store.database import FOREVER

SEEN = "collector/seen"
"""The state that holds the time of the collector's last round of health rows."""
_ROUND_MS = 60_000


class Gap(NamedTuple):
    start_ms: int
    end_ms: int
    """`FOREVER` while it goes on."""
    reason: str


def last_alive_ms(reader: Reader) -> int | None:
    """The last sign of life of the latest run."""
    seen_ms: int | None = reader.states(SEEN).get(SEEN)
    if seen_ms is None:
        return None
    poll = next(reader.polls(None, (), seen_ms, seen_ms + _ROUND_MS, newest_first=True), None)
    return poll.time_ms if poll else seen_ms


def own_events(reader: Reader, since_ms: int | None = None) -> list[Event]:
    """The events of the collector and of the host's clock, in order of arrival."""
    events = [*reader.events("", "collector", since_ms), *reader.events("", "clock", since_ms)]
    return sorted(events, key=lambda event: event.id)


def downtime(reader: Reader, *, running: bool = True, since_ms: int | None = None) -> list[Gap]:
    """In time order, without overlaps. Unless `running`, a run with no `stop` event has crashed.

    `since_ms` spares reading years of events. It misses the spells that began earlier, and what a
    clock that had gone back stamped earlier.
    """
    events = own_events(reader, since_ms)
    merged: list[Gap] = []
    began_ms = events[0].time_ms if events and events[0].subject == "start" else -FOREVER
    parts = list(_unlived(list(_spells(reader, events, running)), began_ms))
    parts.reverse()  # Where two begin together, the later spell tells the reason.
    for gap in sorted(parts, key=lambda gap: gap.start_ms):
        start_ms = max(gap.start_ms, merged[-1].end_ms) if merged else gap.start_ms
        if start_ms < gap.end_ms:
            merged.append(gap._replace(start_ms=start_ms))
    return merged


def _unlived(spells: list[Gap], began_ms: int) -> Iterator[Gap]:
    """Of spells in order of arrival, the parts that the clock did not also pass while collecting.

    A spell that ends before it begins is the clock going back, after which it may pass a time
    that it has leapt over, or leap over one that it has passed.
    """
    lived = _lived([spell for spell in spells if spell.reason != "dropped"], began_ms)
    for spell in spells:
        start_ms, end_ms, reason = spell
        if end_ms != FOREVER and reason != "dropped":
            position = bisect_right(lived, start_ms, key=lambda stretch: stretch[1])
            while position < len(lived) and lived[position][0] < end_ms:
                yield Gap(start_ms, lived[position][0], reason)
                start_ms, position = lived[position][1], position + 1
        yield Gap(start_ms, end_ms, reason)


def _lived(spells: list[Gap], began_ms: int) -> list[tuple[int, int]]:
    """The stretches between the spells, in time order and without overlaps."""
    starts = [began_ms, *(spell.end_ms for spell in spells)]
    ends = [*(spell.start_ms for spell in spells), FOREVER]
    lived: list[tuple[int, int]] = []
    for start_ms, end_ms in sorted(zip(starts, ends, strict=True)):
        start_ms = max(start_ms, lived[-1][1]) if lived else start_ms
        if start_ms < end_ms:
            lived.append((start_ms, end_ms))
    return lived


def _spells(reader: Reader, events: list[Event], running: bool) -> Iterator[Gap]:
    stopped_ms, started = None, False
    for event in events:
        if event.subject == "stop":
            stopped_ms = event.time_ms
        elif event.subject == "start":
            if stopped_ms is not None:
                yield Gap(stopped_ms, event.time_ms, "collector_stopped")
            elif event.old:
                yield Gap(event_ms(event.old), event.time_ms, "collector_crashed")
            stopped_ms, started = None, True
        elif event.subject in _REASONS and event.old:
            yield Gap(event_ms(event.old), event_ms(event.new), _REASONS[event.subject])
    if stopped_ms is not None:
        yield Gap(stopped_ms, FOREVER, "collector_stopped")
    elif started and not running and (alive_ms := last_alive_ms(reader)) is not None:
        yield Gap(alive_ms, FOREVER, "collector_crashed")


_REASONS = {"pause": "collector_paused", "host_clock": "clock_step", "store": "dropped"}
"""By the subject of the events whose `old` and `new` are the two ends of a hole."""


def event_ms(text: str) -> int:
    """The time in the `old` or `new` of such an event."""
    return to_ms(datetime.fromisoformat(text))
