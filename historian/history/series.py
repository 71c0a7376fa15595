"""Reads one point's samples together with the breaks between them.

A client that gets only samples takes each one as valid until the next. A break is a bad sample
that is not stored. It shows where the sample before it stops being valid.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from historian.model.queries import NOT_COLLECTED, Selection
from historian.model.samples import NOT_APPLICABLE, Sample
from historian.store import Reader
from historian.store.database import FOREVER
from historian.store.hours import hold_ms


class _Entry(NamedTuple):
    sample: Sample
    until_ms: int | None
    """The end of the hold time, if the sample stays valid during the collector's downtime."""


def with_breaks(
    reader: Reader, selection: Selection, stops_ms: Sequence[int], now_ms: int, newest_first: bool
) -> Iterator[Sample]:
    """Yield samples and breaks. `stops_ms` are the sorted times at which collecting stopped."""
    device, (point,), start_ms, end_ms = selection
    assert device is not None
    low, high = -FOREVER if start_ms is None else start_ms, FOREVER if end_ms is None else end_ms

    def breaks(early: _Entry | None, late_ms: int) -> list[Sample]:
        since_ms = max(low, early.sample.time_ms + 1) if early else low
        times_ms = stops_ms
        if early and early.until_ms is not None:
            times_ms = [early.until_ms] if early.until_ms <= now_ms else []
        between = times_ms[bisect_left(times_ms, since_ms) : bisect_left(times_ms, late_ms)]
        return [Sample(at, device, point, None, "", "bad", NOT_COLLECTED) for at in between]

    def last_before() -> _Entry | None:
        since_ms = low - reader.extent(device, low, low).holds_ms.get(point, 0)
        return next(_entries(reader, device, point, since_ms, low, True), None)

    entries = _entries(reader, device, point, low, high, newest_first)
    if newest_first:
        for entry in entries:
            yield from reversed(breaks(entry, high))
            yield entry.sample
            high = entry.sample.time_ms
        yield from reversed(breaks(last_before(), high))
    else:
        early = last_before()
        for entry in entries:
            yield from breaks(early, entry.sample.time_ms)
            yield entry.sample
            early = entry
        yield from breaks(early, high)


def _entries(
    reader: Reader, device: str, point: str, start_ms: int, end_ms: int, newest_first: bool
) -> Iterator[_Entry]:
    for poll in reader.polls(device, [point], start_ms, end_ms, newest_first=newest_first):
        position = poll.layout.index[point]
        column = poll.layout.columns[position]
        if sample := poll.sample(position):
            yield _Entry(sample, poll.time_ms + hold_ms(column) if column.origin else None)
        elif position in poll.marks:
            yield _Entry(Sample(poll.time_ms, device, point, None, "", *NOT_APPLICABLE), None)
