"""Works out the samples of a `formula` point from the stored samples of its inputs.

The point is calculated at the times of its own stored samples, so that an output that replaces
values by their time gets each one replaced. Where it has none, it is calculated when an input
changes, and at most once in each interval.
"""

from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from math import inf

from historian.backfill.derived.timeline import Stretch, Timeline
from historian.config.layouts import hold_seconds_for
from historian.model.averages import MovingAverage
from historian.model.calculations import Calculation
from historian.model.samples import ABSENT, NOT_APPLICABLE, OUT_OF_RANGE, Column, Layout, Mark, Poll
from historian.store.database import FOREVER

_LEAST_INTERVAL_MS = 200


class ValueReplay:
    """Calculates one point window by window. Nothing will be calculated after `until_ms`."""

    def __init__(self, calculation: Calculation, until_ms: int) -> None:
        self._calculation, self._until_ms = calculation, until_ms
        self._interval_ms = max(round(calculation.interval_seconds * 1000), _LEAST_INTERVAL_MS)
        self._hold_ms = round(hold_seconds_for(calculation.interval_seconds) * 1000)
        self.average = MovingAverage(calculation.average_seconds)
        self._last_ms = -FOREVER
        self._is_due = True
        self._last_mark: Mark | None = None
        self._has_started = False

    def begin(self) -> None:
        """Note that the polls so far were needed only for the average, and are not stored."""
        self._is_due, self._last_mark, self._has_started = True, None, False

    def polls(self, timeline: Timeline, start_ms: int) -> Iterator[Poll]:
        """Yield the polls of the window that `timeline` has read, which starts at `start_ms`."""
        calculation, interval_ms = self._calculation, self._interval_ms
        stored = timeline.samples[calculation.device, calculation.point]
        own_ms = deque(each.time_ms for each in stored if each.time_ms >= start_ms)
        if (
            stored
            and stored[0].until_ms > start_ms
            and stored[0].input.value == stored[0].input.value
        ):
            self._has_started = True
        # If the stored samples continue, the next one is near the start of the next window.
        continues = own_ms and own_ms[-1] + 2 * interval_ms >= timeline.end_ms
        own_ms.append(timeline.end_ms if continues else FOREVER)
        for stretch in timeline.stretches(calculation.sampled_inputs):
            self._is_due |= stretch.start_ms >= start_ms
            while True:
                due_ms = max(stretch.start_ms, start_ms, self._last_ms + interval_ms)
                is_own = not self._is_due or own_ms[0] <= due_ms + interval_ms
                if (time_ms := own_ms[0] if is_own else due_ms) >= stretch.end_ms:
                    break
                if is_own:
                    own_ms.popleft()
                self._last_ms, self._is_due = time_ms, False
                if self._is_stored(poll := self._poll(stretch, time_ms), is_own):
                    yield poll

    def _poll(self, stretch: Stretch, time_ms: int) -> Poll:
        calculation, hold_ms = self._calculation, self._hold(stretch, time_ms)
        result, mark = calculation.evaluate(stretch.find)
        value = ABSENT if result is None else float(result) + 0.0
        if calculation.average_seconds:
            value, mark = self.average.add(time_ms, value, mark, hold_ms)
        low, high = calculation.valid or (-inf, inf)
        if value < low or value > high:
            value, mark = ABSENT, Mark("bad", OUT_OF_RANGE)
        return Poll(_layout(calculation, hold_ms), time_ms, [value], {0: mark} if mark else {})

    def _hold(self, stretch: Stretch, time_ms: int) -> int:
        """Return a hold time that lasts until the next calculation, however seldom inputs change.

        It is taken from the inputs' hold times, because each different value needs a layout.
        """
        valid = [each for each in stretch.inputs.values() if each.until_ms < FOREVER]
        hold_ms = min((each.hold_ms for each in valid), default=0)
        if valid and time_ms + hold_ms > self._until_ms:
            hold_ms = min(each.until_ms for each in valid) - time_ms
        return max(hold_ms, self._hold_ms)

    def _is_stored(self, poll: Poll, is_own: bool) -> bool:
        """Return whether to store a poll. Of several bad samples in a row, only the first is."""
        mark, before = poll.marks.get(0), self._last_mark
        self._has_started |= is_own or not mark or mark.quality != "bad"
        if not self._has_started:
            return False
        self._last_mark = mark
        is_repeat = mark and before and mark.quality == before.quality == "bad"
        return not is_repeat or (mark == NOT_APPLICABLE) != (before == NOT_APPLICABLE)


@lru_cache(maxsize=256)
def _layout(calculation: Calculation, hold_ms: int) -> Layout:
    texts = calculation.point, calculation.unit, calculation.description
    column = Column(*texts, hold_ms / 1000, origin="recalculated")
    return Layout(calculation.device, calculation.measurement, (column,))
