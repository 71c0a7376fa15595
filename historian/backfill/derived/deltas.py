"""Finds out from a counter's deltas when the quantity of one of its spans was counted.

A span of the ledger is up to a quarter of an hour long, and a factor can change within that time.
The deltas only divide the span's quantity. They never change how much it is.
"""

from bisect import bisect_right
from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property

from historian.backfill.derived.definitions import Definitions
from historian.model.calculations import PointName
from historian.model.spans import QUARTER_MS, Span, decimal
from historian.model.states import CALCULATION
from historian.store import Reader


class Deltas:
    """The deltas within one span. They are read only if the span must be divided."""

    def __init__(self, reader: Reader, span: Span) -> None:
        self._reader, self._span = reader, span
        self._start_ms, self._end_ms = span.start_ms, span.end_ms
        # A longer span, or an estimated one, has no readings inside.
        length_ms = span.before_ms + span.end_ms - span.start_ms + span.after_ms
        self._are_needed = span.quantity and span.kind == "measured" and length_ms <= QUARTER_MS

    def share(self, time_ms: int) -> Decimal:
        """Return the share that was counted before a time. Without deltas, it rises evenly."""
        if not self._start_ms < time_ms < self._end_ms:
            return Decimal(time_ms >= self._end_ms)
        if self._are_needed and self._whole[1]:
            return (self._sum_at(time_ms) - self._whole[0]) / self._whole[1]
        return Decimal(time_ms - self._start_ms) / (self._end_ms - self._start_ms)

    @cached_property
    def _whole(self) -> tuple[Decimal, Decimal]:
        """The sum of the deltas at the start, and by how much it rises until the end."""
        opening = self._sum_at(self._start_ms)
        return opening, self._sum_at(self._end_ms) - opening

    def _sum_at(self, time_ms: int) -> Decimal:
        times_ms, sums = self._sums
        if (at := bisect_right(times_ms, time_ms)) == len(times_ms):
            return sums[-1]
        rise, length_ms = sums[at] - sums[at - 1], times_ms[at] - times_ms[at - 1]
        return sums[at - 1] + rise * (time_ms - times_ms[at - 1]) / length_ms

    @cached_property
    def _sums(self) -> tuple[list[int], list[Decimal]]:
        """The times of the readings, each with the sum of the deltas so far, without signs."""
        start_ms, end_ms = self._start_ms, self._end_ms
        earlier = self._stored(start_ms - QUARTER_MS, start_ms + 1, newest_first=True)
        times_ms, sums = [next(earlier, (start_ms, 0.0))[0]], [Decimal(0)]
        for time_ms, delta in self._stored(start_ms + 1, end_ms + QUARTER_MS):
            times_ms.append(time_ms)
            sums.append(sums[-1] + decimal(abs(delta)))
            if time_ms >= end_ms:
                break
        return times_ms, sums

    @cached_property
    def _counter(self) -> PointName:
        """The span's counter. If a total has copied the span, it is the original counter."""
        counter = self._span.device, self._span.point
        for term in self._span.term.split():
            saved = CALCULATION.read(self._reader, *counter)
            definitions = Definitions.from_json(saved["definitions"] if saved else ())
            found = next(definitions.parts(self._start_ms, self._end_ms), None)
            total, (number, count) = found and found[0].calculation, map(int, term.split("/"))
            if not total or total.sampled_inputs or len(total.members) != count:
                break
            counter = total.inputs[total.members[number - 1]]
        return counter

    def _stored(
        self, start_ms: int, end_ms: int, *, newest_first: bool = False
    ) -> Iterator[tuple[int, float]]:
        device, point = self._counter[0], f"{self._counter[1]}_delta"
        for poll in self._reader.polls(
            device, [point], start_ms, end_ms, newest_first=newest_first
        ):
            if (delta := poll.values[poll.layout.index[point]]) == delta:
                yield poll.time_ms, delta
