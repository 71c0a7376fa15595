"""Puts the values of several points side by side, for `query --wide`.

A cell has a good value of exactly the row's time, or it is empty. No value is repeated or
interpolated, and a column has one unit.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any

from historian.history.aggregate import next_data_ms
from historian.history.figures import Accumulator
from historian.model.queries import Aggregate, Aggregation
from historian.store import Reader
from historian.store.polls import SampleFields


def unit_change(
    reader: Reader, device: str, point: str, start_ms: int, end_ms: int, *, with_held: bool
) -> tuple[str, str, int] | None:
    """Return the old unit, the new unit and the time of a change in a range, or None.

    `with_held` also considers a sample from before the range that is still valid in it.
    """
    if len(reader.units(device, point)) < 2:
        return None
    extent = reader.extent(device, start_ms, end_ms)
    if (from_ms := next_data_ms([extent], start_ms)) >= end_ms:
        return None
    accumulator = Accumulator(reader, device, [point], extent, [from_ms, end_ms])
    accumulator.add_everything([], start_ms, approximate=False)
    units = sorted(
        (figures.last_ms, unit)
        for (_, _, unit), figures in accumulator.figures.items()
        if figures.count or with_held
    )
    if len(units) < 2:
        return None
    (last_ms, old), (new_last_ms, new) = units[:2]
    firsts_ms = (
        each.first_ms
        for each in reader.summaries(device, point, int(max(last_ms, from_ms)), end_ms)
        if each.unit == new and each.first_ms is not None and each.first_ms > last_ms
    )
    return old, new, next(firsts_ms, int(max(new_last_ms, from_ms)))


class WideTable:
    """Makes rows that have a time, and a cell for each pair of a device and a point."""

    def __init__(self, points: Sequence[tuple[str, str]]) -> None:
        self._cells = {each: cell for cell, each in enumerate(points, 1)}
        self.keys = ("time", *map(".".join, points))
        self._left_out = 0

    def of_samples(self, samples: Iterable[SampleFields]) -> Iterator[list[Any]]:
        """Yield a row for each time at which one of the points has a sample."""
        self._left_out, empty = 0, [None] * len(self._cells)
        row: list[Any] = []
        for time_ms, device, point, value, _, quality, _ in samples:
            if cell := self._cells.get((device, point)):
                if not row or row[0] != time_ms:
                    if row:
                        yield row
                    row = [time_ms, *empty]
                if quality == "good":
                    row[cell] = value
                else:
                    self._left_out += 1
        if row:
            yield row

    def of_aggregates(
        self, aggregates: Iterable[Aggregate], aggs: Sequence[Aggregation]
    ) -> Iterator[list[Any]]:
        """Yield a row for each bucket and aggregation, with the lowest coverage of its values."""
        self._left_out = 0
        for time_ms, in_bucket in groupby(aggregates, attrgetter("time_ms")):
            rows: dict[str, list[Any]] = {}
            for each in in_bucket:
                if (row := rows.get(each.agg)) is None:
                    row = rows[each.agg] = [time_ms, *[None] * len(self._cells), each.agg, None]
                if each.quality == "good":
                    row[self._cells[each.device, each.point]] = each.value
                    row[-1] = each.coverage if row[-1] is None else min(row[-1], each.coverage)
                else:
                    self._left_out += 1
            yield from (rows[agg] for agg in aggs if agg in rows)

    def remark(self) -> str:
        """Return a sentence about the values that the rows so far have left out, or ""."""
        if not self._left_out:
            return ""
        return (
            f"Cells that are empty because the value is bad or uncertain: {self._left_out:,}. "
            "Without --wide, each of them has a row with its reason."
        )
