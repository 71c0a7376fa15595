"""Finds the stored samples of one point, and makes the records that replace such a sample."""

from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from historian.model.revisions import Erasure
from historian.model.samples import ABSENT, Column, Layout, Mark, Poll
from historian.pipeline.totals.stage import with_deltas
from historian.store import Reader


class StoredSample(NamedTuple):
    poll: Poll
    position: int
    delta: float
    """A counter's delta at the same time, or `ABSENT`."""

    @property
    def time_ms(self) -> int:
        return self.poll.time_ms

    @property
    def column(self) -> Column:
        return self.poll.layout.columns[self.position]

    @property
    def value(self) -> float:
        return self.poll.values[self.position]

    @property
    def mark(self) -> Mark | None:
        return self.poll.marks.get(self.position)

    @property
    def own_layout(self) -> Layout:
        """The layout that has only this point and its delta."""
        layout = self.poll.layout
        return with_deltas(Layout(layout.device, layout.measurement, (self.column,)))

    def erasures(self) -> list[Erasure]:
        layout = self.own_layout
        return [
            Erasure(layout.device, name, self.time_ms, self.time_ms + 1) for name in layout.index
        ]

    def replacement(self, value: float, delta: float) -> Poll:
        """Return a poll with a good value, to be stored together with `erasures`."""
        if delta != delta and self.delta == self.delta:
            delta = 0.0  # An output keeps the old delta unless it gets a new one.
        values = [value, delta] if self.column.counting else [value]
        return Poll(self.own_layout, self.time_ms, values)


def stored_samples(
    reader: Reader,
    device: str,
    point: str,
    start_ms: int | None,
    end_ms: int | None,
    *,
    newest_first: bool = False,
) -> Iterator[StoredSample]:
    """Yield the samples of a point, of any quality."""
    names = [point, f"{point}_delta"]
    polls = reader.polls(device, names, start_ms, end_ms, newest_first=newest_first)
    for _, same_time in groupby(polls, attrgetter("time_ms")):
        found = {  # A delta that was decided later is in a poll of its own.
            name: (poll, position)
            for poll in same_time
            for name in names
            if (position := poll.layout.index.get(name)) is not None and poll.sample(position)
        }
        if point in found:
            delta = found.get(names[1])
            yield StoredSample(*found[point], delta[0].values[delta[1]] if delta else ABSENT)
