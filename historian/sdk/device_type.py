"""What every kind of device declares, whether Modbus or another source supplies its values."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from historian.modbus.codec import Register
from historian.sdk.device import Device
from historian.sdk.plugin import Plugin
from historian.sdk.points import Alarm, Point, Setting


@dataclass(frozen=True)
class Job:
    """Work that runs on connecting and then at its own pace, on the same bus as the polls.

    If `run` is a generator, polls that are due go ahead at each `yield`.
    """

    name: str
    run: Callable[[Device], Iterator[None] | None]
    every_seconds: float
    _: KW_ONLY
    points: tuple[str, ...] = ()
    """The declared points that this job records, and polls leave out."""


@dataclass(frozen=True)
class Table:
    """An indexed table, swept whole or not at all. Polls go ahead between the rows."""

    name: str
    columns: tuple[str, ...]
    read: Callable[[Device], Iterator[Sequence[float]]]
    every_seconds: float
    _: KW_ONLY
    index: tuple[Register, ...] = ()
    """What a sweep may write, once the device's configuration has this table."""


class DeviceType(Plugin):
    """The base of `Adapter` and `Source`. Each configured device has its own instance.

    The class attributes list everything that the device can have. `__init__` may replace them on
    the instance to suit the options. Neither importing the class nor `__init__` may do I/O.

    If `options_model` has a field `points` or `tables`, it receives the user's own
    `[devices.NAME.points.*]` or `[devices.NAME.tables.*]` definitions.
    """

    points: Sequence[Point] = ()
    """The first point is the device's main value."""
    alarms: Sequence[Alarm] = ()
    # Settings, jobs and tables need a bus. They stay empty for a `Source`.
    settings: Sequence[Setting] = ()
    jobs: Sequence[Job] = ()
    tables: Sequence[Table] = ()

    measurement: str = ""
    """The InfluxDB measurement, if it differs from the adapter's name."""
    dashboard: ClassVar[str] = ""
    """A Grafana dashboard's JSON file beside the adapter's module, in place of a generated one."""
    minor_counters: ClassVar[Sequence[str]] = ()
    """Counters that overviews leave out, such as one that an operator can reset."""

    def __init__(self, options: Any) -> None:
        """Take an instance of `options_model`. Raise ValueError to refuse it."""
        self.options = options

    def status_flags(self) -> Sequence[Alarm]:
        """Return what the bits of the status words mean: alarms with a `point` and a `mask`.

        They are only for display. Override this if the adapter raises such alarms by itself.
        """
        return [alarm for alarm in self.alarms if alarm.point]


# A plugin for SDK version 1 may use the names of later members for something of its own. So the
# core reads such members only through these functions.


def minor_counters_of(kind: type[DeviceType]) -> Sequence[str]:
    return kind.minor_counters if kind.sdk_version >= 2 else ()


def status_flags_of(adapter: DeviceType) -> Sequence[Alarm]:
    return adapter.status_flags() if adapter.sdk_version >= 2 else DeviceType.status_flags(adapter)
