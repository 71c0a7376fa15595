"""Simulates the flow through a meter, as a level that changes from time to time."""

from bisect import bisect_right
from itertools import accumulate, pairwise

from tests.world.hosts import DAY_MS, HOUR_MS
from tests.world.registers import between

FULL = 1000
"""The level of the highest flow."""


class Load:
    def __init__(self, random, kind, start_ms, end_ms, *, net):
        changes = sorted(LOADS[kind](random, start_ms, end_ms))
        # The flow has begun well before the first reading, as a daily total needs.
        changes.insert(0, (min(changes[0][0], start_ms) - 2 * DAY_MS, changes[0][1]))
        if net:
            changes = [(time_ms, level * random.choice((1, 1, -1))) for time_ms, level in changes]
        self._times, self._levels = zip(*changes, strict=True)
        volumes = (level * (end - start) for (start, level), (end, _) in pairwise(changes))
        self._volumes = list(accumulate(volumes, initial=0))

    def volume(self, time_ms):
        """Return the volume that has passed until a time, in levels times milliseconds."""
        at = bisect_right(self._times, time_ms) - 1
        return self._volumes[at] + self._levels[at] * (time_ms - self._times[at])


def _steady(random, start_ms, end_ms):
    lowest = random.choice((FULL, 900, 500))
    times = [start_ms, *(random.randrange(start_ms, end_ms) for _ in range(12))]
    return [(time_ms, random.randint(lowest, FULL)) for time_ms in times]


def _shift(random, start_ms, end_ms):
    """The flow runs from 07:00 to 17:00 on five days of seven. A short case has shorter days."""
    day_ms = DAY_MS if end_ms - start_ms > DAY_MS // 2 else (end_ms - start_ms) // 3
    rest = random.choice((0, 0, 2, 50))
    for day in range(start_ms // day_ms, end_ms // day_ms + 1):
        is_weekday = (day + 3) % 7 < 5
        yield day * day_ms, rest
        yield day * day_ms + day_ms * 7 // 24, FULL if is_weekday else rest
        yield day * day_ms + day_ms * 17 // 24, rest


def _idle(random, start_ms, end_ms):
    """There is no flow or only a leak, apart from at most two short periods of use."""
    rest = random.choice((0, 0, 1))
    yield start_ms, rest
    for _ in range(random.randrange(3)):
        time_ms = random.randrange(start_ms, end_ms)
        yield time_ms, random.randint(100, FULL)
        yield time_ms + int(between(random, 500, min(HOUR_MS, (end_ms - start_ms) / 10))), rest


def _batch(random, start_ms, end_ms):
    cycle_ms = (end_ms - start_ms) / between(random, 2, 30)
    share, time_ms = between(random, 0.01, 0.6), start_ms
    yield start_ms, 0
    while time_ms < end_ms:
        time_ms += 1 + int(cycle_ms * (1 - share) * random.uniform(0.3, 1.7))
        yield time_ms, FULL
        time_ms += 1 + int(cycle_ms * share * random.uniform(0.7, 1.3))
        yield time_ms, 0


def _sudden(random, start_ms, end_ms):
    return [(start_ms, random.choice((0, 0, 1))), (random.randrange(start_ms, end_ms), FULL)]


LOADS = {"steady": _steady, "shift": _shift, "idle": _idle, "batch": _batch, "sudden": _sudden}
