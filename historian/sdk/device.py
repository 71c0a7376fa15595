"""All that an adapter can do: talk to its instrument, and hand over what it learned."""

from collections.abc import Iterable, Mapping
from datetime import tzinfo
from typing import Any, Literal, Protocol

from historian.modbus.codec import Raw, Register
from historian.model.events import EventKind, Severity


class Reading(Protocol):
    """One poll's values, which `Adapter.poll` may add to or doubt before they are stored."""

    def get(self, point: str) -> float | None:
        """The point's value, or None if it is bad, not set, or not one of this poll's points."""

    def raw(self, point: str) -> Any:
        """The point's raw value after `convert` and before scaling, or None as for `get`."""

    def set(self, point: str, raw: Raw | None) -> None:
        """Give a point its raw value; its declaration does the rest. None makes it bad."""

    def mark(
        self, points: Iterable[str], quality: Literal["uncertain", "bad"], reason: str
    ) -> None:
        """Lower the quality of those `points` that this poll has. A bad point loses its value."""

    def alarm(self, name: str, active: bool) -> None:
        """Judge a declared alarm. One that a poll does not judge stays as it was."""


class Device(Protocol):
    """One configured instrument on its bus. Requests raise a `ModbusError` when they fail."""

    @property
    def name(self) -> str:
        """The device's key in the configuration."""

    @property
    def timezone(self) -> tzinfo:
        """The site's time zone."""

    def read(self, register: Register, *, retry: bool = True) -> Any:
        """One raw value. Pass `retry=False` where a read moves something in the instrument."""

    def read_points(self) -> Reading:
        """Read the declared points in as few requests as possible. Those that fail are bad."""

    def blank_reading(self) -> Reading:
        """A reading in which no point is set yet."""

    def write(
        self, register: Register, raw: Raw, *, function: Literal[6, 16] | None = None
    ) -> None:
        """Write once, if the configuration allows it. After `NoAnswer` the outcome is unknown.

        By default a coil takes function 5, one register function 6 and several function 16.
        """

    def exchange(self, request: bytes, reply_lengths: Iterable[int] = ()) -> bytes:
        """Send any other PDU, guarded like `write`, and return the reply's PDU."""

    def record(self, raws: Mapping[str, Raw | None]) -> None:
        """Store, from a job, the points that it declares."""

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
        """Add to the event log."""

    def recall(self, key: str) -> Any:
        """What `remember` last stored under `key`, in this run or an earlier one; else None."""

    def remember(self, key: str, value: Any) -> None:
        """Keep a JSON value across restarts."""

    def now(self) -> float:
        """The host's time, in seconds since 1970."""

    def clock_is_synchronised(self) -> bool | None:
        """Whether the host's clock follows a time source; None if that cannot be told."""

    def pause(self, seconds: float) -> None:
        """Wait, while the bus serves its other devices."""
