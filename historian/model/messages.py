"""The messages that sources and outputs send to the pipeline.

The sender never changes a message after it has submitted it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from historian.model.batch import State
from historian.model.events import Event, Row, Severity
from historian.model.samples import Poll, Sample

OFFLINE = "offline"
"""The name of the alarm that every device has."""


@dataclass(slots=True)
class Observation(Poll):
    """A poll as it was taken, with the other facts that the pipeline needs."""

    monotonic: float = 0.0
    counts: Sequence[float] = ()
    """The raw number of each value, in the order of `values`.

    It has a meaning only for counters.
    """
    identity: str = ""
    """The instrument's serial number, if it has one."""
    answered: bool = True
    """False if the whole device failed. A `link` event then gives the cause."""

    def live_samples(self, now: float) -> Iterator[Sample]:
        """Yield the samples at a monotonic time. One past its hold time is bad and `stale`."""
        layout = self.layout
        for sample in self.samples():
            hold_seconds = layout.columns[layout.index[sample.point]].hold_seconds
            is_stale = sample.value is not None and now - self.monotonic > hold_seconds
            yield sample._replace(value=None, quality="bad", reason="stale") if is_stale else sample


@dataclass(frozen=True)
class Remembered:
    """A poll that was stored before a restart or a reload. It only becomes the live value again."""

    observation: Observation


@dataclass(frozen=True)
class Condition:
    """The state of an alarm's cause, sent when it changes. `active` is None if it is not known."""

    device: str
    name: str
    active: bool | None
    message: str
    severity: Severity
    delay_seconds: float
    time_ms: int
    monotonic: float
    since_ms: int | None = None
    """If set, the delay and the alarm count from this time, at which the cause began."""


class SettingValue(NamedTuple):
    value: float | str
    unit: str
    is_expected_to_change: bool = False


@dataclass(frozen=True)
class SettingsRead:
    """The current values of settings: all that could be read, or only those that were just read."""

    device: str
    time_ms: int
    values: Mapping[str, SettingValue]
    actor: str = "instrument"
    """The actor that is recorded if a value has changed."""


@dataclass(frozen=True)
class Sweep:
    """All rows of an indexed table, as one sweep has read them."""

    device: str
    table: str
    time_ms: int
    columns: tuple[str, ...]
    rows: Sequence[Sequence[float]]


@dataclass(frozen=True)
class FoundRows:
    """The rows that an output has read back from its destination."""

    rows: Sequence[Row]
    """The rows of consumption that are missing from the store."""
    alarms: Sequence[Row] = ()
    """The last row of each alarm."""


Message = (
    Observation | Remembered | Condition | SettingsRead | Sweep | Event | Row | State | FoundRows
)
Submit = Callable[[Message], None]
"""Submits a message to the pipeline. Any thread may call it, and it does not block."""
