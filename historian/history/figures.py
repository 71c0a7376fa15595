"""Calculates the count, sum, extremes and time-weighted mean of points in buckets of time.

Whole hours are read from their summaries, and the remaining time from samples. A sample is valid
until the next sample, and at most for its hold time. A collected sample is not valid during the
collector's downtime.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from historian.model.downtime import Interruption
from historian.model.samples import Layout
from historian.model.times import DAY_MS, HOUR_MS
from historian.store import Reader, Summary
from historian.store.extent import Extent
from historian.store.hours import hold_ms

UNUSED = -1
"""The bucket number of a time that belongs to no bucket."""


@dataclass(slots=True)
class Figures:
    """The statistics of one point, in one unit, over one bucket."""

    count: int = 0
    min: float = inf
    max: float = -inf
    sum: float = 0.0
    last: float = 0.0
    last_ms: float = -inf
    integral: float = 0.0
    """The sum of each value multiplied by the milliseconds for which it is valid."""
    covered_ms: int = 0
    uncertain: bool = False
    holds_uncertain: bool = False
    """An uncertain sample from before the bucket is valid in it. This affects only the mean."""
    approximate: bool = False
    """The exact figures would need samples that have expired."""
    hold_ms: int = 0
    """If `count` is 0, this is the hold time of the earlier sample that is valid in the bucket."""
    origin: str = ""
    """If `count` is 0, this is the `Column.origin` of that sample."""
    outside_ms: int = 0
    """The time beyond the point's limits. Only an `OutsideAccumulator` sets these three fields."""
    is_outside_approximate: bool = False
    is_outside_unknown: bool = False

    @property
    def mean(self) -> float | None:
        if self.covered_ms > 0:
            return self.integral / self.covered_ms
        return self.sum / self.count if self.count else None


class HeldSample(NamedTuple):
    """A sample, with the time until which it is valid if no other sample follows."""

    time_ms: int
    until_ms: int
    value: float
    unit: str
    uncertain: bool
    origin: str


