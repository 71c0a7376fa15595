"""Stores with a history, for tests of what is read from them. Times are seconds from `START_MS`."""

from datetime import UTC, time

from historian.history.trend import Window, trends
from historian.model.batch import Changes
from historian.model.events import Event
from historian.model.periods import Calendar
from historian.model.samples import Poll
from historian.model.times import DAY_MS, format_time
from historian.store import Store
from tests.support.store import START_MS, HandClock, layout, settle


def steady_polls(start, end, value, of=None):
    """One every ten seconds."""
    of = of or layout()
    values = [float(value)] * len(of.columns)
    return [Poll(of, START_MS + at * 1000, values) for at in range(start, end, 10)]


def trend(reader, device, point, start_ms, end_ms, buckets, codes=False):
    window = Window(start_ms, end_ms, buckets, Calendar(UTC, time(0)), now_ms=2**42)
    return trends(reader, [(device, point)], window, [(device, point)] * codes)[0]


def own_event(subject, at, since=None, kind="collector"):
    old, new = (
        "" if since is None else format_time(START_MS + s * 1000, UTC) for s in (since or 0, at)
    )
    return Event(START_MS + at * 1000, "", kind, subject, "info", "", old, new)


def fill(folder, polls, events=(), *, fresh=(), expired=False):
    """`polls` are compacted, and with `expired` leave only their summaries."""
    hand = HandClock(START_MS + 5 * DAY_MS)
    with Store(folder, keep_seconds=3600 if expired else None, clock=hand.clock) as store:
        store.commit(Changes(polls=list(polls), events=list(events)))
        hand.advance(DAY_MS)
        settle(store)
        store.commit(Changes(polls=list(fresh)))
    return folder
