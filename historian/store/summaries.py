"""Reading one point's hourly summaries: the stored pieces, and those of polls not compacted yet."""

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
    unpack_piece,
    verify_pieces,
)
from historian.store.layouts import Layouts, StoredLayout, id_list
from historian.store.polls import polls_between


def read_summaries(
    db: sqlite3.Connection, layouts: Layouts, device: str, point: str, start_ms: int, end_ms: int
) -> Iterator[Summary]:
    """The summaries of the hours that the range touches. The database is read before returning."""
    chosen = layouts.select(device, [point])
    if not chosen or end_ms <= start_ms:
        return iter(())
    reach = max(hold_ms(stored.layout.columns[stored.layout.index[point]]) for stored in chosen)
    hours = range((start_ms - reach) // HOUR_MS, -(-end_ms // HOUR_MS))
    pieces = [placed for stored in chosen for placed in _stored(db, stored, point, hours)]
    fresh = db.execute(
        f"SELECT layout, time_ms, marks, data FROM fresh WHERE layout IN {id_list(chosen)}"
        " AND time_ms >= ? AND time_ms < ? ORDER BY time_ms",
        (hours.start * HOUR_MS, hours.stop * HOUR_MS),
    )
    pieces += _of_polls((layouts[row[0]].poll(*row[1:]) for row in fresh), point)
    pieces.sort()
    pieces = _untangle(db, layouts, chosen, point, pieces)
    summaries = takewhile(lambda summary: summary.start_ms < end_ms, to_summaries(pieces))
    return (summary for summary in summaries if summary.start_ms + HOUR_MS > start_ms)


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
        verify_pieces(data)
        if (piece := unpack_piece(data, position)).end >= 0:
            yield HourPart(hour, piece, unit, hold)


def _of_polls(polls: Iterator[Poll], point: str) -> Iterator[HourPart]:
    """The pieces of polls in time order: one for each run of the same hour and layout."""
    for (hour, layout), run in groupby(polls, lambda poll: (poll.time_ms // HOUR_MS, poll.layout)):
        position = layout.index[point]
        times_ms, values, marks = [], [], {}
        for index, poll in enumerate(run):
            times_ms.append(poll.time_ms)
            values.append(poll.values[position])
            if position in poll.marks:
                marks[index] = poll.marks[position]
        column = layout.columns[position]
        (piece,) = summarise(times_ms, [column], [values], {0: marks})
        if piece.end >= 0:
            yield HourPart(hour, piece, column.unit, hold_ms(column))


def _untangle(
    db: sqlite3.Connection,
    layouts: Layouts,
    chosen: Sequence[StoredLayout],
    point: str,
    pieces: list[HourPart],
) -> list[HourPart]:
    """Where pieces overlap, as after a step of the clock, sum the hour up from its samples."""
    tangled = {
        late.hour
        for early, late in pairwise(pieces)
        if early.hour == late.hour and late.piece.begin <= early.piece.end
    }
    if not tangled:
        return pieces
    by_hour = defaultdict(list)
    for placed in pieces:
        by_hour[placed.hour].append(placed)
    for hour in tangled:
        polls = polls_between(
            db, layouts, BlockCache(), chosen, hour * HOUR_MS, (hour + 1) * HOUR_MS
        )
        exact = list(_of_polls(polls, point))
        if _count(exact) == _count(by_hour[hour]):  # Otherwise retention has taken some.
            by_hour[hour] = exact
    return [placed for placed_in_hour in by_hour.values() for placed in placed_in_hour]


def _count(pieces: Sequence[HourPart]) -> int:
    return sum(placed.piece.values for placed in pieces)
