"""Aggregates samples into buckets of time, for `query --every` and for statements.

All aggregations of a bucket come from one reading of the store. A limited number of buckets is in
memory at a time.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from math import isfinite

from historian.config.model import Config
from historian.history.buckets import Bucket, Division
from historian.history.downtime import downtime
from historian.history.figures import UNUSED, Accumulator, Figures
from historian.history.outside import OutsideAccumulator, PointLimits, limits_of, no_limits
from historian.model.downtime import Interruption
from historian.model.queries import Aggregate, Aggregation
from historian.model.samples import Quality
from historian.model.times import DAY_MS, HOUR_MS
from historian.store import Reader
from historian.store.database import FOREVER
from historian.store.extent import Extent

_WINDOW_FIGURES = 100_000
_WINDOW_RANGES = 10_000
_COVERAGE_DECIMALS = 6
_OWN_UNITS = {"count": "", "outside": "s"}


def aggregate_periods(
    reader: Reader,
    config: Config,
    device: str,
    point: str,
    agg: Aggregation,
    periods: Sequence[tuple[int, int]],
    now_ms: int,
) -> list[list[Aggregate]]:
    """Return a list for each period, with a result for each unit that has data, the oldest first.

    The periods must be in time order and must not overlap. The results are those of `query`. For
    `outside`, a point without limits raises a UsageError.
    """
    limits = limits_of(reader, config, device) if agg == "outside" else {}
    if agg == "outside" and point not in limits:
        raise no_limits(config, device, point)
    found: dict[int, list[Aggregate]] = {start_ms: [] for start_ms, _ in periods}
    if buckets := [Bucket(low, [(low, high)]) for low, high in periods if low < min(high, now_ms)]:
        longest_ms = max(high - low for low, high in periods)
        # The clocks can make a day shorter or longer than 24 hours.
        every_ms = DAY_MS if abs(longest_ms - DAY_MS) <= HOUR_MS else longest_ms
        aggregator = Aggregator(reader, [(device, point)], [agg], now_ms, {device: limits})
        for each in aggregator.of_buckets(buckets, every_ms):
            found[each.time_ms].append(each)
    return [found[start_ms] for start_ms, _ in periods]


def next_data_ms(extents: Iterable[Extent], from_ms: int) -> int:
    """Return the first time, from `from_ms` on, for which a sample can be valid."""
    first_ms = FOREVER
    for extent in extents:
        max_hold_ms = max(extent.holds_ms.values(), default=0)
        position = bisect_left(extent.hours, (from_ms - max_hold_ms) // HOUR_MS)
        if position < len(extent.hours):
            first_ms = min(first_ms, extent.hours[position] * HOUR_MS)
    return max(from_ms, first_ms)


def end_of_data_ms(extents: Iterable[Extent]) -> int:
    """Return a time from which no sample is valid."""
    ends_ms = (
        (extent.hours[-1] + 1) * HOUR_MS + max(extent.holds_ms.values(), default=0)
        for extent in extents
        if extent.hours
    )
    return max(ends_ms, default=-FOREVER)


class Aggregator:
    """Calculates `aggs` for pairs of a device and a point. No sample is valid after `until_ms`.

    The results are sorted by time, then by point, by unit and by aggregation. A bucket without
    data has none. `outside` has results only for the points in `limits`.
    """

    def __init__(
        self,
        reader: Reader,
        points: Sequence[tuple[str, str]],
        aggs: Sequence[Aggregation],
        until_ms: int,
        limits: Mapping[str, Mapping[str, PointLimits]] = {},
    ) -> None:
        self._reader, self._aggs, self._until_ms, self._limits = reader, aggs, until_ms, limits
        self._order = {each: position for position, each in enumerate(points)}
        self._points: dict[str, list[str]] = {}
        for device, point in points:
            self._points.setdefault(device, []).append(point)

    def of_division(self, division: Division) -> Iterator[Aggregate]:
        """Yield the results for the buckets of a query."""
        from_ms, between = division.start_ms, division.between
        every_ms = division.every.usual_ms
        if between:
            every_ms = min(every_ms, between.length_ms)
        # A summary of a whole hour would bring in values from outside `between`.
        approximate = every_ms >= HOUR_MS and not between
        extents = self._extents(from_ms)
        while (from_ms := next_data_ms(extents.values(), from_ms)) < self._until_ms:
            if not (buckets := self._window(division.buckets(from_ms))):
                return
            yield from self._results(buckets, extents, division.start_ms, every_ms, approximate)
            from_ms = division.end_of(buckets[-1])

    def of_buckets(self, buckets: Sequence[Bucket], every_ms: int) -> Iterator[Aggregate]:
        """Return the results for buckets that start before `until_ms`."""
        start_ms = buckets[0].time_ms
        extents = self._extents(start_ms, buckets[-1].ranges[-1][1])
        return self._results(buckets, extents, start_ms, every_ms, every_ms >= HOUR_MS)

    @cached_property
    def _downtime(self) -> list[Interruption]:
        return downtime(self._reader)

    def _extents(self, start_ms: int, end_ms: int = FOREVER) -> dict[str, Extent]:
        end_ms = min(end_ms, self._until_ms)
        return {device: self._reader.extent(device, start_ms, end_ms) for device in self._points}

    def _window(self, buckets: Iterator[Bucket]) -> list[Bucket]:
        """Return as many of the next buckets as may be in memory together."""
        window, room = [], min(_WINDOW_FIGURES / len(self._order), _WINDOW_RANGES)
        for bucket in buckets:
            if room <= 0 or bucket.ranges[0][0] >= self._until_ms:
                break
            window.append(bucket)
            room -= len(bucket.ranges)
        return window

    def _results(
        self,
        buckets: Sequence[Bucket],
        extents: Mapping[str, Extent],
        since_ms: int,
        every_ms: int,
        approximate: bool,
    ) -> Iterator[Aggregate]:
        edges, numbers = _edges(buckets, self._until_ms)
        found = []
        for device, extent in extents.items():
            if next_data_ms([extent], edges[0]) >= edges[-1]:
                continue
            arguments = self._reader, device, self._points[device], extent, edges, numbers
            limits = self._limits.get(device, {})
            accumulator = (
                OutsideAccumulator(limits, *arguments) if limits else Accumulator(*arguments)
            )
            accumulator.add_everything(self._downtime, since_ms, approximate=approximate)
            repeats = accumulator.repeats(every_ms)
            for key, figures in accumulator.figures.items():
                point, number, unit = key
                if number == UNUSED:
                    continue
                has_limits = point in limits and limits[point].unit == unit
                order = number, self._order[device, point], figures.last_ms
                found.append((order, device, point, unit, figures, key in repeats, has_limits))
        found.sort(key=lambda each: each[0])
        for (number, _, _), device, point, unit, figures, is_repeat, has_limits in found:
            time_ms, ranges = buckets[number]
            share = figures.covered_ms / sum(high - low for low, high in ranges)
            coverage = min(round(share, _COVERAGE_DECIMALS), 1.0)
            for agg in self._aggs:
                if agg == "outside":
                    exists = has_limits and figures.covered_ms > 0
                else:
                    exists = figures.count > 0 or (agg == "mean" and share > 0 and not is_repeat)
                if exists:
                    value, quality, reason = _judge(figures, agg)
                    shown = _OWN_UNITS.get(agg, unit)
                    yield Aggregate(
                        time_ms, device, point, value, shown, quality, reason, agg, coverage
                    )


def _edges(buckets: Sequence[Bucket], until_ms: int) -> tuple[list[int], list[int]]:
    """Return the `edges` and the `numbers` for an `Accumulator`."""
    edges, numbers = [buckets[0].ranges[0][0]], list[int]()
    for number, bucket in enumerate(buckets):
        for low, high in bucket.ranges:
            if low >= until_ms:
                break
            if low > edges[-1]:
                edges.append(low)
                numbers.append(UNUSED)
            if numbers[-1:] == [number]:
                del edges[-1], numbers[-1]
            edges.append(min(high, until_ms))
            numbers.append(number)
    return edges, numbers


def _judge(figures: Figures, agg: Aggregation) -> tuple[float | None, Quality, str]:
    """Return the value of an aggregation, its quality and its reason."""
    is_outside = agg == "outside"
    value = figures.outside_ms / 1000 if is_outside else getattr(figures, agg)
    if is_outside and figures.is_outside_unknown:
        reason = "samples_expired"
        return None, "bad", reason
    if not isfinite(value):
        return None, "bad", "not_finite"
    uncertain = figures.uncertain or (figures.holds_uncertain and agg in ("mean", "outside"))
    approximate = figures.approximate or (is_outside and figures.is_outside_approximate)
    reason = "uncertain_input" if uncertain else "approximate" if approximate else ""
    return value, "uncertain" if reason else "good", reason
