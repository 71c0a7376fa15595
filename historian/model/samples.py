"""The records of measured values.

A poll is passed on and stored as one record. Its samples are made from it when they are needed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from math import isnan, nan
from typing import Literal, NamedTuple

Quality = Literal["good", "uncertain", "bad"]

ABSENT = nan
"""The entry in `Poll.values` for a point that has no value. Test for it with `value != value`."""

OUT_OF_RANGE = "out_of_range"
"""The reason of a value that is outside its point's `valid` range."""


class Mark(NamedTuple):
    """The quality of a value that is not good, and the reason for it."""

    quality: Quality
    reason: str


NOT_APPLICABLE = Mark("bad", "not_applicable")
"""Marks a calculated point whose `when` is false. It has no value then, and that is no fault.

The mark is stored so that the previous sample stops being valid. It is never shown as a sample.
"""


class Sample(NamedTuple):
    """The value of one point at one time.

    A bad sample has no value, and a good one has no reason.
    """

    time_ms: int
    device: str
    point: str
    value: float | None
    unit: str
    quality: Quality
    reason: str


@dataclass(frozen=True)
class Counting:
    """The rules by which the raw counts of a counter are converted to consumption."""

    scale: float = 1.0
    """Units per count."""
    rollover: int | None = None
    """The count at which the counter wraps to zero, or None if it never wraps."""
    net: bool = False
    """True if the total may also fall."""
    max_rate: float | None = None
    """The highest possible rate, in units per hour. A faster increase is not consumption."""
    companion: str | None = None
    """Another counter of the device, which reports show beside this one."""
    resets: bool = False
    """True if the instrument sets the total to zero by itself."""
    offset: float = 0.0
    """The value at a count of zero."""
    source: tuple[tuple[str, str], ...] = ()
    """Where and how the count is read, as pairs of a key and a value, such as `("address", "5")`.
    """
    calculated: bool = False
    """True if the count is calculated from several registers.

    Its number of digits may then change, and it wraps at `rollover` times some power of ten.
    """
    derived: bool = False
    """True for `total`, `integrate` and `count`, whose ledger does not come from their readings."""

    @cached_property
    def type(self) -> str:
        """The type of the count's register, such as `float32`. Empty if it is not known."""
        return dict(self.source).get("type", "")


@dataclass(frozen=True)
class Column:
    """The definition that a point had when its samples were taken."""

    name: str
    unit: str = ""
    description: str = ""
    hold_seconds: float = 30.0
    """How long a sample is valid. A longer time without a sample is a gap."""
    counting: Counting | None = None
    origin: Literal["", "imported", "entered", "recalculated", "received"] = ""
    """Where the samples came from, if they were not polled or calculated at their time.

    Such a sample stays valid while the collector is not running.
    """


@dataclass(frozen=True)
class Layout:
    """The points that one kind of poll contains. Any change to a column makes a new layout."""

    device: str
    measurement: str
    columns: tuple[Column, ...]

    @cached_property
    def index(self) -> dict[str, int]:
        """The position of each point."""
        return {column.name: position for position, column in enumerate(self.columns)}

    def replaced_by(self, other: "Layout") -> bool:
        """Return whether `other` contains any point of this layout, for the same device."""
        return self.device == other.device and not self.index.keys().isdisjoint(other.index)

    @cached_property
    def _hash(self) -> int:
        return hash((self.device, self.measurement, self.columns))

    def __hash__(self) -> int:
        # The hash is cached, because every stage uses the layout as a key once for each poll.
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
        """Return the sample at `position`, or None if there is none."""
        value, mark = self.values[position], self.marks.get(position)
        if value != value and mark in (None, NOT_APPLICABLE):
            return None
        column = self.layout.columns[position]
        quality, reason = mark or _GOOD
        shown = None if value != value else value
        device = self.layout.device
        return Sample(self.time_ms, device, column.name, shown, column.unit, quality, reason)

    def has_samples(self) -> bool:
        return bool(self.marks) or not all(map(isnan, self.values))

    def samples(self) -> Iterator[Sample]:
        """Return all samples, in the order of the layout."""
        return filter(None, map(self.sample, range(len(self.values))))


_GOOD = Mark("good", "")
