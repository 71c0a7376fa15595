"""The interface for a device that is not read over Modbus, and so has no bus or address.

These names are not public yet, so a later release may change them.
"""

from collections.abc import Mapping
from typing import Any, Protocol

from historian.model.calculations import Calculation
from historian.model.events import EventKind, Severity
from historian.sdk.device_type import DeviceType


class Sink(Protocol):
    """Receives everything that one device supplies.

    Its methods never block. Call them from one thread at a time.
    """

    def record(self, raws: Mapping[str, Any], time_ms: int | None = None) -> None:
        """Record raw values of declared points, by name, at `time_ms` or else now.

        The values are scaled and checked like a poll's. None means that a point has no data.
        """

    def link(self, cause: str, reason: str = "port_error") -> None:
        """Report why no values can be supplied, with a reason code, or "" if they can again.

        A device is up once it has recorded a value, and offline after `offline_after`.
        """

    def alarm(self, name: str, active: bool, detail: str = "") -> None:
        """Report whether the cause of a declared alarm is present."""

    def event(
        self,
        kind: EventKind,
        subject: str,
        severity: Severity,
        message: str,
        old: str = "",
        new: str = "",
    ) -> None:
        """Add an event to the log."""

    def recall(self, key: str) -> Any:
        """Return what `remember` saved under `key`, in this run or an earlier one, or None."""

    def remember(self, key: str, value: Any) -> None:
        """Save a JSON value, in order with the values that were recorded before it."""


class Source(DeviceType):
    """One kind of device that is not read over Modbus. `adapter = NAME` chooses it.

    An instance is started once and stopped once. A reload that changes the device's table stops
    it and starts a new instance. No method may block: slow work needs a thread of its own.
    """

    calculations: Mapping[str, Calculation] = {}
    """The definition of each point that is calculated. `Config.calculations` completes them."""
    holds: Mapping[str, float | None] = {}
    """For each point that a person enters: the seconds after which a new value is due, or None."""

    def start(self, sink: Sink) -> None:
        """Start to pass values to `sink`."""

    def stop(self) -> None:
        """Stop all work.

        Anything that is passed to the sink after this method returns is ignored.
        """
