"""Stores with a history, for tests of what is read from them. Times are seconds from `START_MS`."""

from datetime import UTC

from historian.model.batch import Changes
from historian.model.events import Event
from historian.model.samples import Poll
from historian.model.times import DAY_MS, format_time
from historian.store import Store
from tests.support.store import START_MS, HandClock, layout, settle


def steady_polls(start, end, value, of=None):
    """One every ten seconds."""
    of = of or layout()
    values = [float(value)] * len(of.columns)
    return [Poll(of, START_MS + at * 1000, values) for at in range(start, end, 10)]


def own_event(subject, at, since=None, kind="collector"):
    old, new = (
        "" if since is None else format_time(START_MS + s * 1000, UTC) for s in (since or 0, at)
    )
    return Event(START_MS + at * 1000, "", kind, subject, "info", "", old, new)


def fill(folder, polls, events=(), *, fresh=(), expired=False):
    """`polls` are compacted, and with `expired` leave only their summaries."""
    time = HandClock(START_MS + 5 * DAY_MS)
    with Store(folder, keep_seconds=3600 if expired else None, clock=time.clock) as store:
        store.commit(Changes(polls=list(polls), events=list(events)))
        time.advance(DAY_MS)
        settle(store)
        store.commit(Changes(polls=list(fresh)))
    return folder
