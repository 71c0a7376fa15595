"""Describes the site, its devices and their points to the code that shows or exports values.

The records hold no secrets and nothing about a protocol, and they can be sent to another process.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import time
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from historian.model.calculations import Calculation
from historian.model.periods import Calendar
from historian.model.quantities import format_duration


class PointInfo(NamedTuple):
    name: str
    unit: str = ""
    description: str = ""
    counter: bool = False
    companion: str | None = None
    """Another counter of the device, which reports show beside this one."""
    decimals: int | None = None
    """The number of decimals that one count of the instrument has. None if it is not known."""
    interval_seconds: float | None = None
    """Set only if the point is read at another interval than its device."""
    high: float | None = None
    """The configured high limit."""
    low: float | None = None
    """The configured low limit."""
    states: Mapping[int, str] = {}
    """The name of each code, if the value is a code."""
    flags: Mapping[int, str] = {}
    """The name of each bit, by its number, if the value is a status word."""
    is_manual: bool = False
    """True if a person enters the values."""
    high_high: float | None = None
    low_low: float | None = None
    alarms: tuple[str, ...] = ()
    """The names of the alarms that are about this point's value."""
    is_boolean: bool = False
    """True if the value is a single bit or the result of a condition."""


def formula_description(calculation: Calculation) -> str:
    """Return the text that is shown for a calculated point that has no description."""
    per, average = map(format_duration, (calculation.per_seconds, calculation.average_seconds))
    parts = (
        "count of " * (calculation.kind == "count") + calculation.text,
        calculation.per_seconds and f"integrated per {per}",
        calculation.when and f"when {calculation.when}",
        calculation.average_seconds and f"averaged over {average}",
    )
    return " ".join(", ".join(part for part in parts if part).split())


class DeviceInfo(NamedTuple):
    label: str
    adapter: str
    location: Mapping[str, str]
    """Where the device is connected, such as its `bus` and `address`. It may be empty."""


class StatementInfo(NamedTuple):
    title: str
    formats: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Site:
    """The configured site. Each reload makes a new object, and two objects are never equal."""

    name: str
    timezone: ZoneInfo
    day_starts: time
    folder: Path
    """The storage folder. A server may keep its own files in a subfolder."""
    devices: Mapping[str, DeviceInfo]
    """The enabled devices whose adapter loaded, in the order of the configuration."""
    statements: Mapping[str, StatementInfo] = field(default_factory=dict)

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.timezone, self.day_starts)
