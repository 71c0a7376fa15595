"""Reads one point's hourly summaries.

They combine the stored partial summaries with the polls that are not yet compacted, so they include
every stored poll.
"""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise, takewhile

from historian.model.samples import Poll
from historian.model.times import HOUR_MS
from historian.store.blocks import BlockCache
from historian.store.hours import (
    HourPart,
    Summary,
    hold_ms,
    summarise,
    to_summaries,
    unpack_partial,
    verify_partials,
)
from historian.store.layouts import Layouts, StoredLayout, id_list
from historian.store.polls import polls_between


def read_summaries(
    db: sqlite3.Connection, layouts: Layouts, device: str, point: str, start_ms: int, end_ms: int
) -> Iterator[Summary]:
    """Return summaries of the hours that overlap the range. All queries run before this returns."""
    chosen = layouts.select(device, [point])
    if not chosen or end_ms <= start_ms:
        return iter(())
    hours = range((start_ms - longest_hold_ms(chosen, point)) // HOUR_MS, -(-end_ms // HOUR_MS))
    parts = [part for stored in chosen for part in _stored(db, stored, point, hours)]
    fresh = db.execute(
        f"SELECT layout, time_ms, marks, data FROM fresh WHERE layout IN {id_list(chosen)}"
        " AND time_ms >= ? AND time_ms < ? ORDER BY time_ms",
        (hours.start * HOUR_MS, hours.stop * HOUR_MS),
    )
    parts += _of_polls((layouts[row[0]].poll(*row[1:]) for row in fresh), point)
    parts.sort()
    parts = _resolve_overlaps(db, layouts, chosen, point, parts)
    summaries = takewhile(lambda summary: summary.start_ms < end_ms, to_summaries(parts))
    return (summary for summary in summaries if summary.start_ms + HOUR_MS > start_ms)


def longest_hold_ms(chosen: Sequence[StoredLayout], point: str) -> int:
    """Return the point's longest hold time in layouts that all have it, or 0 without a layout."""
    columns = (stored.layout.columns[stored.layout.index[point]] for stored in chosen)
    return max(map(hold_ms, columns), default=0)


def _stored(
    db: sqlite3.Connection, stored: StoredLayout, point: str, hours: range
) -> Iterator[HourPart]:
    position = stored.layout.index[point]
    column = stored.layout.columns[position]
    unit, hold = column.unit, hold_ms(column)
    for hour, data in db.execute(
        "SELECT hour, data FROM hours WHERE layout = ? AND hour >= ? AND hour < ?",
        (stored.id, hours.start, hours.stop),
    ):
        verify_partials(data)
        if (partial := unpack_partial(data, position)).end >= 0:
            yield HourPart(hour, partial, unit, hold, column.origin)


def _of_polls(polls: Iterator[Poll], point: str) -> Iterator[HourPart]:
    """Summarise polls in time order, with one part for each run of the same hour and layout."""
    for (hour, layout), run in groupby(polls, lambda poll: (poll.time_ms // HOUR_MS, poll.layout)):
        position = layout.index[point]
        times_ms, values, marks = [], [], {}
        for index, poll in enumerate(run):
            times_ms.append(poll.time_ms)
            values.append(poll.values[position])
            if position in poll.marks:
                marks[index] = poll.marks[position]
        column = layout.columns[position]
        (partial,) = summarise(times_ms, [column], [values], {0: marks})
        if partial.end >= 0:
            yield HourPart(hour, partial, column.unit, hold_ms(column), column.origin)


def _resolve_overlaps(
    db: sqlite3.Connection,
    layouts: Layouts,
    chosen: Sequence[StoredLayout],
    point: str,
    parts: list[HourPart],
) -> list[HourPart]:
    """Recompute from its samples each hour whose parts overlap, as after a jump of the clock."""
    overlapping = {
        late.hour
        for early, late in pairwise(parts)
        if early.hour == late.hour and late.partial.begin <= early.partial.end
    }
    if not overlapping:
        return parts
    by_hour = defaultdict(list)
    for part in parts:
        by_hour[part.hour].append(part)
    for hour in overlapping:
        polls = polls_between(
            db, layouts, BlockCache(), chosen, hour * HOUR_MS, (hour + 1) * HOUR_MS
        )
        exact = list(_of_polls(polls, point))
        if _count(exact) == _count(by_hour[hour]):  # Otherwise some samples have been pruned.
            by_hour[hour] = exact
    return [part for in_hour in by_hour.values() for part in in_hour]


def _count(parts: Sequence[HourPart]) -> int:
    return sum(part.partial.values for part in parts)
