"""Every hole in a device's history, with its reason.

The summaries say which hours have holes, so only those hours' samples are read.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from historian.history.downtime import Gap, downtime
from historian.model.samples import Poll
from historian.store import Reader
from historian.store.database import FOREVER
from historian.store.extent import Run

NOT_POLLED = "not_polled"
INCOMPLETE = "incomplete"


class Hole(NamedTuple):
    start_ms: int
    end_ms: int | None
    """None while it goes on."""
    reason: str
    points: tuple[str, ...]
    """Empty if it is the whole device."""


class _Span(NamedTuple):
    """Values without a hole or, with a `reason`, one bad sample."""

    begin_ms: int
    end_ms: int
    hold_ms: int
    reason: str = ""


def gaps(
    reader: Reader,
    device: str,
    start_ms: int | None,
    end_ms: int | None,
    *,
    now_ms: int,
    running: bool,
) -> list[Hole]:
    """The holes since the device's first sample, in order, cut to the range."""
    # What a wrong clock stamped in the future ends no hole of today.
    runs = [run for run in reader.runs(device) if run.begin_ms <= now_ms]
    if not runs:
        return []
    low = runs[0].begin_ms if start_ms is None else max(start_ms, runs[0].begin_ms)
    high = FOREVER if end_ms is None or end_ms > now_ms else end_ms
    spells, retired = downtime(reader, running=running), reader.extent(device).retired
    spans = _spans(reader, device, runs, low, high)
    found: dict[Gap, list[str]] = {spell: [] for spell in spells}
    for point, of_point in spans.items():
        past = sorted(span for span in of_point if span.begin_ms <= now_ms)
        for gap, hold_ms in _holes(past, None if point in retired else now_ms):
            for part in _outside(gap, spells, hold_ms if gap.reason == NOT_POLLED else 0):
                found.setdefault(part, []).append(point)
    everything = spans.keys() - retired
    return [
        Hole(
            max(gap.start_ms, low),
            None if min(gap.end_ms, high) == FOREVER else min(gap.end_ms, high),
            gap.reason,
            () if everything.issubset(points) else tuple(sorted(points)),
        )
        for gap, points in sorted(found.items())
        if max(gap.start_ms, low) < min(gap.end_ms, high)
    ]


def _spans(
    reader: Reader, device: str, runs: Sequence[Run], start_ms: int, end_ms: int
) -> dict[str, list[_Span]]:
    """By point, what the range holds, and enough on either side to tell how it begins and ends."""
    read = lru_cache(maxsize=4)(lambda low, high: list(reader.polls(device, (), low, high + 1)))
    spans: dict[str, list[_Span]] = defaultdict(list)
    settled: set[str] = set()
    for run in reversed(runs):
        points = [point for point in run.points if not point.endswith("_delta")]
        if not points or (run.end_ms < start_ms and settled.issuperset(points)):
            continue
        found: dict[str, Sequence[_Span]]
        if run.whole or run.begin_ms >= end_ms:
            found = dict.fromkeys(points, (_Span(run.begin_ms, run.end_ms, run.hold_ms),))
        elif polls := read(run.begin_ms, run.end_ms):
            found = _scan(polls, points, run.hold_ms)
            if polls[0].time_ms > run.begin_ms:  # Its beginning has expired.
                found = {point: [_expired(run)[0], *each] for point, each in found.items()}
        else:
            found = dict.fromkeys(points, _expired(run))
        for point, each in found.items():
            spans[point] += each
        if run.end_ms < start_ms:
            settled.update(found)
    return spans


def _scan(polls: Iterable[Poll], points: Sequence[str], hold_ms: int) -> dict[str, Sequence[_Span]]:
    """The points of a run share their times, so the first speaks for all but the reasons."""
    values: list[list[int]] = []
    spans: dict[str, list[_Span]] = defaultdict(list)
    layout, position, broken = None, None, True
    for poll in polls:
        if poll.layout is not layout:
            layout, position = poll.layout, poll.layout.index.get(points[0])
        if position is None:
            continue
        time_ms, value = poll.time_ms, poll.values[position]
        if value == value:
            if broken or time_ms - values[-1][1] > hold_ms:
                values.append([time_ms, time_ms])
            values[-1][1], broken = time_ms, False
        elif position in poll.marks:
            broken = True
            for point in points:
                mark = poll.marks.get(poll.layout.index.get(point, -1), poll.marks[position])
                spans[point].append(_Span(time_ms, time_ms, hold_ms, mark.reason))
    whole = [_Span(begin_ms, end_ms, hold_ms) for begin_ms, end_ms in values]
    return {point: spans[point] + whole for point in points if whole or point in spans}


def _expired(run: Run) -> Sequence[_Span]:
    """The summary says that something is missing, but not when or why."""
    opening = _Span(run.begin_ms, run.begin_ms, run.hold_ms, INCOMPLETE)
    return [opening] if run.ends_bad else [opening, _Span(run.end_ms, run.end_ms, run.hold_ms)]


def _holes(spans: Sequence[_Span], now_ms: int | None) -> Iterator[tuple[Gap, int]]:
    """One point's holes, each with its hold time. Without `now_ms`, none is still open."""
    if not spans:
        return
    last = spans[0]
    for span in spans[1:]:
        if last.reason:
            if span.reason == last.reason:
                continue
            yield Gap(last.begin_ms, span.begin_ms, last.reason), last.hold_ms
        elif span.begin_ms - last.end_ms > last.hold_ms:
            yield Gap(last.end_ms, span.begin_ms, NOT_POLLED), last.hold_ms
        elif span.end_ms < last.end_ms:
            continue  # The clock stepped back, and values from its other pass stand here.
        last = span
    if now_ms is not None and (last.reason or now_ms - last.end_ms > last.hold_ms):
        yield Gap(last.end_ms, FOREVER, last.reason or NOT_POLLED), last.hold_ms


def _outside(gap: Gap, spells: Sequence[Gap], least_ms: int) -> Collection[Gap]:
    """The parts of a gap that downtime does not explain, if longer than `least_ms`."""
    parts, start_ms = [], gap.start_ms
    position = bisect_right(spells, start_ms, key=lambda spell: spell.end_ms)
    while position < len(spells) and spells[position].start_ms < gap.end_ms:
        parts.append(Gap(start_ms, spells[position].start_ms, gap.reason))
        start_ms, position = spells[position].end_ms, position + 1
    parts.append(gap._replace(start_ms=start_ms))
    return [part for part in parts if part.end_ms - part.start_ms > least_ms]
