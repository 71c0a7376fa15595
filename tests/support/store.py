"""Records and a clock for tests of the store."""

import random
from array import array

from historian.model.batch import Changes
from historian.model.clock import Clock
from historian.model.events import Event
from historian.model.samples import Column, Layout, Poll
from historian.model.times import DAY_MS

START_MS = 20_000 * DAY_MS


class HandClock:
    """Time that passes, or steps, only when told to."""

    def __init__(self, now_ms=START_MS):
        self.now_ms = now_ms
        self._elapsed_ms = 0
        self.clock = Clock(lambda: self.now_ms / 1000, lambda: self._elapsed_ms / 1000)

    def advance(self, span_ms):
        self.now_ms += span_ms
        self._elapsed_ms += span_ms


def layout(device="meter", points=("flow",), **column):
    return Layout(device, "test", tuple(Column(point, **column) for point in points))


WIDE = layout(points=[f"p{number}" for number in range(30)])


def noisy_polls(count, start_ms=START_MS, of=WIDE):
    """Polls a second apart, of float32 values with 0.3 % of noise."""
    chance = random.Random(start_ms)
    levels = [10.0 + 17 * position for position in range(len(of.columns))]
    return [
        Poll(of, time_ms, array("f", [chance.gauss(at, at * 0.003) for at in levels]).tolist())
        for time_ms in range(start_ms, start_ms + count * 1000, 1000)
    ]


def event(time_ms=START_MS, device="meter", kind="link", message="up"):
    return Event(time_ms, device, kind, "subject", "info", message)


def settle(store):
    """Run the upkeep until nothing waits."""
    assert any(not store.maintain() for _ in range(10_000))


def drain(reader, cursor=None, max_values=5000):
    """Everything behind `cursor`, and the cursor after it."""
    everything = Changes()
    while True:
        batch, cursor = reader.pending(cursor, max_values)
        if not batch:
            return everything, cursor
        everything.polls += batch.polls
        everything.events += batch.events
        everything.rows += batch.rows
