"""The parameters of queries on the stored history, and the records that the queries return."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from math import inf
from typing import Any, Generic, Literal, NamedTuple, TypeVar

from historian.model.errors import UsageError
from historian.model.periods import Calendar
from historian.model.samples import Quality
from historian.model.times import format_time

T = TypeVar("T")

Aggregation = Literal["mean", "min", "max", "sum", "last", "count", "outside"]

NOT_RECEIVED = "not_received"
"""The reason of a gap in which a `Source` supplied no value."""
NOT_COLLECTED = "not_collected"
"""The reason of a break in `History.series`, after which there is no data."""

SAMPLE_KEYS = ("time", "device", "point", "value", "unit", "quality", "reason", "state")


class Selection(NamedTuple):
    """The part of the history to read. The range includes its start and excludes its end."""

    device: str | None = None
    """None selects every device."""
    points: Sequence[str] = ()
    """Empty selects every point."""
    start_ms: int | None = None
    end_ms: int | None = None


class Query(NamedTuple):
    """The arguments of `historian query`, as the user typed them."""

    names: Sequence[str] = ()
    """Either `DEVICE.POINT` for each point, or a device and then its points. Empty selects all."""
    start: str | None = None
    end: str | None = None
    every: str | None = None
    agg: Sequence[str] = ()
    """Each text names one aggregation, or several with commas."""
    between: str | None = None
    wide: bool = False


class Aggregate(NamedTuple):
    """The result of one aggregation for one point, in one unit, over one bucket."""

    time_ms: int
    """The start of the bucket."""
    device: str
    point: str
    value: float | None
    """None if the quality is bad."""
    unit: str
    quality: Quality
    reason: str
    agg: Aggregation
    coverage: float
    """The share of the requested time in which a sample was valid."""


@dataclass(frozen=True)
class Repeatable(Generic[T]):
    """Records that are read from the start each time that they are iterated over."""

    read: Callable[[], Iterator[T]]
    most: Callable[[], float] = lambda: inf
    """Returns an upper bound of their number, without reading them."""
    least: Callable[[int], int] = lambda enough: 0
    """Returns a lower bound in the same way. It may stop counting when it exceeds its argument."""

    def __iter__(self) -> Iterator[T]:
        return self.read()


@dataclass(frozen=True)
class Rows(Generic[T]):
    """The result of a query. A long result is streamed.

    Iterate over it to get the records, or call `cells` to get the rows of a table.
    """

    keys: Sequence[str]
    """The names of the table's columns. They are public: see docs/stability.md."""
    records: Iterable[T]
    to_cells: Callable[[T], Sequence[Any]]
    why_empty: Callable[[], str]
    """Returns the sentence to show if there is no record."""
    times: Collection[str] = ("time", "start", "end")
    """The columns that hold milliseconds since 1970."""
    milliseconds: bool = False
    """Whether the times must show fractions of a second, so that the rows can be distinguished."""
    remark: Callable[[], str] = str
    """Returns a sentence to show after all rows have been read, or ""."""

    def __iter__(self) -> Iterator[T]:
        return iter(self.records)

    def cells(self) -> Iterator[Sequence[Any]]:
        """Return the cells of each record, in the order of `keys`."""
        return map(self.to_cells, self.records)

    def has_more_than(self, limit: int) -> bool:
        """Return whether more than `limit` records exist. They can still be read afterwards.

        Records that can be read only once are not counted, and the answer is then False.
        """
        if isinstance(self.records, Iterator):
            return False
        if isinstance(self.records, Repeatable):
            if self.records.most() <= limit:
                return False
            if self.records.least(limit) > limit:
                return True
        return any(True for _ in islice(self.records, limit, None))


class Gap(NamedTuple):
    """A time for which a device has no values."""

    start_ms: int
    end_ms: int | None
    """None if the gap has not ended."""
    reason: str
    points: tuple[str, ...]
    """Empty if all points of the device are affected."""


class Codes(NamedTuple):
    """The values that a state or a status word had in one step of a trend."""

    seen: list[float]
    """In ascending order."""
    last: float
    complete: bool
    """False if there may have been other codes between the lowest and the highest."""


class TrendBucket(NamedTuple):
    """One step of a trend. `min`, `max` and `mean` are None if nothing is known."""

    start_ms: int
    end_ms: int
    min: float | None
    max: float | None
    mean: float | None
    uncertain: bool
    gap: bool
    """Whether there is a time in the bucket for which no sample is valid."""
    codes: Codes | None = None
    """Set only if codes were requested, and something is known."""


class Extreme(NamedTuple):
    """The lowest or the highest sample of a trend. Of several equal ones, it is the first."""

    value: float
    time_ms: int
    is_exact: bool = True
    """False if only the hour is known. `time_ms` is then the start of that hour."""


class TrendSample(NamedTuple):
    time_ms: int
    value: float
    uncertain: bool


class Trend(NamedTuple):
    unit: str
    """The newest unit in the range. Time in which the point had another unit is a gap."""
    buckets: list[TrendBucket]
    lowest: Extreme | None = None
    """None if no sample with a value was taken in the range."""
    highest: Extreme | None = None
    step_ms: int = 0
    """The usual length of a bucket."""
    has_expired: bool = False
    """Whether the buckets are whole hours only because the samples have expired."""
    samples: list[TrendSample] | None = None
    """All samples that have a value, if they are no more than the buckets that were requested."""


class ReportRow(NamedTuple):
    """A counter's consumption in one period.

    If nothing is known, `coverage` is 0 and every other figure is None.
    """

    start_ms: int
    end_ms: int
    opening: float | None
    """The first reading of the period that is known or interpolated."""
    closing: float | None
    """The last reading of the period that is known or interpolated."""
    quantity: float | None
    """The known consumption, including `estimated` and `adjustment`."""
    unit: str
    coverage: float
    """The share of the period's time that was measured."""
    estimated: float | None
    adjustment: float | None
    companion: float | None = None
    """The quantity of the counter's companion, if it has one."""
    excluded: float | None = None
    """The signed sum of the steps that were not billed."""
    wrapped: float | None = None
    """The amount by which wraps and expected resets lowered the reading."""


def parse_time_option(flag: str, text: str, calendar: Calendar, now_ms: int) -> int:
    """Return the time that the user typed after `flag`, or raise a UsageError."""
    try:
        return calendar.parse_time(text, now_ms)
    except ValueError as error:
        raise UsageError(f"{flag}: {error}.") from None


def parse_range(
    start: str | None, end: str | None, calendar: Calendar, now_ms: int
) -> tuple[int | None, int | None]:
    """Return `--from` and `--to` in milliseconds, with None for an open end."""
    start_ms = None if start is None else parse_time_option("--from", start, calendar, now_ms)
    end_ms = None if end is None else parse_time_option("--to", end, calendar, now_ms)
    if start_ms is not None and end_ms is not None and start_ms >= end_ms:
        raise UsageError(
            f"--to ({format_time(end_ms, calendar.zone)}) must be later than --from "
            f"({format_time(start_ms, calendar.zone)}). The range stops just before --to: "
            "for one whole day, give the next day."
        )
    return start_ms, end_ms
