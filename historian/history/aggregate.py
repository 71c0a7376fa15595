"""Aggregates samples into buckets of time, for `query --every` and for trends."""

from bisect import bisect_left
from collections.abc import Collection, Iterator
from itertools import islice
from math import isfinite

from historian.history.codes import CodeAccumulator
from historian.history.downtime import downtime
from historian.history.figures import Accumulator, Figures
from historian.model.errors import UsageError
from historian.model.periods import Calendar
from historian.model.quantities import parse_duration
from historian.model.queries import Aggregation, Codes, Trend, TrendBucket
from historian.model.samples import Sample
from historian.model.times import DAY_MS, HOUR_MS
from historian.store import Reader
from historian.store.database import FOREVER
from historian.store.extent import Extent

MAX_BUCKETS = 100_000_000
"""The limit for one query. It allows three years with a bucket for each second."""
_WINDOW_FIGURES = 100_000
_WINDOW_BUCKETS = 10_000
_TREND_SAMPLES = 30_000
"""A trend with more samples than this is drawn from hourly summaries, unless it is short."""
_SHORT_TREND_MS = 12 * HOUR_MS


def parse_every(every: str) -> int:
    """Return the length of a bucket in milliseconds, or raise a UsageError."""
    try:
        every_ms = round(parse_duration(every) * 1000)
    except ValueError as error:
        raise UsageError(f"--every: {error}.") from None
    if every_ms < 1:
        raise UsageError("--every: a bucket lasts at least 1ms.")
    if every_ms > DAY_MS and (every_ms % DAY_MS or every_ms > 3660 * DAY_MS):
        raise UsageError('--every: above one day, write whole days, such as "2d", up to "3660d".')
    return every_ms


def aggregate(
    reader: Reader,
    device: str | None,
    points: Collection[str],
    calendar: Calendar,
    every_ms: int,
    aggregation: Aggregation,
    start_ms: int | None,
    end_ms: int,
) -> Iterator[Sample]:
    """Yield a row for each bucket, point and unit with data. Its time is the bucket's start."""
    chosen = {name: list(points or columns) for name, columns in reader.columns(device).items()}
    extents = {name: reader.extent(name, start_ms, end_ms) for name in chosen}
    size = _WINDOW_FIGURES // max(1, sum(map(len, chosen.values())))
    size = max(1, min(size, _WINDOW_BUCKETS))
    outages = downtime(reader) if aggregation == "mean" else []
    since_ms = from_ms = -FOREVER if start_ms is None else start_ms
    while True:
        firsts = {name: _next_data_ms(extent, from_ms) for name, extent in extents.items()}
        from_ms = min(firsts.values(), default=FOREVER)
        if from_ms >= end_ms:
            return
        starts = _window(calendar.edges(every_ms, from_ms), end_ms, size)
        edges = [starts[0] if start_ms is None else max(starts[0], start_ms), *starts[1:]]
        from_ms = edges[-1] = min(edges[-1], end_ms)
        rows = []
        for name in (name for name in chosen if firsts[name] < from_ms):
            accumulator = Accumulator(reader, name, chosen[name], extents[name], edges)
            accumulator.add_everything(outages, since_ms, approximate=every_ms >= HOUR_MS)
            accumulator.remove_repeats(every_ms)
            order = {point: position for position, point in enumerate(chosen[name])}
            for (point, number, unit), figures in accumulator.figures.items():
                if row := _row(starts[number], name, point, unit, figures, aggregation):
                    rows.append(((number, name, order[point], figures.last_ms), row))
        yield from (row for _, row in sorted(rows, key=lambda each: each[0]))


