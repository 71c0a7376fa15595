"""The interfaces through which an adapter talks to its instrument and reports the results.

The collector implements them. A plugin only calls their methods.
"""

from collections.abc import Iterable, Mapping
from datetime import tzinfo
from typing import Any, Literal, Protocol

from historian.modbus.codec import Raw, Register
from historian.model.events import EventKind, Severity


class Reading(Protocol):
    """The values of one poll.

    Before they are stored, `Adapter.poll` may add values or lower their quality.
    """

    def get(self, point: str) -> float | None:
        """Return the point's value, or None if it is bad, not set, or not part of this poll."""

    def raw(self, point: str) -> Any:
        """Return the point's raw value after `convert` and before scaling.

        The result is None in the same cases as for `get`.
        """

    def set(self, point: str, raw: Raw | None) -> None:
        """Set a point's raw value, which is then converted as declared. None makes it bad."""

    def mark(
        self, points: Iterable[str], quality: Literal["uncertain", "bad"], reason: str
    ) -> None:
        """Lower the quality of those `points` that this poll has. A bad point loses its value."""

    def alarm(self, name: str, active: bool) -> None:
        """Report whether the cause of a declared alarm is present.

        If a poll does not report an alarm, the state of that alarm does not change.
        """


class Device(Protocol):
    """One configured instrument on its bus. Requests raise a `ModbusError` when they fail."""

    @property
    def name(self) -> str:
        """The device's key in the configuration."""

    @property
    def timezone(self) -> tzinfo:
        """The site's time zone."""

    def read(self, register: Register, *, retry: bool = True) -> Any:
        """Read one raw value.

        Pass `retry=False` if the read changes something in the instrument, so that it must not be
        repeated.
        """

    def read_points(self) -> Reading:
        """Read the declared points in as few requests as possible. A point that fails is bad."""

    def blank_reading(self) -> Reading:
        """Return a reading in which no point is set yet."""

    def write(
        self, register: Register, raw: Raw, *, function: Literal[6, 16] | None = None
    ) -> None:
        """Write a raw value, if the configuration allows it. The request is never repeated.

        After `NoAnswer`, it is not known whether the instrument took the value. By default, a coil
        is written with function 5, one register with function 6, and several registers with
        function 16.
        """

    def exchange(self, request: bytes, reply_lengths: Iterable[int] = ()) -> bytes:
        """Send any other PDU, and return the reply's PDU.

        It is checked in the same way as a write.
        """

    def record(self, raws: Mapping[str, Raw | None]) -> None:
        """Store raw values from a job. The job must list these points in its `points`."""

    def alarm(self, name: str, active: bool, detail: str = "") -> None:
        """Raise or clear a declared alarm from a job. `detail` is added to its message."""

    def event(
        self,
        kind: EventKind,
        subject: str,
        message: str,
        *,
        severity: Severity = "info",
        old: str = "",
        new: str = "",
    ) -> None:
        """Add an event to the event log."""

    def recall(self, key: str) -> Any:
        """Return what `remember` last stored under `key`, in this or an earlier run, or None."""

    def remember(self, key: str, value: Any) -> None:
        """Store a JSON value, so that `recall` returns it even after a restart."""

    def now(self) -> float:
        """Return the host's time, in seconds since 1970."""

    def clock_is_synchronised(self) -> bool | None:
        """Return whether the host's clock follows a time source, or None if that is not known."""

    def pause(self, seconds: float) -> None:
        """Wait for this time. The other devices on the bus are polled in the meantime."""
