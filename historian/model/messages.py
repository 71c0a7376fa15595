"""What the buses hand to the pipeline. Once handed over, a record is never changed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from historian.model.batch import State
from historian.model.events import Event, Row, Severity
from historian.model.samples import Poll

OFFLINE = "offline"
"""The name of the alarm that every device has."""


@dataclass(slots=True)
class Observation(Poll):
    """A poll as it was taken, with the other facts that the pipeline needs."""

    monotonic: float = 0.0
    counts: Sequence[float] = ()
    """By position, the raw number behind each value. Only counters' are meaningful."""
    identity: str = ""
    """The instrument's serial number, if it has one."""
    answered: bool = True
    """False if the whole device failed, which a `link` event explains."""


@dataclass(frozen=True)
class Condition:
    """The state of an alarm's cause, sent when it changes. None means that it cannot be judged."""

    device: str
    name: str
    active: bool | None
    message: str
    severity: Severity
    delay_seconds: float
    time_ms: int
    monotonic: float


class SettingValue(NamedTuple):
    value: float | str
    unit: str


@dataclass(frozen=True)
class SettingsRead:
    """Settings as they are now: all that were readable, or those that were just looked at."""

    device: str
    time_ms: int
    values: Mapping[str, SettingValue]
    actor: str = "instrument"
    """Who is behind any change."""


@dataclass(frozen=True)
class Sweep:
    """A whole indexed table."""

    device: str
    table: str
    time_ms: int
    columns: tuple[str, ...]
    rows: Sequence[Sequence[float]]


@dataclass(frozen=True)
class FoundRows:
    """What an output has read back from its destination."""

    rows: Sequence[Row]
    """Rows of consumption that the store lacks."""
    alarms: Sequence[Row] = ()
    """The last row of each alarm."""


Message = Observation | Condition | SettingsRead | Sweep | Event | Row | State | FoundRows
Submit = Callable[[Message], None]
"""Hands a finding over from any thread, without blocking."""
