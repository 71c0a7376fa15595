"""Divides one point's history into equal buckets, for drawing."""

from math import isfinite

from historian.history.codes import CodeAccumulator
from historian.history.downtime import downtime
from historian.history.figures import Accumulator, Figures
from historian.model.queries import Codes, Trend, TrendBucket
from historian.model.times import HOUR_MS
from historian.store import Reader

_TREND_SAMPLES = 30_000
"""A trend with more samples than this is drawn from hourly summaries, unless it is short."""
_SHORT_TREND_MS = 12 * HOUR_MS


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
    for key in accumulator.repeats(every_ms):
        del accumulator.figures[key]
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
