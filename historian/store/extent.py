"""Finds the times for which a device has samples.

The answers come from indexes and summaries. No block is decoded, so long ranges are cheap.
"""

import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from historian.model.times import HOUR_MS
from historian.store.database import FOREVER
from historian.store.hours import PartialSummary, hold_ms, unpack_timings, verify_partials
from historian.store.layouts import Layouts, StoredLayout, id_list


class Extent(NamedTuple):
    """A device's points, and the hours in which it has data."""

    hours: list[int]
    """The hours that have a sample or a summary, in order, counted from 1970."""
    holds_ms: dict[str, int]
    """The longest hold time that each point has had."""
    retired: set[str]
    """The points that are not in the device's current layouts."""
    fresh_ms: int
    """The time of the device's earliest poll that is not yet compacted, or FOREVER."""


class Run(NamedTuple):
    """A period in which some points were sampled together, from the first sample to the last."""

    begin_ms: int
    end_ms: int
    points: tuple[str, ...]
    hold_ms: int
    whole: bool
    """True if the run is known to have no bad sample and no gap longer than the hold time."""
    ends_bad: bool = False
    origin: str = ""
    """The `Column.origin` of the points."""


def read_extent(
    db: sqlite3.Connection, layouts: Layouts, device: str, start_ms: int, end_ms: int
) -> Extent:
    chosen = layouts.select(device)
    holds_ms: dict[str, int] = {}
    for stored in chosen:
        for column in stored.layout.columns:
            holds_ms[column.name] = max(holds_ms.get(column.name, 0), hold_ms(column))
    of_device = f"WHERE layout IN {id_list(chosen)}"
    near = (start_ms - max(holds_ms.values(), default=0)) // HOUR_MS - 1, end_ms // HOUR_MS
    summed = db.execute(f"SELECT hour FROM hours {of_device} AND hour BETWEEN ? AND ?", near)
    hours = {hour for (hour,) in summed}
    fresh_ms = [at for (at,) in db.execute(f"SELECT time_ms FROM fresh {of_device}")]
    hours.update(at // HOUR_MS for at in fresh_ms)
    retired = set(holds_ms).difference(*(layout.index for layout in layouts.current(device)))
    return Extent(sorted(hours), holds_ms, retired, min(fresh_ms, default=FOREVER))


def read_expired(
    db: sqlite3.Connection, layouts: Layouts, device: str, hours: Iterable[int]
) -> dict[int, int]:
    """Return the hours that have lost samples. See `Reader.expired`.

    Each hour is checked separately. Samples are deleted by their age and not by their timestamp, so
    no single time separates the deleted samples from the kept ones.
    """
    chosen = layouts.select(device)
    expired: dict[int, int] = {}
    for hour in hours:
        summed: dict[int, list[bytes]] = defaultdict(list)
        for layout_id, data in db.execute(
            f"SELECT layout, data FROM hours WHERE layout IN {id_list(chosen)} AND hour = ?",
            (hour,),
        ):
            summed[layout_id].append(data)
        for layout_id, rows in summed.items():
            if (until_ms := expired_until(db, layouts[layout_id], hour, rows)) is not None:
                expired[hour] = max(until_ms, expired.get(hour, until_ms))
    return expired


def expired_until(
    db: sqlite3.Connection, stored: StoredLayout, hour: int, rows: list[bytes]
) -> int | None:
    """Compare an hour's blocks with its summaries, and return the time from which none is missing.

    Return None if the hour has all its blocks.
    """
    start_ms, end_ms = hour * HOUR_MS, (hour + 1) * HOUR_MS
    first_ms, last_ms, samples = db.execute(
        "SELECT min(first_ms), max(last_ms), sum(samples) FROM blocks"
        " WHERE layout = ? AND first_ms >= ? AND first_ms < ?",
        (stored.id, start_ms, end_ms),
    ).fetchone()
    if last_ms is None:
        return end_ms
    partials = []
    for data in rows:
        verify_partials(data)
        numbers, timings = unpack_timings(data, stored.width)
        partials += [timings[number] for number in numbers]
    if any(partial.end > last_ms - start_ms for partial in partials):
        return end_ms
    if any(0 <= partial.begin < first_ms - start_ms for partial in partials):
        return first_ms if len(rows) == 1 else end_ms
    return end_ms if samples < sum(partial.values for partial in partials) else None


def read_runs(db: sqlite3.Connection, layouts: Layouts, device: str) -> list[Run]:
    """Return all runs of a device, in order. Consecutive runs that are `whole` are merged."""
    return sorted(run for stored in layouts.select(device) for run in _runs(db, stored))


def _runs(db: sqlite3.Connection, stored: StoredLayout) -> Iterator[Run]:
    columns = stored.layout.columns
    groupings: dict[tuple[int, ...], dict[tuple[int, int], tuple[str, ...]]] = {}
    growing: dict[tuple[str, ...], Run] = {}
    for hour, data in db.execute(
        "SELECT hour, data FROM hours WHERE layout = ? ORDER BY hour, last_ms", (stored.id,)
    ):
        verify_partials(data)
        numbers, timings = unpack_timings(data, len(columns))
        if numbers not in groupings:
            groupings[numbers] = _grouped(stored, numbers)
        for (number, hold), points in groupings[numbers].items():
            if timings[number].end < 0:
                continue
            run, before = _run(hour, timings[number], points, hold), growing.get(points)
            run = run._replace(origin=columns[stored.layout.index[points[0]]].origin)
            if before and before.whole and run.whole and 0 < run.begin_ms - before.end_ms <= hold:
                run = run._replace(begin_ms=before.begin_ms)
            elif before:
                yield before
            growing[points] = run
    yield from growing.values()
    begin_ms, end_ms = db.execute(
        "SELECT min(time_ms), max(time_ms) FROM fresh WHERE layout = ?", (stored.id,)
    ).fetchone()
    if begin_ms is not None:
        for each in columns:
            yield Run(begin_ms, end_ms, (each.name,), hold_ms(each), False, origin=each.origin)


def _grouped(
    stored: StoredLayout, numbers: tuple[int, ...]
) -> dict[tuple[int, int], tuple[str, ...]]:
    """Return the points, grouped by the number of their timing and by their hold time."""
    groups = defaultdict(list)
    for number, column in zip(numbers, stored.layout.columns, strict=True):
        groups[number, hold_ms(column)].append(column.name)
    return {key: tuple(points) for key, points in groups.items()}


def _run(hour: int, partial: PartialSummary, points: tuple[str, ...], hold: int) -> Run:
    ends_bad = partial.last_at != partial.end
    whole = not ends_bad and partial.covered == partial.end - partial.begin
    start_ms = hour * HOUR_MS
    return Run(start_ms + partial.begin, start_ms + partial.end, points, hold, whole, ends_bad)
