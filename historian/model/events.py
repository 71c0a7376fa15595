"""The records that are stored in addition to samples: events, and rows of fixed measurements."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, get_args

Severity = Literal["info", "warning", "critical"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)
"""In rising order."""
EventKind = Literal[
    "alarm", "link", "quality", "setting", "counter", "clock", "write", "sweep", "collector",
    "manual", "seal", "statement", "shelf",
]  # fmt: skip

CONSUMPTION = "consumption"
BY_PERIOD = {period: f"historian_by_{period}" for period in ("hour", "day", "month")}
"""The measurements that hold the same figures as `CONSUMPTION`, with a series for each unit.

Each kind of period has its own measurement, so that InfluxDB 3 Core does not have to open a file
for every hour to show days.
"""
UNIT_TAG = "historian_unit"
TODAY = "historian_today"
ALARMS = "historian_alarms"
SITES = "historian_sites"
LAST_SWEEPS = "historian_tables"
SWEPT_FIELD = "historian_swept"


@dataclass(frozen=True)
class Event:
    """An entry in the event log. `device` is empty for an event of the collector itself."""

    time_ms: int
    device: str
    kind: EventKind
    subject: str
    severity: Severity
    message: str
    old: str = ""
    new: str = ""
    actor: str = "collector"
    id: int = 0
    """The store assigns the ids in increasing order, and never uses one twice."""


@dataclass(frozen=True, kw_only=True)
class Amendment(Event):
    """An event about a change to the past. It is not public, and is read back as an `Event`."""

    concerns: tuple[int, int]
    """The range of time that was changed. Statements and seals find the event by this range."""


@dataclass(frozen=True)
class Row:
    """One row of a fixed measurement such as `link` or `consumption`. Outputs add the site."""

    measurement: str
    time_ns: int
    tags: Mapping[str, str]
    fields: Mapping[str, float | str]
