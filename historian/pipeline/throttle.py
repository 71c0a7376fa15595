"""Limits the number of repeating events, because events are never deleted from the store.

The newest event of each source is always recorded in the end, so the log ends with the true state.
"""

from collections.abc import Hashable
from dataclasses import replace

from historian.model.batch import Changes
from historian.model.events import Event
from historian.model.token_buckets import TokenBuckets

BURST_EVENTS = 20
REFILL_SECONDS = 3600.0


class EventThrottle:
    """Records the events of each source until the source reaches its limit.

    Above the limit, only the newest event is kept. It is recorded when the limit allows it or when
    the collector stops, and it says how many events were left out.
    """

    def __init__(self) -> None:
        self._buckets = TokenBuckets(BURST_EVENTS, REFILL_SECONDS)
        self._held: dict[Hashable, tuple[Event, int]] = {}

    def log(self, event: Event, now: float, changes: Changes, source: Hashable = None) -> None:
        """Record an event or delay it. Give a `source` if the kind of event does not imply one."""
        source = source or _source(event)
        if (event.kind, event.subject) == ("collector", "stop"):
            changes.events += [self._release(each) for each in list(self._held)]
        if source in self._held:
            self._held[source] = event, self._held[source][1] + 1
        elif source is None or self._buckets.take(source, now):
            changes.events.append(event)
        else:
            self._held[source] = event, 0

    def tick(self, now: float, changes: Changes) -> None:
        due = [source for source in self._held if self._buckets.take(source, now)]
        changes.events += map(self._release, due)

    def _release(self, source: Hashable) -> Event:
        event, skipped = self._held.pop(source)
        if not skipped:
            return event
        remark = f"This changes often. Number of earlier events left out of the log: {skipped}."
        return replace(event, message=f"{event.message} {remark}")


def _source(event: Event) -> Hashable:
    """Return the key under which an event is limited, or None if it is always recorded."""
    if event.kind == "link":
        return event.kind, event.device
    if (event.kind, event.subject) == ("collector", "store"):
        # An event that has `old` and `new` explains a gap, so it must be recorded.
        return None if event.old else "store"
    own = event.kind == "collector" and event.subject.startswith(("output/", "pause", "unstorable"))
    return (event.kind, event.device, event.subject) if own or event.kind == "quality" else None
