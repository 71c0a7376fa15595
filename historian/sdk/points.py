"""The immutable records with which an adapter declares its points, settings and alarms."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from fractions import Fraction
from typing import Any, Literal

from historian.modbus.codec import Register
from historian.modbus.planner import Wanted
from historian.model.events import Severity


@dataclass(frozen=True)
class Point:
    """A number that is recorded over time: value = convert(raw) * scale + offset.

    A point without a register or parts is calculated by the adapter's `poll`, or recorded by a job.
    """

    name: str
    register: Register | None = None
    _: KW_ONLY
    unit: str = ""
    description: str = ""
    scale: float | Fraction = 1
    offset: float | Fraction = 0
    invalid: tuple[float, ...] = ()
    """Raw codes that mean "no data"."""
    convert: Callable[[Any], float | None] | None = None
    """Converts a raw value with a special encoding to a number, or to None for "no data"."""
    counter: bool | Literal["net"] = False
    """True for a total, from which `<name>_delta` is calculated. A "net" total may also fall."""
    rollover: int | None = None
    """The count at which a counter wraps to zero, if that is not the end of its type's range."""
    companion: str | None = None
    """Another counter that reports show beside this one, such as the volume counted in error."""
    interval_seconds: float | None = None
    """If set, the point is read directly from its register at this interval, not the device's."""
    exponent: Register | None = None
    """If set, the raw value is multiplied by 10 to the power of this register's value."""
    formula: str = ""
    """In place of a `register`: calculates the raw value from the `parts`, which it names."""
    parts: "tuple[Point, ...]" = ()
    """The numbers that `formula` uses. They are read so that they belong to the same moment."""
    states: Mapping[int, str] = field(default_factory=dict, hash=False)
    """The name of each code, if the value is a code. The code is stored, and the name is shown."""
    flags: Mapping[int, str] = field(default_factory=dict, hash=False)
    """The name of each bit, by its number, if the value is a status word."""
    hold_seconds: float | None = None
    """Only for a `Source`: how long a value is valid. The default is 15 minutes.

    For a manual point, the default is 400 days without an alarm.
    """
    address: str = ""
    """Only for a `Source`: where the value comes from, such as a topic.

    If it changes, a counter starts from a new baseline, because it may be another meter.
    """

    @property
    def registers(self) -> tuple[Register, ...]:
        """Every register that the value is made from."""
        every = self.register, self.exponent, *(part.register for part in self.parts)
        return tuple(filter(None, every))


def wanted_registers(point: Point) -> Wanted:
    """Return what a poll reads for a point. The raw value of a tuple of registers is a tuple."""
    return point.registers if point.parts or point.exponent else point.register


@dataclass(frozen=True)
class Setting:
    """A parameter of the instrument. It may be a number or text.

    A setting is audited: the collector records its changes, but stores no samples of it.
    """

    name: str
    register: Register
    _: KW_ONLY
    unit: str = ""
    description: str = ""
    scale: float | Fraction = 1
    offset: float | Fraction = 0
    choices: Mapping[int, str] = field(default_factory=dict, hash=False)
    """The meaning of each code. Only these codes can be written."""
    convert: Callable[[Any], float | str] | None = None
    """Converts a raw value with a special encoding to the value that the user sees."""
    writable: bool = False
    """True if the user may list this setting in `allow_writes`."""
    limits: tuple[float, float] | None = None
    """The lowest and the highest value that may be written. For text, they limit its length."""
    write_to: Register | None = None
    """The register to write, if it differs from the register that is read."""
    scales: tuple[str, ...] = ()
    """The points and settings whose meaning depends on this setting. See `Adapter.configure`."""
    identity: bool = False
    """True for a serial number. When it changes, the counters start from a new baseline."""
    interval_seconds: float | None = None
    """For a setting that changes in normal work, such as a batch name: how often it is audited.

    A change of such a setting is not a warning.
    """


@dataclass(frozen=True)
class Alarm:
    """A condition that the instrument reports, or that its adapter detects.

    With a `point`, the alarm is active while that point has any bit of `mask` set. Without a
    `point`, the adapter raises and clears the alarm with `Reading.alarm` or `Device.alarm`.
    """

    name: str
    message: str
    """A sentence that tells the user what the alarm means."""
    _: KW_ONLY
    severity: Severity = "warning"
    point: str | None = None
    mask: int = -1
    inverted: bool = False
    """If true, the alarm is active while no bit of `mask` is set."""
    delay_seconds: float = 0
    """How long the condition must last before the alarm is raised."""
    spoils: tuple[str, ...] = ()
    """The points that get `quality` while the condition is present, with `name` as the reason."""
    quality: Literal["uncertain", "bad"] = "bad"
    about: tuple[str, ...] = ()
    """The points whose values the alarm is about. The live page marks them while it is active."""
