"""Times in which nothing was collected, and how the collector's events store them.

Only this module writes and parses the times in those events. The stored form must not change.
"""

from datetime import UTC, datetime
from typing import NamedTuple, Self

from historian.model.events import Event, EventKind, Severity
from historian.model.times import format_time, to_ms

STOPPED = "collector_stopped"
CRASHED = "collector_crashed"
PAUSED = "collector_paused"
CLOCK_STEP = "clock_step"
DROPPED = "dropped"

_EVENTS: dict[str, tuple[EventKind, str]] = {
    CRASHED: ("collector", "start"),
    PAUSED: ("collector", "pause"),
    CLOCK_STEP: ("clock", "host_clock"),
    DROPPED: ("collector", "store"),
}
"""The kind and the subject of the event that is logged at the end of each interruption."""
_REASONS = {subject: reason for reason, (_, subject) in _EVENTS.items()}


class Interruption(NamedTuple):
    """A time without values. If the host's clock jumped back, it ends before it starts."""

    start_ms: int
    end_ms: int
    """Later than any real time if the interruption has not ended."""
    reason: str
    """A reason code of `historian gaps`."""

    def to_event(self, severity: Severity, message: str) -> Event:
        """Return the event that records this interruption.

        Do not use it for a normal stop, which is recorded as two events.
        """
        old = format_time(self.start_ms, UTC)
        new = "" if self.reason == CRASHED else format_time(self.end_ms, UTC)
        return Event(self.end_ms, "", *_EVENTS[self.reason], severity, message, old, new)

    @classmethod
    def from_event(cls, event: Event) -> Self | None:
        """Return the interruption that an event of the collector records, if it records one."""
        if event.subject not in _REASONS or not event.old:
            return None
        reason = _REASONS[event.subject]
        end_ms = event.time_ms if reason == CRASHED else _parse_ms(event.new)
        return cls(_parse_ms(event.old), end_ms, reason)


def _parse_ms(text: str) -> int:
    return to_ms(datetime.fromisoformat(text))
