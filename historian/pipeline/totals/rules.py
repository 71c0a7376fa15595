"""Judges one step of a counter, from what the counter has done before and after it.

The meter is trusted: a step is billed unless there is evidence against it. Everything here is in
raw counts, and a pace is counts per second. docs/totals.md gives the reason for each number.
"""

from math import inf
from typing import NamedTuple

from historian.model.samples import Counting
from historian.pipeline.totals.readings import Reading, difference, least_step

RENEWAL_MS = 3_600_000
"""A meter may renew its total as seldom as this."""
MEMORY_MS = 35 * 86_400_000
"""What is learnt lasts for at least this time, and for twice this time at most."""
HUGE_COUNTS = 10_000
DWARFS = 10
"""A step dwarfs another if it is this many times as large."""
ALIKE = 2
"""A step is like another if it is at most this many times as large."""
NARROW_RANGE = 1 << 24
"""A counter with a wider range takes so many steps for a turn that chance can be ruled out."""
_WAVER_COUNTS = 10
_FLOAT_COUNT = 0.1
"""What stands for one count in a floating-point total."""


class Step(NamedTuple):
    """The way from one reading to another. If it has a `reason`, a person should look at it."""

    old: Reading
    new: Reading
    counts: float
    reason: str = ""
    is_billed: bool = True


class Peak(NamedTuple):
    """The largest step and the fastest pace since some time."""

    since_ms: int
    size: float
    pace: float


class Position(NamedTuple):
    """What is known of a counter at a reading that was accepted."""

    reading: Reading
    moved_ms: int
    """When the total last moved. If that was in a gap, the start of the gap."""
    moves: int = 0
    lead: float = 0.0
    """By how many counts the total has lately run ahead of `max_rate`."""
    peaks: tuple[Peak, ...] = ()


def usual(at: Position, new: Reading) -> float:
    """The largest step to `new` that the counter has shown itself able to take."""
    seconds, largest = _seconds(at.reading, new), 0.0
    for _, size, pace in at.peaks:
        largest = max(largest, size, pace * seconds)
    return largest


def dwarfs_all(at: Position, new: Reading, counts: float) -> bool:
    """Whether a step dwarfs the usual one, even if a total that stood still is catching up."""
    excess = abs(counts) - DWARFS * usual(at, new)
    return excess > 0 and all(excess > peak.pace * _still_seconds(at) for peak in at.peaks)


def learn(at: Position, size: float, pace: float) -> Position:
    """The position, knowing that the counter can take such a step."""
    peaks, now_ms = at.peaks, at.reading.steady_ms
    if not peaks or now_ms - peaks[-1].since_ms > MEMORY_MS:
        return at._replace(peaks=(*peaks, Peak(now_ms, size, pace)))
    if size <= (last := peaks[-1]).size and pace <= last.pace:
        return at
    peak = Peak(last.since_ms, max(size, last.size), max(pace, last.pace))
    return at._replace(peaks=(*peaks[:-1], peak))


