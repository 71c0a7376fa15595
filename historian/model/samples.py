"""Measured values. A poll travels and is stored as one record; samples are a view of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from math import isnan, nan
from typing import Literal, NamedTuple

Quality = Literal["good", "uncertain", "bad"]

ABSENT = nan
"""Stands in `Poll.values` where a point has no value. Test for it with `value != value`."""

OUT_OF_RANGE = "out_of_range"
"""The reason of a value that is outside its point's `valid` range."""


class Mark(NamedTuple):
    """Why a value is not good."""

    quality: Quality
    reason: str


class Sample(NamedTuple):
    """One point at one time. A bad sample has no value; a good one has no reason."""

    time_ms: int
    device: str
    point: str
    value: float | None
    unit: str
    quality: Quality
    reason: str


@dataclass(frozen=True)
class Counting:
    """How the raw counts of a counter become consumption."""

    scale: float = 1.0
    """Units per count."""
    rollover: int | None = None
    """The count that wraps to zero, or None if it never does."""
    net: bool = False
    """The total may also fall."""
    max_rate: float | None = None
    """Units per hour. What the total gains beyond that, over time, is not consumption."""
    companion: str | None = None
    """Another counter of the device, which reports show beside this one."""
    resets: bool = False
    """The instrument sets the total to zero by itself."""
    offset: float = 0.0
    """The value at a count of zero."""
    source: tuple[tuple[str, str], ...] = ()
    """Where and how the count is read, by part, such as `("address", "5")`."""

    @cached_property
    def type(self) -> str:
        """The type of the count's register, such as `float32`. Empty if it is not known."""
        return dict(self.source).get("type", "")


@dataclass(frozen=True)
class Column:
    """What a point meant when it was sampled."""

    name: str
    unit: str = ""
    description: str = ""
    hold_seconds: float = 30.0
    """How long a sample speaks for the point. A longer silence is a gap."""
    counting: Counting | None = None


@dataclass(frozen=True)
class Layout:
    """The points that one kind of poll carries. Any change to a column is a new layout."""

    device: str
    measurement: str
    columns: tuple[Column, ...]

    @cached_property
    def index(self) -> dict[str, int]:
        """The position of each point."""
        return {column.name: position for position, column in enumerate(self.columns)}

    def replaced_by(self, other: "Layout") -> bool:
        """Whether `other` takes over any of its points."""
        return self.device == other.device and not self.index.keys().isdisjoint(other.index)

    @cached_property
    def _hash(self) -> int:
        return hash((self.device, self.measurement, self.columns))

    def __hash__(self) -> int:
        # Every stage looks its per-layout work up by this, once a poll.
        return self._hash


@dataclass(slots=True)
class Poll:
    """The samples of one device at one time.

    A position holds a good sample (a finite value, no mark), an uncertain one (a value and a
    mark), a bad one (`ABSENT` and a mark) or no sample (`ABSENT`, no mark).
    """

    layout: Layout
    time_ms: int
    values: list[float]
    marks: dict[int, Mark] = field(default_factory=dict)

    def sample(self, position: int) -> Sample | None:
        """The sample at `position`, if there is one."""
        value, mark = self.values[position], self.marks.get(position)
        if value != value and mark is None:
            return None
        column = self.layout.columns[position]
        quality, reason = mark or _GOOD
        shown = None if value != value else value
        device = self.layout.device
        return Sample(self.time_ms, device, column.name, shown, column.unit, quality, reason)

    def has_samples(self) -> bool:
        return bool(self.marks) or not all(map(isnan, self.values))

    def samples(self) -> Iterator[Sample]:
        """Every sample, in the layout's order."""
        return filter(None, map(self.sample, range(len(self.values))))


_GOOD = Mark("good", "")
