"""What a step from one reading of a counter to another can mean. docs/totals.md has the rules.

Everything here is in raw counts. A pace is counts per second.
"""

import struct
from collections.abc import Sequence
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from historian.model.samples import Counting
from historian.model.spans import decimal

_USUAL_TIMES = 4
"""A step of up to this many times the fastest pace so far is booked at once."""
_USUAL_COUNTS = 100
"""So is one of up to this many counts."""
_SMALL_COUNTS = 1000
_HUGE_TIMES = 100
_ABSURD_TIMES = 1000
_ABSURD_COUNTS = 10_000
_ABSURD_TIMES_AT_FIRST = 20
_WILD_SHARE = 0.02
_WIDEST_RANGE = 1 << 32
_EVEN_PACE = 1.1
_JITTER_SHARE = 0.01
_JITTER_COUNTS = 10
_FLOAT_COUNT = 0.1
"""What stands for one count in a floating-point total."""
_FLOAT32 = struct.Struct("f")
_FLOAT32_MAX = 3.4e38
_STALE_SECONDS = 900
"""How long an instrument may go on showing a total, and then catch up."""


class Reading(NamedTuple):
    """A counter at one time."""

    count: float  # type: ignore[assignment]
    value: float
    time_ms: int
    steady_ms: int
    """On a clock of the counter's own, which never goes back."""


class Rules:
    """Judges the steps of one counter."""

    def __init__(self, counting: Counting, hold_seconds: float) -> None:
        self.counting, self.hold_seconds = counting, hold_seconds
        self._scale = decimal(counting.scale)
        self._max_pace = counting.max_rate and counting.max_rate / 3600 / abs(counting.scale)

    def quantity(self, counts: float) -> float:
        """Counts in the counter's unit."""
        return float(decimal(counts) * self._scale) + 0.0

    def step(self, old: Reading, new: Reading) -> float | None:
        """The counts from `old` to `new`, through a wrap. None for a drop that is no wrap."""
        step = difference(new.count, old.count)
        if (step >= 0 and not self.counting.net) or not step:
            return step
        if rollover := self.counting.rollover:
            around = difference(step, rollover if step > 0 else -rollover)
            fits = around * step < 0 and (not self.counting.net or abs(around) < abs(step))
            if fits and (self._spans_the_ends(old, new) or self._within_max(around, old, new)):
                return around
        return step if self.counting.net else None

    def is_jitter(self, old: Reading, new: Reading, pace: float) -> bool:
        """Whether `new` lies just below `old`, so that the counter will pass `old` again."""
        if self.counting.net or (self.is_marker(new) and self.is_gap(old, new)):
            return False
        drop = old.count - new.count
        if drop < 0 and self.counting.rollover:
            return 0 < drop + self.counting.rollover <= noise(new) < self.counting.rollover / 10
        return 0 < drop <= self._slack(old, new, pace) and drop < abs(new.count)

    def is_usual(self, step: float, old: Reading, new: Reading, pace: float) -> bool:
        """Whether a step can be booked without waiting."""
        if self.is_marker(new):
            return False
        if self._max_pace:
            return self._within_max(step, old, new)
        if self.keeps_pace(step, old, new, pace):
            return True
        if self._falls_to_nothing(step, new):
            return False
        counts = _USUAL_COUNTS if pace else max(_SMALL_COUNTS, seconds(old, new))
        return abs(step) <= _one_count(new) * counts

    def is_small(self, step: float, old: Reading, new: Reading, pace: float) -> bool:
        """Whether a step is not worth a long wait, nor an event."""
        if self.is_marker(new):
            return not self.is_gap(old, new) and abs(step) <= self._slack(old, new, pace)
        return abs(step) <= _one_count(new) * _SMALL_COUNTS

    def is_wild(self, step: float, old: Reading, new: Reading, pace: float) -> bool:
        """Whether a step is like that from one random number to another."""
        least = _WILD_SHARE * min(self.counting.rollover or _WIDEST_RANGE, _WIDEST_RANGE)
        return abs(step) > least and self._is_leap(step, old, new, pace)

    def is_huge(self, step: float, old: Reading, new: Reading, pace: float) -> bool:
        """Whether a step is the kind that glitches make: a leap that doubles the total."""
        doubles = abs(step) > abs(old.count)
        return (doubles and self._is_leap(step, old, new, pace)) or self.is_marker(new)

    def wrap_may_be_reset(self, step: float, old: Reading, new: Reading, pace: float) -> bool:
        """Whether only `max_rate` makes a wrap of a drop, in time enough to change the meter."""
        if not pace or seconds(old, new) <= _STALE_SECONDS or step * (new.count - old.count) >= 0:
            return False
        return not (self._spans_the_ends(old, new) or self.keeps_pace(step, old, new, pace))

    def fall_may_be_reset(self, step: float, old: Reading, new: Reading, pace: float) -> bool:
        """Whether only `max_rate` makes consumption of a net total's fall to near zero."""
        if not (self._max_pace and self._falls_to_nothing(step, new)):
            return False
        is_slight = abs(step) <= _one_count(new) * _USUAL_COUNTS
        return not (is_slight or self.keeps_pace(step, old, new, pace))

    def keeps_pace(self, step: float, old: Reading, new: Reading, pace: float) -> bool:
        """Whether a step is much like the fastest so far."""
        return abs(step) <= _USUAL_TIMES * pace * seconds(old, new)

    def is_gap(self, old: Reading, new: Reading) -> bool:
        """Whether polls are missing between two readings."""
        return seconds(old, new) > self.hold_seconds

    def is_marker(self, reading: Reading) -> bool:
        """Whether it is what a failing instrument likes to send: no bits, or all of them."""
        last = (self.counting.rollover or 1) - 1
        return reading.count in (0, last, 0x7FFF, 0xFFFF, 0x7FFFFFFF, 0xFFFFFFFF)

    def is_consumption(
        self, step: float, old: Reading, new: Reading, pace: float, still_seconds: float
    ) -> bool:
        """Whether a step that later readings have confirmed was counted, rather than jumped."""
        if self._max_pace:
            return self._within_max(step, old, new, min(still_seconds, _STALE_SECONDS))
        size, one, elapsed = abs(step), _one_count(new), seconds(old, new)
        leaps_to_zero = pace and not new.count and size > one * _SMALL_COUNTS
        if leaps_to_zero or self._falls_to_nothing(step, new):
            return self.keeps_pace(step, old, new, pace)
        if not pace:
            # A wrap lands anywhere within its step, and a reset next to zero.
            total = min(abs(old.count), abs(new.count) * (_HUGE_TIMES if step > 0 else 1))
            return size <= max(total, one * max(_ABSURD_COUNTS, _ABSURD_TIMES * elapsed))
        return size <= max(one * _ABSURD_COUNTS, _ABSURD_TIMES * pace * elapsed)

    def leaves_false_start(self, step: float, old: Reading, new: Reading, pace: float) -> bool:
        """Whether a marker that never moved was a glitch, to judge by the pace that follows."""
        if self._max_pace or not self.is_marker(old) or self.is_usual(step, old, new, 0):
            return False
        elapsed = seconds(old, new)
        if not old.count and (not pace or elapsed > _STALE_SECONDS):
            return False  # A new meter starts at zero, and what follows says nothing against it.
        return abs(step) > _ABSURD_TIMES_AT_FIRST * pace * elapsed

    def paces(self, readings: Sequence[Reading]) -> list[float]:
        """The pace of each step among `readings` that moved."""
        steps = [(self.step(old, new), seconds(old, new)) for old, new in pairwise(readings)]
        return [abs(step) / elapsed for step, elapsed in steps if step]

    def is_even(self, readings: Sequence[Reading]) -> bool:
        """Whether several steps among `readings` moved, and all alike."""
        paces = self.paces(readings)
        return len(paces) > 1 and max(paces) <= _EVEN_PACE * min(paces)

    def pace_among(self, readings: Sequence[Reading]) -> float:
        """The typical pace of `readings`, or 0 if they stand still."""
        return median_low(self.paces(readings) or [0.0])

    def _is_leap(self, step: float, old: Reading, new: Reading, pace: float) -> bool:
        """Whether a step is large, and out of the blue."""
        sudden = _HUGE_TIMES * self._one_poll(old, new, pace)
        return abs(step) > max(_one_count(new) * _ABSURD_COUNTS, sudden)

    def _slack(self, old: Reading, new: Reading, pace: float) -> float:
        """By how much a reading may be out: a few polls' worth, but little of the total."""
        share = _JITTER_SHARE * max(abs(old.count), abs(new.count))
        one_poll = min(self._one_poll(old, new, pace), pace * _STALE_SECONDS)
        return max(noise(new), min(_USUAL_TIMES * one_poll, share))

    def _one_poll(self, old: Reading, new: Reading, pace: float) -> float:
        """The counts of one poll at this pace, even if the readings have a gap between them."""
        return pace * min(seconds(old, new), self.hold_seconds)

    def _falls_to_nothing(self, step: float, new: Reading) -> bool:
        return self.counting.net and abs(new.count) < abs(step) / 10

    def _spans_the_ends(self, old: Reading, new: Reading) -> bool:
        rollover = self.counting.rollover or 0
        low, high = sorted((old.count, new.count))
        bottom = -rollover / 2 if low < 0 else 0  # A signed type wraps to its least value.
        return 0 <= low - bottom < rollover / 10 and high - bottom >= rollover * 0.9

    def _within_max(
        self, step: float, old: Reading, new: Reading, slack_seconds: float = 0
    ) -> bool:
        if not self._max_pace:
            return False
        return abs(step) <= self._max_pace * (seconds(old, new) + slack_seconds) + _one_count(new)


