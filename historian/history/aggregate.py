"""`query --every`, and the trends of the live page."""

from bisect import bisect_left
from collections.abc import Collection, Iterator
from itertools import islice
from math import isfinite
from typing import Literal, NamedTuple

from historian.history.downtime import downtime
from historian.history.figures import Figures, Tally
from historian.history.periods import Calendar
from historian.model.samples import Sample
from historian.model.times import HOUR_MS
from historian.store import Reader
from historian.store.database import FOREVER
from historian.store.extent import Extent

Aggregation = Literal["mean", "min", "max", "sum", "last", "count"]

MAX_BUCKETS = 100_000_000
"""In one query: three years of seconds."""
_WINDOW_FIGURES = 100_000
_WINDOW_BUCKETS = 10_000
_TREND_SAMPLES = 30_000
"""A trend with more than this is drawn from hourly summaries, unless it is short."""
_SHORT_TREND_MS = 12 * HOUR_MS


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
    """A row for each bucket, point and unit that has data, stamped with the bucket's start."""
    chosen = {name: list(points or columns) for name, columns in reader.columns(device).items()}
    extents = {name: reader.extent(name, start_ms, end_ms) for name in chosen}
    size = _WINDOW_FIGURES // max(1, sum(map(len, chosen.values())))
    size = max(1, min(size, _WINDOW_BUCKETS))
    spells = downtime(reader) if aggregation == "mean" else []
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
            tally = Tally(reader, name, chosen[name], extents[name], edges)
            tally.add_everything(spells, since_ms, approximate=every_ms >= HOUR_MS)
            order = {point: position for position, point in enumerate(chosen[name])}
            for (point, number, unit), figures in tally.figures.items():
                if row := _row(starts[number], name, point, unit, figures, aggregation):
                    rows.append(((number, name, order[point], figures.last_ms), row))
        yield from (row for _, row in sorted(rows, key=lambda each: each[0]))


def _next_data_ms(extent: Extent, from_ms: int) -> int:
    """No sample speaks for any time between `from_ms` and this."""
    reach_ms = max(extent.holds_ms.values(), default=0)
    position = bisect_left(extent.hours, (from_ms - reach_ms) // HOUR_MS)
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


class TrendBucket(NamedTuple):
    start_ms: int
    end_ms: int
    min: float | None
    max: float | None
    mean: float | None
    """None, like `min` and `max`, where nothing is known."""
    uncertain: bool
    gap: bool
    """No sample speaks for some or all of it."""


class Trend(NamedTuple):
    unit: str
    """The newest in the range. Time in another unit is a gap."""
    buckets: list[TrendBucket]


def trend(
    reader: Reader, device: str, point: str, start_ms: int, end_ms: int, max_buckets: int = 600
) -> Trend:
    """The range in equal buckets, for drawing.

    Long ranges, and those whose samples have expired, come from the hourly summaries alone. Their
    buckets are whole UTC hours, so the first and last may reach beyond the range, and downtime
    shorter than the point's hold time does not show.
    """
    extent, span_ms = reader.extent(device, start_ms, end_ms), max(1, end_ms - start_ms)
    summaries = list(reader.summaries(device, point, start_ms, end_ms))
    hours = sorted({each.start_ms // HOUR_MS for each in summaries if each.count})
    hourly = (
        span_ms >= max_buckets * HOUR_MS
        or (span_ms > _SHORT_TREND_MS and sum(each.count for each in summaries) > _TREND_SAMPLES)
        or any(until_ms > start_ms for until_ms in reader.expired(device, hours).values())
    )
    if hourly:  # A summary cannot be cut, so the trend goes as far as its last one does.
        ends_ms = [each.last_ms + 1 for each in summaries if each.last_ms is not None]
        end_ms = max([end_ms, *ends_ms, *reader.expired(device, hours[-1:]).values()])
    grain_ms = HOUR_MS if hourly else 1
    first_ms = start_ms // grain_ms * grain_ms
    every_ms = max(1, -((first_ms - end_ms) // (max_buckets * grain_ms))) * grain_ms
    edges = [*range(first_ms, end_ms, every_ms), end_ms]
    tally = Tally(reader, device, [point], extent, edges)
    if hourly:
        for summary in summaries:
            tally.add_hour(point, summary)
    else:
        spells = downtime(reader, since_ms=start_ms - extent.holds_ms.get(point, 0))
        tally.add_everything(spells, start_ms, approximate=False)
    known = [
        (number, figures.last_ms, unit)
        for (_, number, unit), figures in tally.figures.items()
        if figures.mean is not None
    ]
    unit = max(known)[2] if known else ""
    return Trend(
        unit,
        [
            _trend_bucket(edges[number], edges[number + 1], tally.figures[point, number, unit])
            for number in range(len(edges) - 1)
        ],
    )


def _trend_bucket(start_ms: int, end_ms: int, figures: Figures) -> TrendBucket:
    mean = figures.mean
    low, high = (figures.min, figures.max) if figures.count else (mean, mean)
    if mean is not None and not isfinite(mean):
        mean = low = high = None
    if mean is not None and low is not None and high is not None:
        low, high = min(low, mean), max(high, mean)  # A value held from before counts too.
    uncertain = figures.uncertain or figures.holds_uncertain
    gap = figures.covered_ms < end_ms - start_ms
    return TrendBucket(start_ms, end_ms, low, high, mean, uncertain, gap)
