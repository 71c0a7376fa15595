"""Keeps whatever flaps from flooding the event log, which is kept for good."""

from collections.abc import Hashable
from dataclasses import replace
from math import inf

from historian.model.batch import Changes
from historian.model.events import Event

BURST_EVENTS = 20
REFILL_SECONDS = 3600.0


class Allowance:
    """A token bucket for each key: `burst` at once, and one more every `refill_seconds`."""

    def __init__(self, burst: int, refill_seconds: float) -> None:
        self._burst, self._refill_seconds = burst, refill_seconds
        self._full_at: dict[Hashable, float] = {}

    def take(self, key: Hashable, now: float) -> bool:
        full_at = max(self._full_at.get(key, -inf), now)
        if full_at - now > (self._burst - 0.999) * self._refill_seconds:
            return False
        self._full_at[key] = full_at + self._refill_seconds
        return True


class Throttle:
    """Past its allowance, a source's newest event waits and stands for those that it replaced.

    So the log always comes to end on the true state.
    """

    def __init__(self) -> None:
        self._allowance = Allowance(BURST_EVENTS, REFILL_SECONDS)
        self._held: dict[Hashable, tuple[Event, int]] = {}

    def log(self, event: Event, now: float, changes: Changes, source: Hashable = None) -> None:
        """`source` names what flaps, where the kind of event does not tell."""
        source = source or _source(event)
        if (event.kind, event.subject) == ("collector", "stop"):
            changes.events += [self._release(each) for each in list(self._held)]
        if source in self._held:
            self._held[source] = event, self._held[source][1] + 1
        elif source is None or self._allowance.take(source, now):
            changes.events.append(event)
        else:
            self._held[source] = event, 0

    def tick(self, now: float, changes: Changes) -> None:
        due = [source for source in self._held if self._allowance.take(source, now)]
        changes.events += map(self._release, due)

    def _release(self, source: Hashable) -> Event:
        event, skipped = self._held.pop(source)
        if not skipped:
            return event
        remark = f"This keeps changing; earlier changes left out of the log: {skipped}."
        return replace(event, message=f"{event.message} {remark}")


def _source(event: Event) -> Hashable:
    """What flaps, if this kind of event can; None for those that are always logged."""
    if event.kind == "link":
        return event.kind, event.device
    if (event.kind, event.subject) == ("collector", "store"):
        return None if event.old else "store"  # One with `old` and `new` explains a gap.
    own = event.kind == "collector" and event.subject.startswith(("output/", "pause", "unstorable"))
    return (event.kind, event.device, event.subject) if own or event.kind == "quality" else None
