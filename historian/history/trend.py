"""Divides the history of points into buckets of a round length, for drawing.

The buckets and their figures are those of `historian query --every`, with one exception: a bucket
of an hour or more consists of whole UTC hours, so that it can be read from the hourly summaries.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise, takewhile
from math import isclose, isfinite
from typing import NamedTuple

from historian.history.codes import CodeAccumulator
from historian.history.dense import HIGHEST, LOWEST, DenseAccumulator
from historian.history.downtime import downtime
from historian.history.figures import Figures
from historian.model.periods import Calendar
from historian.model.queries import Codes, Trend, TrendBucket, TrendSample
from historian.model.steps import round_step_ms
from historian.model.times import HOUR_MS
from historian.store import Reader

_SEARCHED_VALUES = 2_000_000
"""A trend of whole hours lists single samples only if their blocks have at most so many values."""

_Name = tuple[str, str]
"""A device and one of its points."""


class Window(NamedTuple):
    start_ms: int
    end_ms: int
    buckets: int
    calendar: Calendar
    now_ms: int
    rough: bool = False

    @property
    def step_ms(self) -> int:
        return round_step_ms(self.end_ms - self.start_ms, self.buckets)


def trends(
    reader: Reader, points: Sequence[_Name], window: Window, codes: Collection[_Name] = ()
) -> list[Trend]:
    """Return a trend for each point. The points of one device are read together."""
    groups: dict[tuple[str, bool, bool], list[str]] = defaultdict(list)
    for device in dict.fromkeys(device for device, _ in points):
        own = [point for each, point in points if each == device]
        expired = _expired_points(reader, device, own, window)
        for point in own:
            groups[device, (device, point) in codes, point in expired].append(point)
    found = {
        (device, point): trend
        for (device, *kind), own in groups.items()
        for point, trend in _read(reader, device, own, window, *kind)
    }
    return [found[each] for each in points]


def _expired_points(reader: Reader, device: str, points: list[str], window: Window) -> set[str]:
    """Return the points that lack the samples for buckets that are shorter than an hour."""
    start_ms, end_ms = window[:2]
    if window.rough or window.step_ms >= HOUR_MS:
        return set()
    hours = range(start_ms // HOUR_MS, -(-end_ms // HOUR_MS))
    lost = {hour for hour, until_ms in reader.expired(device, hours).items() if until_ms > start_ms}
    return {
        point
        for point in (points if lost else ())
        for summary in reader.summaries(device, point, start_ms, end_ms)
        if summary.count and summary.start_ms // HOUR_MS in lost
    }


def _edges(
    reader: Reader, device: str, points: list[str], window: Window, step_ms: int
) -> list[int]:
    """Return the edges of the buckets. An hour that has only its summary is not divided."""
    start_ms, end_ms = window[:2]
    grain_ms = HOUR_MS if step_ms >= HOUR_MS else 1
    if step_ms >= HOUR_MS:
        first, last = start_ms // HOUR_MS, (end_ms - 1) // HOUR_MS
        lost = reader.expired(device, () if window.rough else {first, last})
        if window.rough or lost.get(first, start_ms) > start_ms:
            start_ms = first * HOUR_MS
        if window.rough or lost.get(last, start_ms) > start_ms:
            end_ms = (last + 1) * HOUR_MS
    if end_ms > window.now_ms:  # A wrong clock can have put samples after the present time.
        ahead = next(reader.polls(device, points, window.now_ms, end_ms, newest_first=True), None)
        end_ms = ahead.time_ms + 1 if ahead else window.now_ms
    rounded = (at - at % grain_ms for at in window.calendar.edges(step_ms, start_ms))
    inner = {at for at in takewhile(lambda at: at < end_ms, rounded) if at > start_ms}
    return [start_ms, *sorted(inner), end_ms] if start_ms < end_ms else []


def _read(
    reader: Reader, device: str, points: list[str], window: Window, codes: bool, has_expired: bool
) -> Iterator[tuple[str, Trend]]:
    step_ms = max(window.step_ms, HOUR_MS if has_expired or window.rough else 1)
    if not (edges := _edges(reader, device, points, window, step_ms)):
        yield from ((point, Trend("", [], step_ms=step_ms)) for point in points)
        return
    start_ms, end_ms = edges[0], edges[-1]
    extent = reader.extent(device, start_ms, end_ms)
    kind = CodeAccumulator if codes else DenseAccumulator
    accumulator = kind(reader, device, points, extent, edges)
    if window.rough:
        for point in points:
            for summary in reader.summaries(device, point, start_ms, end_ms):
                accumulator.add_hour(point, summary)
    else:
        longest_ms = max(extent.holds_ms.get(point, 0) for point in points)
        outages = downtime(reader, since_ms=start_ms - longest_ms)
        accumulator.add_everything(outages, start_ms, approximate=step_ms >= HOUR_MS)
    for key in accumulator.repeats(step_ms):
        del accumulator.figures[key]
    units = _newest_units(accumulator, points)
    found = {
        point: [accumulator.figures[point, number, unit] for number in range(len(edges) - 1)]
        for point, unit in units.items()
    }
    counts = {point: sum(each.count for each in figures) for point, figures in found.items()}
    few = {point: count for point, count in counts.items() if count <= window.buckets}
    is_quick = not window.rough and (
        step_ms < HOUR_MS
        or (few and reader.most_samples([device], few, start_ms, end_ms) <= _SEARCHED_VALUES)
    )
    samples = _single_samples(accumulator, few, units, edges) if is_quick else {}
    for point, unit in units.items():
        seen = accumulator.codes(point, unit) if isinstance(accumulator, CodeAccumulator) else {}
        before = None if window.rough else accumulator.value_at_start(point, unit)
        buckets = list(_buckets(edges, found[point], seen, before))
        lowest, highest = (
            accumulator.extreme(point, unit, side, search=not window.rough)
            for side in (LOWEST, HIGHEST)
        )
        yield point, Trend(unit, buckets, lowest, highest, step_ms, has_expired, samples.get(point))


def _newest_units(accumulator: DenseAccumulator, points: list[str]) -> dict[str, str]:
    known = sorted(
        (number, figures.last_ms, point, unit)
        for (point, number, unit), figures in accumulator.figures.items()
        if figures.mean is not None
    )
    return dict.fromkeys(points, "") | {point: unit for _, _, point, unit in known}


def _single_samples(
    accumulator: DenseAccumulator, counts: dict[str, int], units: dict[str, str], edges: list[int]
) -> dict[str, list[TrendSample]]:
    """Return the samples of the points in `counts`, unless some have expired."""
    found: dict[str, list[TrendSample]] = {point: [] for point in counts}
    for each in accumulator.stretches([p for p in counts if counts[p]], edges[0], edges[-1]):
        if not each.is_bad and each.column.unit == units[each.column.name]:
            found[each.column.name] += (
                TrendSample(time_ms, float(value), each.is_marked)
                for time_ms, value in zip(each.times_ms, each.values, strict=True)
            )
    return {point: samples for point, samples in found.items() if len(samples) >= counts[point]}


def _buckets(
    edges: list[int], found: list[Figures], codes: dict[int, Codes], before: float | None
) -> Iterator[TrendBucket]:
    """Yield the buckets of one point. `before` is the value that is valid at the first edge."""
    for number, ((start_ms, end_ms), figures) in enumerate(
        zip(pairwise(edges), found, strict=True)
    ):
        low, high, mean = _range_and_mean(figures, before)
        uncertain = figures.uncertain or figures.holds_uncertain
        gap = figures.covered_ms < end_ms - start_ms
        yield TrendBucket(start_ms, end_ms, low, high, mean, uncertain, gap, codes.get(number))
        before = figures.last if figures.count else before


def _range_and_mean(
    figures: Figures, before: float | None
) -> tuple[float, float, float] | tuple[None, None, None]:
    """Return the lowest and the highest sample, and the mean, which always lies between them.

    The sample from before the bucket is included only if the mean lies outside without it.
    """
    mean, low, high = figures.mean, figures.min, figures.max
    if mean is None or not isfinite(mean):
        return None, None, None
    if not _is_between(low, mean, high) and before is not None:
        low, high = min(low, before), max(high, before)
    if _is_between(low, mean, high):
        return low, high, max(low, min(mean, high))  # This removes an error of rounding.
    return min(figures.min, mean), max(figures.max, mean), mean


def _is_between(low: float, mean: float, high: float) -> bool:
    return low <= mean <= high or isclose(mean, low) or isclose(mean, high)