class Rules:
    def __init__(self, counting: Counting, hold_seconds: float) -> None:
        self.counting, self.hold_seconds = counting, hold_seconds
        self._range = counting.rollover or inf
        self._max_pace = (counting.max_rate or 0) / 3600 / abs(counting.scale)
        self.widest_step = min(self._range, 1 << 44) / (3 if self._range <= NARROW_RANGE else 16)
        """Larger steps, one after another, cannot be told from random numbers."""

    def counts(self, old: Reading, new: Reading) -> float | None:
        """What was counted, if the meter counted from `old` to `new`. None if it cannot have."""
        step, counting = difference(new.count, old.count), self.counting
        if abs(step) >= self._range:
            return None
        if counting.net and abs(step) > self._range / 2:
            return difference(step, self._range if step > 0 else -self._range)
        if step >= 0 or counting.net:
            return step
        around = new.count if counting.resets else difference(step, -self._range)
        return around if 0 <= around < inf else None

    def judge(self, at: Position, new: Reading) -> Step:
        old = at.reading
        if new.count == old.count:
            return Step(old, new, 0)
        if self.wavers(old, new):
            return Step(old, new._replace(count=old.count, value=old.value), 0)
        counts, plain = self.counts(old, new), difference(new.count, old.count)
        if counts is None:
            return Step(old, new, plain, "fell" if plain < 0 else "huge_step", False)
        fault = self._fault(at, new, counts)
        if self._is_drop(old, new, counts):
            fault = self._doubt_of_drop(at, new, counts, fault)
        is_billed = fault in ("", "possible_reset")
        return Step(old, new, plain if fault == "fell" else counts, fault, is_billed)

    def after(self, at: Position, step: Step) -> Position:
        """The position after a step. A step in doubt teaches nothing, and a gap only its pace."""
        old, new, size = step.old, step.new, abs(step.counts)
        if not step.is_billed:
            return at._replace(reading=new)
        peaks, lead = at.peaks, 0.0
        if self._max_pace and not new.is_first:
            lead = max(0.0, at.lead + size - self._max_pace * _seconds(old, new))
        if peaks and new.steady_ms - peaks[0].since_ms > 2 * MEMORY_MS:
            peaks = peaks[1:]
        if not size:
            return Position(new, at.moved_ms, at.moves, lead, peaks)
        is_gap = self.is_gap(old, new)
        moved = Position(new, (old if is_gap else new).steady_ms, at.moves + 1, lead, peaks)
        if step.reason or new.is_first:
            return moved
        return learn(moved, 0 if is_gap else size, size / _renewal_seconds(at, new))

    def comes_back(self, at: Position, away: Position, new: Reading, *, has_lasted: bool) -> bool:
        """Whether `new` goes on from `at`, so that `away`, which came between, was false."""
        start, last, resets = at.reading, away.reading, self.counting.resets
        back, onward = self.judge(at, new), self.counts(last, new)
        is_reset = resets and (back.new.count < start.count or (has_lasted and not new.count))
        if back.reason or is_reset:
            return False
        if onward is None or (
            start.count == new.count < last.count and self.judge(at, last).reason
        ):
            return True
        if abs(onward) <= abs(back.counts):
            return False
        is_near_zero = min(last.count, new.count) * ALIKE <= max(last.count, start.count)
        is_in_doubt = self.judge(away._replace(peaks=at.peaks), new).reason
        if self.counting.net or is_in_doubt or not is_near_zero:
            return True
        # A counter that was set to zero may also reach its old total again by counting.
        if new.count < last.count:
            return back.counts * DWARFS <= onward or bool(self.judge(at, last).reason)
        if onward <= max(ALIKE * usual(away, new), self._waver(new)) or back.new != new:
            return False
        is_close = back.counts <= max(ALIKE * usual(at, new), onward / DWARFS)
        return is_close or not (has_lasted or resets)

    def wavers(self, old: Reading, new: Reading) -> bool:
        """Whether `new` lies just below `old`. The total then waits until it passes `old` again."""
        drop = old.count - new.count
        if self.counting.net or drop * (DWARFS if self.counting.resets else 1) >= abs(new.count):
            return False
        if drop < -self._range / 2 and self._range > HUGE_COUNTS:
            drop += self._range
        return 0 < drop <= self._waver(new)

    def is_huge(self, counts: float, reading: Reading) -> bool:
        return abs(counts) > HUGE_COUNTS * max(least_step(reading, self.counting), _FLOAT_COUNT)

    def is_gap(self, old: Reading, new: Reading) -> bool:
        return new.is_first or _seconds(old, new) > self.hold_seconds

    def _waver(self, reading: Reading) -> float:
        return max(_WAVER_COUNTS * least_step(reading, self.counting), _FLOAT_COUNT)

    def _fault(self, at: Position, new: Reading, counts: float) -> str:
        """The evidence that a step is too large to be consumption, if there is any."""
        if self._max_pace:
            seconds = _seconds(at.reading, new) + RENEWAL_MS / 1000
            allowed = self._max_pace * seconds + 2 * least_step(new, self.counting)
            return "above_max_rate" if at.lead + abs(counts) > allowed else ""
        return "huge_step" if self.is_huge(counts, new) and dwarfs_all(at, new, counts) else ""

    def _is_drop(self, old: Reading, new: Reading, counts: float) -> bool:
        """Whether a step could also be a reset, or a new meter with a lower total."""
        if self.counting.net:
            return abs(new.count) * DWARFS < abs(counts) and self.is_huge(counts * DWARFS, new)
        return new.count < old.count

    def _doubt_of_drop(self, at: Position, new: Reading, counts: float, fault: str) -> str:
        """A drop is a wrap if the step through the wrap is like the counter's other steps."""
        size, old = abs(counts), at.reading
        if self.counting.resets:
            return fault
        if not (fault or self.counting.net) and size <= self._range / DWARFS**2:
            return ""
        if not fault and size <= ALIKE * usual(at, new):
            return "possible_reset" if size > self._range / 2 and self.is_gap(old, new) else ""
        widest = self.widest_step if fault else inf if self.is_gap(old, new) else self._range / 2
        if self._max_pace and not fault:
            # Only a total that has stood still can have that much to catch up.
            seconds = _renewal_seconds(at, new) + self.hold_seconds
            widest = min(widest, self._max_pace * seconds + 1)
        is_reset = size > widest or abs(new.count) * DWARFS**2 < size
        return "fell" if is_reset else fault or "possible_reset"


def _seconds(old: Reading, new: Reading) -> float:
    return max(new.steady_ms - old.steady_ms, 1) / 1000


def _renewal_seconds(at: Position, new: Reading) -> float:
    """Over how long a time the meter may have counted the step to `new`."""
    return _seconds(at.reading, new) + (_still_seconds(at) if at.moves else RENEWAL_MS / 1000)


def _still_seconds(at: Position) -> float:
    return min(max(at.reading.steady_ms - at.moved_ms, 0), RENEWAL_MS) / 1000