class Accumulator:
    """Collects the `figures` of the buckets between `edges`, by point, bucket number and unit.

    `numbers` gives the bucket of the time from each edge to the next. Without it, each of these
    times is a bucket of its own.
    """

    def __init__(
        self,
        reader: Reader,
        device: str,
        points: Collection[str],
        extent: Extent,
        edges: list[int],
        numbers: Sequence[int] = (),
    ) -> None:
        self._reader, self._device, self._extent, self._edges = reader, device, extent, edges
        self._numbers = numbers or range(len(edges))
        self._points = [point for point in extent.holds_ms if point in points]
        self._max_hold_ms = max((extent.holds_ms[point] for point in self._points), default=0)
        self.figures: dict[tuple[str, int, str], Figures] = defaultdict(Figures)
        self._searched: dict[tuple[str, ...], tuple[int, dict[str, HeldSample]]] = {}
        """The last search for some points: its time, and their last samples before that time."""

    def add_hour(self, point: str, summary: Summary) -> Figures:
        """Add a whole hour to the bucket that contains its start."""
        figures = self.figures[point, self._number(summary.start_ms), summary.unit]
        figures.integral += summary.integral * 1000
        figures.covered_ms += round(summary.covered_seconds * 1000)
        figures.hold_ms, figures.origin = summary.hold_ms, summary.origin
        if summary.min is not None and summary.max is not None and summary.last is not None:
            figures.count += summary.count
            figures.sum += summary.sum
            figures.min, figures.max = min(figures.min, summary.min), max(figures.max, summary.max)
            figures.uncertain |= summary.uncertain > 0
            if (summary.last_ms or 0) > figures.last_ms:
                figures.last, figures.last_ms = summary.last, summary.last_ms or 0
        return figures

    def add_everything(
        self, downtime: Sequence[Interruption], since_ms: int, *, approximate: bool
    ) -> None:
        """Add all data between the edges. `since_ms` is the start of the whole query.

        If an edge divides an hour in which samples have expired, the remaining samples are used.
        With `approximate`, the summary of that hour is used instead.
        """
        start_ms, end_ms = self._edges[0], self._edges[-1]
        first_hour = max(
            start_ms // HOUR_MS, min(self._extent.hours[:1], default=end_ms // HOUR_MS)
        )
        starts = range(first_hour * HOUR_MS, end_ms, HOUR_MS)
        whole = {hour_ms for hour_ms in starts if self._is_whole(hour_ms)}
        cut = [hour_ms for hour_ms in starts if hour_ms not in whole]
        expired = {at: until for at, until in self._expired(cut).items() if until > since_ms}
        undivided = set(expired if approximate else ())
        if summed := whole | {hour_ms for hour_ms in undivided if hour_ms >= start_ms}:
            for point in self._points:
                self._add_hours(point, summed)
        for low, high in join_hours([hour_ms for hour_ms in cut if hour_ms not in undivided]):
            self._add_samples(max(low, start_ms), min(high, end_ms))
        for gap in downtime:
            if start_ms - self._max_hold_ms < gap.start_ms < end_ms and gap.end_ms > start_ms:
                self._subtract_downtime(gap, undivided)
        self._mark({at: at + HOUR_MS for at in expired} if approximate else expired)

    def repeats(self, every_ms: int) -> set[tuple[str, int, str]]:
        """Return the keys of the figures whose mean would only repeat a value from an earlier time.

        `every_ms` is the length of a bucket that the range of the query does not shorten.
        """
        repeats = set()
        lengths_ms: dict[int, int] = defaultdict(int)
        for number, length_ms in self._parts(self._edges[0], self._edges[-1]):
            lengths_ms[number] += length_ms
        for key, figures in self.figures.items():
            if figures.count:
                continue
            has_ended = figures.origin and figures.covered_ms < lengths_ms[key[1]]
            # A sample that is valid for three intervals still leaves a day without one missing.
            is_missing_day = (
                every_ms >= DAY_MS
                and figures.hold_ms < 4 * every_ms
                and figures.origin in ("", "imported")
            )
            if has_ended or is_missing_day:
                repeats.add(key)
        return repeats

    def _expired(self, hours_ms: Iterable[int]) -> dict[int, int]:
        """Return the hours with expired samples, each with the time from which it is complete.

        An hour without samples of its own counts as expired if the hour before it has expired.
        """
        hours, sources = self._extent.hours, {}
        for hour_ms in hours_ms:
            after = bisect_right(hours, hour_ms // HOUR_MS)
            if after and hour_ms < (hours[after - 1] + 1) * HOUR_MS + self._max_hold_ms:
                sources[hour_ms] = hours[after - 1]
        lost = self._reader.expired(self._device, set(sources.values()))
        return {
            hour_ms: lost[source] if source * HOUR_MS == hour_ms else hour_ms + HOUR_MS
            for hour_ms, source in sources.items()
            if source in lost
        }

    def _mark(self, ends_ms: dict[int, int]) -> None:
        """Mark the buckets that overlap these ranges as approximate. The keys are the starts."""
        numbers = {
            number
            for low, high in ends_ms.items()
            for number, _ in self._parts(max(low, self._edges[0]), min(high, self._edges[-1]))
        }
        for (_, number, _), figures in self.figures.items():
            figures.approximate = number in numbers

    def _number(self, time_ms: int) -> int:
        return self._numbers[max(0, bisect_right(self._edges, time_ms) - 1)]

    def _is_whole(self, hour_ms: int) -> bool:
        after = bisect_right(self._edges, hour_ms)
        return after > 0 and self._edges[after] >= hour_ms + HOUR_MS

    def _add_hours(self, point: str, hours_ms: set[int]) -> None:
        start_ms, end_ms = self._edges[0] - self._max_hold_ms, self._edges[-1]
        uncertain: dict[str, bool] = {}
        for summary in self._reader.summaries(self._device, point, start_ms, end_ms):
            hour_ms, was_uncertain = summary.start_ms, uncertain.get(summary.unit)
            if summary.count:
                uncertain[summary.unit] = summary.uncertain > 0
            if hour_ms in hours_ms:
                figures = self.add_hour(point, summary)
                if was_uncertain and not figures.uncertain and summary.first_ms != hour_ms:
                    held = self._held_at(hour_ms, [point]).get(point)
                    figures.holds_uncertain |= (
                        held.uncertain if held else bool(self._expired([hour_ms - HOUR_MS]))
                    )

    def _add_samples(self, start_ms: int, end_ms: int) -> None:
        number, edge_ms = UNUSED, start_ms
        held = self._held_at(start_ms, self._points)
        for point, sample in self._samples(self._points, start_ms, end_ms):
            time_ms, _, value, unit, uncertain, _ = sample
            if before := held.pop(point, None):
                self._hold(point, before, start_ms, time_ms)
            if value == value:
                held[point] = sample
                if time_ms >= edge_ms:
                    after = bisect_right(self._edges, time_ms)
                    number, edge_ms = self._numbers[after - 1], self._edges[after]
                figures = self.figures[point, number, unit]
                figures.count += 1
                figures.sum += value
                figures.min, figures.max = min(figures.min, value), max(figures.max, value)
                figures.uncertain |= uncertain
                if time_ms > figures.last_ms:
                    figures.last, figures.last_ms = value, time_ms
        for point, sample in held.items():
            self._hold(point, sample, start_ms, end_ms)

    def _subtract_downtime(self, gap: Interruption, undivided: Collection[int]) -> None:
        """Subtract the time that samples were held in downtime, except in `undivided` hours."""
        held = self._held_at(gap.start_ms + 1, self._points)
        held = {point: sample for point, sample in held.items() if not sample.origin}
        if not held:
            return
        start_ms = max(gap.start_ms, self._edges[0])
        end_ms = min(gap.end_ms, max(each.until_ms for each in held.values()), self._edges[-1])
        next_ms = self._first_times(list(held), gap.start_ms + 1, end_ms)
        hours_ms = range(start_ms // HOUR_MS * HOUR_MS, end_ms, HOUR_MS)
        for low, high in join_hours([at for at in hours_ms if at not in undivided]):
            for point, before in held.items():
                until_ms = min(high, next_ms.get(point, end_ms))
                self._hold(point, before, max(low, start_ms), until_ms, sign=-1)

    def _first_times(self, points: list[str], start_ms: int, end_ms: int) -> dict[str, int]:
        """Return the time of each point's first sample in a range."""
        found: dict[str, int] = {}
        for point, sample in self._samples(points, start_ms, end_ms):
            found.setdefault(point, sample.time_ms)
        return found

    def _hold(
        self, point: str, sample: HeldSample, start_ms: int, end_ms: int, sign: int = 1
    ) -> None:
        time_ms, until_ms, value, unit, uncertain, origin = sample
        for number, span_ms in self._parts(max(time_ms, start_ms), min(until_ms, end_ms)):
            figures = self.figures[point, number, unit]
            figures.integral += sign * value * span_ms
            figures.covered_ms += sign * span_ms
            figures.holds_uncertain |= uncertain
            figures.hold_ms, figures.origin = until_ms - time_ms, origin

    def _parts(self, start_ms: int, end_ms: int) -> Iterator[tuple[int, int]]:
        """Yield the number of each bucket that overlaps a range, and the overlap's length."""
        after = bisect_right(self._edges, start_ms)
        while start_ms < end_ms:
            edge_ms = min(self._edges[after], end_ms)
            yield self._numbers[after - 1], edge_ms - start_ms
            start_ms, after = edge_ms, after + 1

    def _held_at(self, time_ms: int, points: list[str]) -> dict[str, HeldSample]:
        """Return each point's last sample before a time, if it is still valid at that time."""
        found: dict[str, HeldSample] = {}
        since_ms = time_ms - max((self._extent.holds_ms[point] for point in points), default=0)
        # A hold time can be a year, so a search ends where the previous search began.
        searched_ms, earlier = self._searched.get(tuple(points), (since_ms, {}))
        if not since_ms <= searched_ms <= time_ms:
            searched_ms, earlier = since_ms, {}
        for point, sample in self._samples(points, searched_ms, time_ms, newest_first=True):
            found.setdefault(point, sample)
            if len(found) == len(points):
                break
        found = earlier | found
        self._searched[tuple(points)] = time_ms, found
        return {p: s for p, s in found.items() if s.value == s.value and s.until_ms > time_ms}

    def _samples(
        self, points: list[str], start_ms: int, end_ms: int, newest_first: bool = False
    ) -> Iterator[tuple[str, HeldSample]]:
        """Yield each sample with the name of its point. A bad sample has the value NaN."""
        hours = self._extent.hours
        first = bisect_left(hours, start_ms // HOUR_MS)
        if not points or first == len(hours) or hours[first] * HOUR_MS >= end_ms:
            return
        wanted: dict[Layout, list[tuple[int, str, str, int, str]]] = {}
        polls = self._reader.polls(
            self._device, points, start_ms, end_ms, newest_first=newest_first
        )
        for poll in polls:
            if (columns := wanted.get(poll.layout)) is None:
                columns = wanted[poll.layout] = [
                    (position, column.name, column.unit, hold_ms(column), column.origin)
                    for position, column in enumerate(poll.layout.columns)
                    if column.name in points
                ]
            for position, point, unit, hold, origin in columns:
                value, marked = poll.values[position], position in poll.marks
                if marked or value == value:
                    until_ms = poll.time_ms + hold
                    yield point, HeldSample(poll.time_ms, until_ms, value, unit, marked, origin)


def join_hours(hours_ms: list[int]) -> list[tuple[int, int]]:
    """Join consecutive hours into ranges."""
    ranges: list[tuple[int, int]] = []
    for hour_ms in hours_ms:
        joins = ranges and ranges[-1][1] == hour_ms
        ranges.append((ranges.pop()[0] if joins else hour_ms, hour_ms + HOUR_MS))
    return ranges
