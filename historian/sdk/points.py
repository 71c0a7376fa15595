"""What an adapter declares: points, settings and alarms."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from fractions import Fraction
from typing import Any, Literal

from historian.modbus.codec import Register
from historian.model.events import Severity


@dataclass(frozen=True)
class Point:
    """A number that is trended: value = convert(raw) * scale + offset.

    A point without a register is worked out by the adapter's `poll`, or recorded by a job.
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
    """Turns an odd raw value into a number, or into None for "no data"."""
    counter: bool | Literal["net"] = False
    """A total, from which `<name>_delta` is worked out. A net total may also fall."""
    rollover: int | None = None
    """The count at which a counter wraps, if not at the end of its type's range."""
    companion: str | None = None
    """Another counter, which reports show beside this one: what was counted in error, say."""
    interval_seconds: float | None = None
    """Read at this pace instead of the device's, straight from its register."""


@dataclass(frozen=True)
class Setting:
    """A parameter that is audited rather than trended. It may be text."""

    name: str
    register: Register
    _: KW_ONLY
    unit: str = ""
    description: str = ""
    scale: float | Fraction = 1
    offset: float | Fraction = 0
    choices: Mapping[int, str] = field(default_factory=dict, hash=False)
    """What each code means. Only these can be written."""
    convert: Callable[[Any], float | str] | None = None
    """Turns an odd raw value into what is shown."""
    writable: bool = False
    """May be named in `allow_writes`."""
    limits: tuple[float, float] | None = None
    """The least and greatest value that may be written; for text, its length."""
    write_to: Register | None = None
    """Where it is written, if not where it is read."""
    scales: tuple[str, ...] = ()
    """The points and settings whose meaning depends on it; see `Adapter.configure`."""
    identity: bool = False
    """A serial number: when it changes, counters start from a new baseline."""


@dataclass(frozen=True)
class Alarm:
    """A condition that the instrument reports, or that its adapter judges.

    With a `point`, it stands while that point has a bit of `mask` set. Without one, the adapter
    raises and clears it with `Reading.alarm` or `Device.alarm`.
    """

    name: str
    message: str
    """A sentence on what it means."""
    _: KW_ONLY
    severity: Severity = "warning"
    point: str | None = None
    mask: int = -1
    inverted: bool = False
    """Stands while no bit of `mask` is set."""
    delay_seconds: float = 0
    """How long the condition must last before the alarm comes."""
    spoils: tuple[str, ...] = ()
    """Points that take `quality` while the condition holds, with `name` as the reason."""
    quality: Literal["uncertain", "bad"] = "bad"