def _next_data_ms(extent: Extent, from_ms: int) -> int:
    """Return the first time, from `from_ms` on, for which a sample can be valid."""
    max_hold_ms = max(extent.holds_ms.values(), default=0)
    position = bisect_left(extent.hours, (from_ms - max_hold_ms) // HOUR_MS)
    return max(from_ms, extent.hours[position] * HOUR_MS) if extent.hours[position:] else FOREVER


def _window(all_edges: Iterator[int], end_ms: int, size: int) -> list[int]:
    edges = []
    for edge_ms in islice(all_edges, size + 1):
        edges.append(edge_ms)
        if edge_ms >= end_ms:
            break
    return edges


def _row(
    time_ms: int, device: str, point: str, unit: str, figures: Figures, aggregation: Aggregation
) -> Sample | None:
    value = getattr(figures, aggregation) if figures.count or aggregation == "mean" else None
    if value is None:
        return None
    if not isfinite(value):
        return Sample(time_ms, device, point, None, unit, "bad", "not_finite")
    uncertain = figures.uncertain or (aggregation == "mean" and figures.holds_uncertain)
    reason = "uncertain_input" if uncertain else "approximate" if figures.approximate else ""
    unit = "" if aggregation == "count" else unit
    return Sample(time_ms, device, point, value, unit, "uncertain" if reason else "good", reason)


def trend(
    reader: Reader,
    device: str,
    point: str,
    start_ms: int,
    end_ms: int,
    max_buckets: int = 600,
    codes: bool = False,
) -> Trend:
    """Divide a range into equal buckets, for drawing.

    A long range, or a range whose samples have expired, is read from the hourly summaries only. Its
    buckets are then whole UTC hours, so the first and the last can extend beyond the range.
    Downtime that is shorter than the point's hold time is then not visible.
    """
    extent, span_ms = reader.extent(device, start_ms, end_ms), max(1, end_ms - start_ms)
    summaries = list(reader.summaries(device, point, start_ms, end_ms))
    hours = sorted({each.start_ms // HOUR_MS for each in summaries if each.count})
    hourly = (
        span_ms >= max_buckets * HOUR_MS
        or (span_ms > _SHORT_TREND_MS and sum(each.count for each in summaries) > _TREND_SAMPLES)
        or any(until_ms > start_ms for until_ms in reader.expired(device, hours).values())
    )
    if hourly:  # A summary cannot be divided, so the trend ends where its last summary ends.
        ends_ms = [each.last_ms + 1 for each in summaries if each.last_ms is not None]
        end_ms = max([end_ms, *ends_ms, *reader.expired(device, hours[-1:]).values()])
    grain_ms = HOUR_MS if hourly else 1
    first_ms = start_ms // grain_ms * grain_ms
    every_ms = max(1, -((first_ms - end_ms) // (max_buckets * grain_ms))) * grain_ms
    edges = [*range(first_ms, end_ms, every_ms), end_ms]
    accumulator = (CodeAccumulator if codes else Accumulator)(
        reader, device, [point], extent, edges
    )
    if hourly:
        for summary in summaries:
            accumulator.add_hour(point, summary)
    else:
        outages = downtime(reader, since_ms=start_ms - extent.holds_ms.get(point, 0))
        accumulator.add_everything(outages, start_ms, approximate=False)
    accumulator.remove_repeats(every_ms)
    known = [
        (number, figures.last_ms, unit)
        for (_, number, unit), figures in accumulator.figures.items()
        if figures.mean is not None
    ]
    unit = max(known)[2] if known else ""
    found = accumulator.codes(point, unit) if isinstance(accumulator, CodeAccumulator) else {}
    return Trend(
        unit,
        [
            _trend_bucket(
                edges[number],
                edges[number + 1],
                accumulator.figures[point, number, unit],
                found.get(number),
            )
            for number in range(len(edges) - 1)
        ],
    )


def _trend_bucket(start_ms: int, end_ms: int, figures: Figures, codes: Codes | None) -> TrendBucket:
    mean = figures.mean
    low, high = (figures.min, figures.max) if figures.count else (mean, mean)
    if mean is not None and not isfinite(mean):
        mean = low = high = None
    if mean is not None and low is not None and high is not None:
        low, high = min(low, mean), max(high, mean)  # An earlier sample can still be valid.
    uncertain = figures.uncertain or figures.holds_uncertain
    gap = figures.covered_ms < end_ms - start_ms
    return TrendBucket(start_ms, end_ms, low, high, mean, uncertain, gap, codes)
