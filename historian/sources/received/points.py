"""Turns what a source supplies for one point into samples, and remembers the newest.

A value is valid for its hold time from its own time, also across a restart. A value that comes
twice, as a retained message does after each connection, is recorded once.
"""

from decimal import Decimal
from math import inf
from numbers import Real
from typing import Any, NamedTuple

from historian.model.clock import Clock
from historian.model.samples import ABSENT, Mark
from historian.model.times import DAY_MS
from historian.sources.reading import PointGroup, PollReading

MAX_AHEAD_MS = 60_000
"""A value's own time may be this far ahead of the host's clock. It is then recorded as now."""
MAX_AGE_MS = 31 * DAY_MS
_SAME_MOMENT_MS = 2000
"""A sample that is at most this much earlier than the previous one is put 1 ms after it."""


class Arrival(NamedTuple):
    """A raw number, or else the reason code of a bad sample."""

    time_ms: int
    raw: float | None
    reason: str = ""


def as_number(raw: object) -> float | None:
    """Return an int or a float. Raise TypeError for anything but a number or None."""
    if raw is None:
        return None
    if not isinstance(raw, Real | Decimal):
        raise TypeError(f"it is a {type(raw).__name__}, not a number")
    return int(raw) if isinstance(raw, int) and abs(raw) < 1 << 64 else float(raw)


class ReceivedPoint:
    """One point of a running source. `saved` is the result of `state` in an earlier run."""

    def __init__(self, group: PointGroup, clock: Clock, saved: dict[str, Any] | None) -> None:
        self._group, self._clock, (point,) = group, clock, group.points
        self.name, self.hold_seconds = point.name, group.layout.columns[0].hold_seconds
        self._is_scaled = (point.scale, point.offset) != (1, 0)
        parts = point.address, point.unit, point.scale, point.offset, self.hold_seconds
        self._definition = " ".join(map(str, parts))
        self._stamp_ms: int = saved["stamp_ms"] if saved else 0
        self._raw_text: str = saved["raw"] if saved else ""
        self._value_ms: int = saved["value_ms"] if saved else 0
        self.newest: PollReading | None = None
        """The live sample. A delayed value does not replace a bad sample with a later time."""
        self._previous: PollReading | None = None
        """The sample that was recorded last."""
        self.valid_until = -inf
        """The monotonic time at which the hold time of the last usable value ends."""
        self.overdue_at = clock.monotonic() + self.hold_seconds
        """The same time, but a point that starts without a valid value gets one hold time."""
        if saved and saved["definition"] == self._definition:
            self._restore(saved)

    def is_repeat(self, raw: float | None, stamp_ms: int) -> bool:
        return (stamp_ms, repr(raw)) == (self._stamp_ms, self._raw_text)

    def is_late(self, stamp_ms: int, now_ms: int) -> bool:
        """Return whether a later value has come already, unless the clock has jumped back since."""
        return stamp_ms < self._stamp_ms <= now_ms + MAX_AHEAD_MS

    def arrival(self, raw: float | None, stamp_ms: int | None, now_ms: int) -> Arrival:
        """Accept a raw number. A clock that has stopped does not make its values fresh."""
        if stamp_ms != self._stamp_ms:
            self._value_ms = now_ms if stamp_ms is None else min(stamp_ms, now_ms)
        self._stamp_ms, self._raw_text = stamp_ms or now_ms, repr(raw)
        return Arrival(self._value_ms, raw)

    def reading(self, arrival: Arrival) -> PollReading:
        """Return the scaled and checked sample."""
        time_ms, last = arrival.time_ms, self._previous
        if last and 0 <= last.time_ms - time_ms < _SAME_MOMENT_MS:
            time_ms = last.time_ms + 1
        reading = self._empty(time_ms)
        if arrival.reason:
            reading.mark([self.name], "bad", arrival.reason)
            return reading
        try:
            reading.set(self.name, arrival.raw)
        except OverflowError:
            reading.mark([self.name], "bad", "not_finite")
        if self._is_scaled and type(arrival.raw) is float:
            # Binary fractions make 21.3 * 0.1 into 2.1300000000000003.
            reading.values[0] = float(f"{reading.values[0]:.15g}")
        reading.check_ranges()
        return reading

    def unknown(self) -> PollReading:
        """Return a bad sample that is never stored. It tells the rules that the point is stale."""
        reading = self._empty(self._clock.now_ms())
        reading.mark([self.name], "bad", "stale")
        return reading

    def is_expired(self, reading: PollReading) -> bool:
        return self._clock.monotonic() - reading.monotonic > self.hold_seconds

    def keep(self, reading: PollReading) -> None:
        self._previous = reading
        if not self.newest or self.newest.monotonic <= reading.monotonic:
            self.newest = reading
        if reading.get(self.name) is not None and not self.is_expired(reading):
            self.valid_until = self.overdue_at = reading.monotonic + self.hold_seconds

    def state(self) -> dict[str, Any]:
        assert self.newest
        return {
            "definition": self._definition,
            "stamp_ms": self._stamp_ms,
            "raw": self._raw_text,
            "value_ms": self._value_ms,
            "time_ms": self.newest.time_ms,
            "value": self.newest.get(self.name),
            "mark": list(self.newest.marks.get(0, ())),
        }

    def _restore(self, saved: dict[str, Any]) -> None:
        if saved["time_ms"] > self._clock.now_ms() + _SAME_MOMENT_MS:
            return  # The clock has jumped back, so the value's age is not known.
        reading = self._empty(saved["time_ms"])
        reading.values[0] = reading.counts[0] = ABSENT if saved["value"] is None else saved["value"]
        reading.marks = {0: Mark(*saved["mark"])} if saved["mark"] else {}
        self.keep(reading)

    def _empty(self, time_ms: int) -> PollReading:
        reading = PollReading(self._group)
        age_seconds = (self._clock.now_ms() - time_ms) / 1000
        reading.time_ms, reading.monotonic = time_ms, self._clock.monotonic() - age_seconds
        if self.newest and time_ms > self.newest.time_ms:  # Rounding must not change the order.
            reading.monotonic = max(reading.monotonic, self.newest.monotonic)
        return reading
