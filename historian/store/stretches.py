"""Reads a few points as columns of numbers, which is the fastest way to read many samples.

No line of Python runs for each sample of a block, unless the point has marks or absent values in
it, or the block overlaps another one in time.
"""

import sqlite3
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import chain, groupby, pairwise
from math import isnan
from typing import NamedTuple

from historian.model.samples import Column
from historian.store.blocks import find_blocks, load_columns
from historian.store.layouts import StoredLayout, parse_marks

_FRESH_POLLS = 1000
_Columns = tuple[Sequence[int], dict[int, list[float]], Sequence[str | None]]
"""The times of some polls, their values by position, and their marks. The marks may be empty."""


class Stretch(NamedTuple):
    """Consecutive samples of one point that have the same column and the same quality."""

    column: Column
    times_ms: Sequence[int]
    values: Sequence[float]
    """They are NaN if the samples are bad."""
    is_marked: bool
    """Whether the samples are uncertain or bad."""

    @property
    def is_bad(self) -> bool:
        return isnan(self.values[0])

    def part(self, first: int, last: int) -> "Stretch":
        return self._replace(times_ms=self.times_ms[first:last], values=self.values[first:last])


def stretches_between(
    db: sqlite3.Connection,
    chosen: Sequence[StoredLayout],
    points: Collection[str],
    start_ms: int,
    end_ms: int,
    with_fresh: bool,
) -> list[Stretch]:
    """Return the stretches of a range. Those of each point are in time order."""
    found: dict[str, list[Stretch]] = defaultdict(list)
    for stored in chosen:
        positions = {stored.layout.index[point] for point in stored.points.intersection(points)}
        ids = find_blocks(db, stored.id, start_ms, end_ms)
        blocks = (load_columns(db, stored, block_id, positions) for block_id in ids)
        fresh = _fresh_columns(db, stored, positions, start_ms, end_ms) if with_fresh else ()
        for times_ms, columns, marks in chain(blocks, fresh):
            first, last = bisect_left(times_ms, start_ms), bisect_left(times_ms, end_ms)
            marks = marks[first:last]
            parsed = {text: parse_marks(text) for text in set(marks)}
            for position in positions if first < last else ():
                column = stored.layout.columns[position]
                whole = Stretch(column, times_ms, columns[position], False).part(first, last)
                texts = {text for text, each in parsed.items() if position in each}
                found[column.name] += _by_quality(whole, marks, texts)
    return [each for stretches in found.values() for each in _in_order(stretches)]


def _fresh_columns(
    db: sqlite3.Connection,
    stored: StoredLayout,
    positions: Collection[int],
    start_ms: int,
    end_ms: int,
) -> Iterator[_Columns]:
    rows = db.execute(
        "SELECT time_ms, marks, data FROM fresh WHERE layout = ? AND time_ms >= ? AND time_ms < ?"
        " ORDER BY time_ms",
        (stored.id, start_ms, end_ms),
    )
    while some := rows.fetchmany(_FRESH_POLLS):
        times_ms, marks, data = zip(*some, strict=True)
        polls = list(map(stored.values, data))
        yield times_ms, {at: [values[at] for values in polls] for at in positions}, marks


def _by_quality(
    whole: Stretch, marks: Sequence[str | None], own_marks: Collection[str | None]
) -> Iterator[Stretch]:
    """Divide a column where its quality changes, and leave out the polls without a sample."""
    if not own_marks and not isnan(sum(whole.values)):
        yield whole
        return
    samples = [
        (is_marked, value != value, time_ms, value)
        for time_ms, value, text in zip(
            whole.times_ms, whole.values, marks or [None] * len(whole.values), strict=True
        )
        if (is_marked := text in own_marks) or value == value
    ]
    for (is_marked, _), run in groupby(samples, lambda sample: sample[:2]):
        *_, times_ms, values = zip(*run, strict=True)
        yield Stretch(whole.column, times_ms, values, is_marked)


def _in_order(stretches: list[Stretch]) -> list[Stretch]:
    """Sort one point's stretches. If they overlap, as after a jump of the clock, divide them."""
    stretches.sort(key=lambda each: each.times_ms[0])
    if all(early.times_ms[-1] < late.times_ms[0] for early, late in pairwise(stretches)):
        return stretches
    single = (each.part(at, at + 1) for each in stretches for at in range(len(each.values)))
    return sorted(single, key=lambda each: each.times_ms[0])