def difference(new: float, old: float) -> float:
    """`new - old`, without the noise of binary fractions."""
    if type(new) is int and type(old) is int:
        return new - old
    return float(decimal(new) - decimal(old))


def seconds(old: Reading, new: Reading) -> float:
    """The time between two readings. Instruments renew a total about once a second at best."""
    return max((new.steady_ms - old.steady_ms) / 1000, 1.0)


def noise(reading: Reading) -> float:
    """By how many counts a total may waver. A float32 has seven digits."""
    if type(reading.count) is int:
        return _JITTER_COUNTS
    return max(_FLOAT_COUNT, abs(reading.count) * 1e-6)


def _one_count(reading: Reading) -> float:
    return 1 if type(reading.count) is int else _FLOAT_COUNT


def without_noise(count: float, value: float, wide: bool) -> tuple[float, float, bool]:
    """A floating-point count and its value, in the fewest digits that mean the same."""
    wide = wide or abs(count) > _FLOAT32_MAX or _as_float32(count) != count
    if wide or count == int(count):
        short = float(f"{count:.15g}")
    else:
        shorter = (float(f"{count:.{digits}g}") for digits in range(6, 10))
        short = next(each for each in shorter if _as_float32(each) == count)
    return short, short if value == count else float(f"{value:.15g}"), wide


def _as_float32(number: float) -> float:
    return float(_FLOAT32.unpack(_FLOAT32.pack(number))[0])
