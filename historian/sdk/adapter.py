"""The base class for the adapter of a Modbus instrument.

An adapter declares what the instrument has. It overrides a method only for behaviour that the
declarations cannot describe.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

from historian.modbus.codec import Raw, Register
from historian.modbus.errors import ModbusError
from historian.modbus.planner import ReadLimits
from historian.sdk.device import Device, Reading
from historian.sdk.device_type import DeviceType
from historian.sdk.plugin import has_version_2
from historian.sdk.points import Setting


class Unreadable(ModbusError):
    """Raise this if the instrument answers, but none of its values can be used.

    Every point then becomes bad. `reason` is a short reason code. The message is shown to the user,
    so it should say how to correct the problem.
    """

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class Adapter(DeviceType):
    """One kind of Modbus instrument. The collector makes an instance for each configured device.

    The class attributes `points`, `settings`, `alarms`, `jobs` and `tables` list everything that
    the instrument can have. `__init__` may replace them on the instance to match the options, and
    `configure` may replace them to match the instrument.

    Importing the class and calling `__init__` must not do any I/O. The methods run on the thread of
    the bus, one at a time.
    """

    read_limits: ReadLimits = ReadLimits()
    timeout_seconds: float = 1.0
    gap_seconds: float = 0.0
    """The time for which the line must be silent before a request to this instrument."""
    ascii_gap_seconds: float | None = None
    """Replaces `gap_seconds` in ASCII framing, if it is set."""
    addresses: range = range(1, 256)
    # `historian check` warns about a line setting that is not listed. An empty list allows all.
    bauds: Sequence[int] = ()
    """The baud rates that the instrument's manual allows."""
    formats: Sequence[str] = ()
    """Its character formats, such as "8E1", the factory's first. 7 data bits are only for ASCII."""
    framings: Sequence[str] = ()
    """Its framings on a serial line: "rtu", "ascii" or both."""
    exception_reasons: Mapping[int, str] = {}
    """The instrument's nonstandard exception codes, each with the matching standard reason."""
    clock: Sequence[Register] = ()
    """The registers that `set_clock` writes.

    The user allows these writes with `allow_writes = ["clock"]`, or with an option `time_sync`.
    """
    never_write: Sequence[Register] = ()
    """Registers that are never written, even if the configuration allows it."""
    listens: bool = False
    """True if the instrument sends data without a request.

    The collector then calls `listen` instead of `poll`, and sends nothing on the instrument's bus.
    """

    simulator: ClassVar[str] = ""
    """The adapter's `historian.testing.Simulator`, as `module:Class` relative to its package."""

    @classmethod
    def identify(cls, device: Device) -> Mapping[str, Any] | None:
        """Return the options to configure if reads prove that the device is this instrument.

        Otherwise return None. `historian scan` calls this method.
        """
        return None

    def connect(self, device: Device) -> None:
        """Check the instrument before the first poll, and again after each outage."""

    def configure(self, device: Device, raws: Mapping[str, Any]) -> None:
        """Adapt the declarations to the raw values of the settings that have `scales`.

        The collector reads these settings when it connects, every ten seconds, and whenever a point
        that they scale changes suddenly. If a setting has changed, the collector calls this method
        and repeats the poll.

        A setting is missing from `raws` if the instrument does not have it. It is also missing if
        it scales only other settings and has not been audited yet.
        """

    def poll(self, device: Device) -> Reading:
        """Take one reading."""
        return device.read_points()

    def listen(self, device: Device, frame: bytes) -> Reading | None:
        """Return the reading in a PDU that arrived without a request, or None if it has none.

        This method may replace `points` and `alarms` to match the PDU. It must do that before it
        calls `device.blank_reading`.
        """
        return None

    def check_write(self, setting: Setting, raw: Raw, timeout_seconds: float) -> None:
        """Raise ValueError, with the cause and the remedy, if this value must not be written.

        An example is a value after which the instrument could not be reached. `timeout_seconds` is
        the device's configured timeout. This method is called before anything is written.
        """

    def write_setting(self, device: Device, setting: Setting, raw: Raw) -> None:
        """Write a value that is already checked. The caller reads it back and records it."""
        device.write(setting.write_to or setting.register, raw)

    def set_clock(self, device: Device) -> tuple[str, str]:
        """Set the instrument's clock, and return the times that it showed before and after.

        `historian sync-clock` calls this method.
        """
        raise Unreadable("unsupported", "this adapter does not set its instrument's clock")


# A plugin for SDK version 1 may use the name of a member from a later version for its own purpose.
# Therefore the core reads those members only through the functions below.


def allowed_line_of(adapter: type[Adapter] | Adapter) -> dict[str, Sequence[int | str]]:
    """Return the values that the manual allows for each configuration key that it restricts."""
    if not has_version_2(adapter):
        return {}
    declared: dict[str, Sequence[int | str]]
    declared = {"baud": adapter.bauds, "format": adapter.formats, "framing": adapter.framings}
    return {key: values for key, values in declared.items() if values}


def check_write_of(adapter: Adapter) -> Callable[[Setting, Raw, float], None]:
    return adapter.check_write if has_version_2(adapter) else lambda *_: None
