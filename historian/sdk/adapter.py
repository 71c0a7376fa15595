"""An instrument's adapter: a table of declarations, with methods for what a table cannot say."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from historian.modbus.codec import Raw, Register
from historian.modbus.errors import ModbusError
from historian.modbus.planner import ReadLimits
from historian.sdk.device import Device, Reading
from historian.sdk.device_type import DeviceType
from historian.sdk.points import Setting


class Unreadable(ModbusError):
    """The instrument answers, but nothing it says can be used: every point turns bad.

    The message is shown to the user, so it names the remedy. `reason` is a short code.
    """

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class Adapter(DeviceType):
    """One kind of Modbus instrument. The collector makes an instance for each configured device.

    It declares `points`, `settings`, `alarms`, `jobs` and `tables` as class attributes, which list
    everything that the instrument can have. `__init__` may replace them on the instance to suit
    the options, and `configure` to suit the instrument. Neither importing the class nor `__init__`
    may do I/O. Methods run on the bus's thread, one at a time.
    """

    read_limits: ReadLimits = ReadLimits()
    timeout_seconds: float = 1.0
    gap_seconds: float = 0.0
    """Silence that the instrument needs before a request."""
    ascii_gap_seconds: float | None = None
    """The same in ASCII framing, if it differs."""
    addresses: range = range(1, 256)
    exception_reasons: Mapping[int, str] = {}
    """Nonstandard exception codes, each with the standard reason that it amounts to."""
    clock: Sequence[Register] = ()
    """What `set_clock` writes. Allowed by `allow_writes = ["clock"]` or an option `time_sync`."""
    never_write: Sequence[Register] = ()
    """Refused by the bus, whatever the configuration says."""
    listens: bool = False
    """The instrument talks unasked: `listen` replaces `poll`, and nothing is sent on its bus."""

    simulator: ClassVar[str] = ""
    """A `historian.testing.Simulator` as `module:Class`, relative to the adapter's package."""

    @classmethod
    def identify(cls, device: Device) -> Mapping[str, Any] | None:
        """For `historian scan`: the options to configure if reads prove it is this instrument."""
        return None

    def connect(self, device: Device) -> None:
        """Check the instrument before the first poll, and again after each outage."""

    def configure(self, device: Device, raws: Mapping[str, Any]) -> None:
        """Adapt the declarations to the raw values of the settings that have `scales`.

        They are read on connecting, every ten seconds, and whenever a point that they scale
        jumps. If one has changed, this is called and the poll is repeated. A setting that the
        instrument lacks, or that scales only other settings and was not audited yet, is missing.
        """

    def poll(self, device: Device) -> Reading:
        """Take one reading."""
        return device.read_points()

    def listen(self, device: Device, frame: bytes) -> Reading | None:
        """The reading in a PDU that came unasked, or None if it holds none.

        It may replace `points` and `alarms` to suit the PDU, before it asks for a blank reading.
        """
        return None

    def write_setting(self, device: Device, setting: Setting, raw: Raw) -> None:
        """Write a checked value. The caller reads it back and records it."""
        device.write(setting.write_to or setting.register, raw)

    def set_clock(self, device: Device) -> tuple[str, str]:
        """For `historian sync-clock`: set the clock; return what it showed before and after."""
        raise Unreadable("unsupported", "this adapter does not set its instrument's clock")
