"""Works out the samples of a `formula` point from the stored samples of its inputs.

The point is calculated at the times of its own stored samples, so that an output that replaces
values by their time gets each one replaced. Where it has none, it is calculated when an input
changes, and at most once in each interval. As for live values, an input that gains or loses its
value is followed at once.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from functools import lru_cache
from math import inf

from historian.backfill.derived.timeline import StoredInput, Stretch, Timeline
from historian.config.layouts import hold_seconds_for
from historian.model.averages import MovingAverage
from historian.model.batch import Changes
from historian.model.calculations import Calculation, Input, PointName
from historian.model.events import Row
from historian.model.revisions import Erasure
from historian.model.samples import ABSENT, NOT_APPLICABLE, OUT_OF_RANGE, Column, Layout, Mark, Poll
from historian.store import Reader
from historian.store.database import FOREVER

_LEAST_INTERVAL_MS = 200
_AVERAGE_STEPS = 20
"""After a change of an input, an average is calculated at least this often within its length."""
_LIVE_DELAY_MS = 1000
"""Within this time, a live value follows an input that has gained its value."""


class ValueReplay:
    """Calculates one point window by window. Nothing will be calculated after `until_ms`.

    From `kept_from_ms` on, the stored samples are known to be right, and only gaps are filled. They
    could not be repeated exactly: a live value uses samples that a deadband omits, and does not
    use a poll that has begun but is not finished.
    """

    def __init__(
        self,
        calculation: Calculation,
        until_ms: int,
        kept_from_ms: int = FOREVER,
        *,
        is_running: bool = True,
    ) -> None:
        self._calculation, self._until_ms = calculation, until_ms
        self._kept_from_ms, self._is_running = kept_from_ms, is_running
        self._interval_ms = max(round(calculation.interval_seconds * 1000), _LEAST_INTERVAL_MS)
        self._hold_ms = round(hold_seconds_for(calculation.interval_seconds) * 1000)
        self._average_ms = round(calculation.average_seconds * 1000)
        self._step_ms = max(self._interval_ms, self._average_ms // _AVERAGE_STEPS)
        self.average = MovingAverage(calculation.average_seconds)
        self._last_ms = self._due_ms = self._kept_until_ms = -FOREVER
        self._steady_ms = -FOREVER
        """The time from which the result does not change, unless an input does."""
        self._with_value: set[PointName] = set()
        self._last_mark: Mark | None = None
        self._has_started = False

    def begin(self) -> None:
        """Note that the polls so far were needed only for the average, and are not stored."""
        self._due_ms, self._last_mark, self._has_started = -FOREVER, None, False

    def polls(self, timeline: Timeline, start_ms: int) -> Iterator[Poll]:
        """Yield the polls of the window that `timeline` has read, which starts at `start_ms`."""
        calculation = self._calculation
        stored = timeline.samples[calculation.device, calculation.point]
        own = deque(stored)
        if own and own[0].time_ms < start_ms:
            before = own.popleft()
            if before.time_ms < self._kept_from_ms:
                self._has_started |= before.until_ms > start_ms and _has_value(before)
            elif before.time_ms > self._last_ms:
                self._keep(before)
        for stretch, time_ms in self._times(timeline, start_ms, [each.time_ms for each in own]):
            sample = own.popleft() if own and own[0].time_ms == time_ms else None
            poll = self._poll(stretch, time_ms, own[0].time_ms if own else FOREVER)
            if sample and time_ms >= self._kept_from_ms:
                yield self._keep(sample)
            elif time_ms >= self._kept_until_ms and self._is_stored(poll, sample is not None):
                yield poll

    def _times(
        self, timeline: Timeline, start_ms: int, stored_ms: Sequence[int]
    ) -> Iterator[tuple[Stretch, int]]:
        """Yield each time at which the point is calculated, with the inputs at that time."""
        interval_ms, own_ms = self._interval_ms, deque(stored_ms)
        # If the stored samples continue, the next one is near the start of the next window.
        continues = own_ms and own_ms[-1] + 2 * interval_ms >= timeline.end_ms
        own_ms.append(timeline.end_ms if continues else FOREVER)
        for stretch in timeline.stretches(self._calculation.sampled_inputs):
            due_ms, delay_ms = max(self._due_ms, start_ms), interval_ms
            if stretch.start_ms >= start_ms:
                self._steady_ms = stretch.start_ms + self._average_ms
                due_ms = max(stretch.start_ms, self._last_ms + interval_ms)
                if (soon_ms := self._delay(stretch)) is not None:
                    due_ms, delay_ms = stretch.start_ms, soon_ms
            self._with_value = _with_value(stretch)
            while True:
                is_own = own_ms[0] <= due_ms + delay_ms
                if (time_ms := own_ms[0] if is_own else due_ms) >= stretch.end_ms:
                    break
                self._last_ms, delay_ms = own_ms.popleft() if is_own else time_ms, interval_ms
                is_steady = time_ms >= self._steady_ms
                due_ms = FOREVER if is_steady else min(time_ms + self._step_ms, self._steady_ms)
                yield stretch, time_ms
            self._due_ms = due_ms

    def _delay(self, stretch: Stretch) -> int | None:
        """Return how soon a change of the inputs needs a sample, or None if it can wait."""
        with_value = _with_value(stretch)
        is_last = stretch.end_ms >= self._until_ms and not self._is_running
        if is_last or self._with_value - with_value:
            return 0
        return _LIVE_DELAY_MS if with_value != self._with_value else None

    def _keep(self, sample: StoredInput) -> Poll:
        """Return a stored sample as a poll. No other poll follows until a gap has a value."""
        (value, _, mark), time_ms = sample.input, sample.time_ms
        self._kept_until_ms, self._has_started, self._last_mark = sample.until_ms, False, mark
        layout = _layout(self._calculation, min(sample.until_ms - time_ms, sample.hold_ms))
        return Poll(layout, time_ms, [value], {0: mark} if mark else {})

    def _poll(self, stretch: Stretch, time_ms: int, next_ms: int) -> Poll:
        calculation, hold_ms = self._calculation, self._hold_ms
        if next_ms > time_ms + hold_ms:
            hold_ms = self._hold(stretch, time_ms)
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

        It is taken from the inputs' hold times, because each different value needs a layout. If no
        later calculation can end the sample, it ends with its inputs.
        """
        valid = [each for each in stretch.inputs.values() if each.until_ms < FOREVER]
        hold_ms = max(min((each.hold_ms for each in valid), default=0), self._hold_ms)
        if time_ms < self._steady_ms:
            hold_ms = min(hold_ms, max(2 * self._step_ms, self._hold_ms))
        left_ms = min(
            (each.until_ms - time_ms for each in valid if each.until_ms >= self._until_ms),
            default=hold_ms,
        )
        # A running collector ends a sample that has its usual hold time.
        return min(hold_ms, max(left_ms, self._hold_ms) if self._is_running else left_ms)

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


