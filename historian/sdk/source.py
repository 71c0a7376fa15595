"""The interface for a device that is not read over Modbus, and so has no bus or address."""

from collections.abc import Mapping
from typing import ClassVar, Protocol

from historian.model.calculations import Calculation
from historian.sdk.device_type import DeviceType


class Sink(Protocol):
    """Receives everything that one device supplies.

    Any thread may call its methods. They never raise, and never wait for the disk. A call that is
    wrong, such as one for a point that is not declared, is reported in `historian status`.
    """

    def record(self, raws: Mapping[str, float | None], time_ms: int | None = None) -> None:
        """Record raw numbers by the names of their points. None means that a point has no data.

        Give `time_ms`, in milliseconds since 1970, if the values have a time of their own. Their
        hold time counts from then. A value that was already recorded with this time is ignored.
        """

    def reject(self, point: str, cause: str) -> None:
        """Make a point bad, because its new value cannot be read. The user sees `cause`."""

    def skip(self, point: str, cause: str) -> None:
        """Count and explain a message that was not used. The point keeps its value."""

    def alarm(self, name: str, active: bool) -> None:
        """Report whether the cause of a declared alarm is present."""

    def link(self, cause: str) -> None:
        """Report why no values can arrive, or "" if they can. `record` also means that they can."""

    def wait(self, seconds: float | None = None) -> bool:
        """Wait this long, or without a limit. Return True at once when the source must stop."""


class Source(DeviceType):
    """One kind of device that is not read over Modbus. `adapter = NAME` chooses it.

    A reload that changes the device's table stops the instance, and makes a new one.
    """

    is_manual: ClassVar[bool] = False
    """True if a person gives the values with `historian enter`. Then `run` is not called."""
    _calculations: Mapping[str, Calculation] = {}
    """Only for the adapter `calculated`: the definition of each point."""

    def run(self, sink: Sink) -> None:
        """Pass values to `sink`, and return within a second when `sink.wait` returns True.

        It has a thread of its own. If it raises or returns earlier, the device is down, and `run`
        is called again within 5 seconds. The message of `OSError` or `Unavailable` is the cause.
        """
        raise NotImplementedError("a Source needs a method run(self, sink)")


def calculations_of(adapter: DeviceType) -> Mapping[str, Calculation]:
    """Return the definitions of a calculated device. `Config.calculations` completes them."""
    return adapter._calculations if isinstance(adapter, Source) else {}


def entered_points_of(adapter: DeviceType) -> Mapping[str, float | None]:
    """Return each point that a person enters, with its hold time in seconds or None."""
    is_manual = isinstance(adapter, Source) and adapter.is_manual
    return {point.name: point.hold_seconds for point in adapter.points} if is_manual else {}


def is_receiving(adapter: DeviceType) -> bool:
    """Return whether a device's values come from `Source.run`."""
    return isinstance(adapter, Source) and not (adapter.is_manual or adapter._calculations)
