"""The declarations that every kind of device has, whether or not it is read over Modbus."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from historian.modbus.codec import Register
from historian.sdk.device import Device
from historian.sdk.plugin import Plugin, has_version_2
from historian.sdk.points import Alarm, Point, Setting


@dataclass(frozen=True)
class Job:
    """Work that runs after connecting and then at its own interval, on the same bus as the polls.

    If `run` is a generator, the polls that are due run at each `yield`.
    """

    name: str
    run: Callable[[Device], Iterator[None] | None]
    every_seconds: float
    _: KW_ONLY
    points: tuple[str, ...] = ()
    """The declared points that this job records. Polls do not read them."""


@dataclass(frozen=True)
class Table:
    """An indexed table in the instrument. A sweep reads all its rows.

    A sweep is stored only if it is complete. The polls that are due run between the rows.
    """

    name: str
    columns: tuple[str, ...]
    read: Callable[[Device], Iterator[Sequence[float]]]
    every_seconds: float
    _: KW_ONLY
    index: tuple[Register, ...] = ()
    """The registers that a sweep may write, if the device's configuration has this table."""


class DeviceType(Plugin):
    """The base of `Adapter` and `Source`. Each configured device has its own instance.

    The class attributes list everything that the device can have. `__init__` may replace them on
    the instance to match the options. Importing the class and calling `__init__` must not do any
    I/O.

    If `options_model` has a field `points` or `tables`, that field receives the user's own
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
    """The name of a Grafana dashboard's JSON file, in the folder of the adapter's module.

    If it is set, that dashboard replaces the generated one.
    """
    minor_counters: ClassVar[Sequence[str]] = ()
    """Counters that overviews leave out, such as one that an operator can reset."""
    _unused_options: Mapping[str, str] = {}
    """Only for the built-in adapters: the options that would have no effect, each with the cause.

    `historian check` warns of those that the user has set. A key may be like `points.flow.order`.
    These cannot be errors, because release 0.1.0 accepted them.
    """

    def __init__(self, options: Any) -> None:
        """Store `options`, an instance of `options_model`. Raise ValueError to reject them."""
        self.options = options


# A plugin for SDK version 1 may use the name of a member from a later version for its own purpose.
# Therefore the core reads those members only through the functions below.


def minor_counters_of(kind: type[DeviceType]) -> Sequence[str]:
    return kind.minor_counters if has_version_2(kind) else ()


def unused_options_of(adapter: DeviceType) -> Mapping[str, str]:
    return adapter._unused_options if has_version_2(adapter) else {}


def declared_codes_of(
    adapter: DeviceType,
) -> Iterator[tuple[Point, Mapping[int, str], Mapping[int, str]]]:
    """Yield each point with the states and the flags that the adapter names.

    An alarm that is active while exactly one bit is set gives its name to that bit.
    """
    from_alarms: dict[str | None, dict[int, str]] = {}
    for alarm in adapter.alarms:
        if alarm.mask > 0 and alarm.mask.bit_count() == 1 and not alarm.inverted:
            bits = from_alarms.setdefault(alarm.point, {})
            bits.setdefault(alarm.mask.bit_length() - 1, alarm.name)
    for point in adapter.points:
        has_names = has_version_2(adapter) or type(point) is Point
        states, flags = (point.states, point.flags) if has_names else ({}, {})
        # A mask applies to the raw value, and only the scaled value is stored.
        if point.name in from_alarms and not states and (point.scale, point.offset) == (1, 0):
            flags = {**from_alarms[point.name], **flags}
        yield point, states, flags