def _has_value(sample: StoredInput) -> bool:
    return sample.input.value == sample.input.value


def _with_value(stretch: Stretch) -> set[PointName]:
    return {name for name, each in stretch.inputs.items() if _has_value(each)}


def replace_samples(
    reader: Reader,
    name: PointName,
    stored: Sequence[StoredInput],
    wanted: Sequence[Poll],
    changes: Changes,
) -> int:
    """Replace a point's samples, from the first one that differs to the last one that does.

    Return the number of values that are removed without a new value at their time.
    """
    old = {each.time_ms: each.input for each in stored}
    new = {p.time_ms: Input(p.values[0], p.layout.columns[0].unit, p.marks.get(0)) for p in wanted}
    changed = [at for at in old.keys() | new.keys() if repr(old.get(at)) != repr(new.get(at))]
    if not changed:
        return 0
    low, high = min(changed), max(changed) + 1
    changes.erasures.append(Erasure(*name, low, high))
    if polls := [poll for poll in wanted if low <= poll.time_ms < high]:
        changes.polls += polls
        changes.rows += _rows_for_other_quality(reader, polls, old)
    return sum(_quality(old.get(at)) != "bad" == _quality(new.get(at)) for at in changed)


def _rows_for_other_quality(
    reader: Reader, polls: Sequence[Poll], old: dict[int, Input]
) -> Iterator[Row]:
    """Yield rows that overwrite the old values which `polls` do not overwrite in InfluxDB.

    Each quality has a series of its own there. A replay also sends the rows of earlier corrections.
    """
    layout, times_ms = polls[0].layout, (polls[0].time_ms, polls[-1].time_ms + 1)
    point = layout.columns[0].name
    for quality in ("good", "uncertain"):
        tags = {"device": layout.device, "quality": quality}
        earlier = reader.series(layout.measurement, tags, *times_ms)
        earlier_ns = {row.time_ns for row in earlier if point in row.fields}
        for poll in polls:
            value, time_ns = poll.values[0], poll.time_ms * 10**6
            was_there = _quality(old.get(poll.time_ms)) == quality
            has_moved = was_there and bool(poll.marks) == (quality == "good")
            if value == value and (has_moved or time_ns in earlier_ns):
                yield Row(layout.measurement, time_ns, tags, {point: value})


def _quality(sample: Input | None) -> str:
    """Return the quality of a sample. A missing sample counts as bad."""
    return "bad" if sample is None else sample.mark.quality if sample.mark else "good"
