"""Asks each installed adapter whether an unknown device is its instrument.

It only reads. A device is recognised only if exactly one adapter identifies it.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple, cast

from historian.config import plugins
from historian.config.timing import needed_gap_seconds
from historian.modbus import pdu
from historian.modbus.codec import Register
from historian.modbus.errors import NoAnswer
from historian.modbus.framing import Framing
from historian.modbus.planner import Block
from historian.model.clock import SYSTEM_CLOCK
from historian.model.errors import Failure
from historian.sdk import Adapter, Device
from historian.sources.modbus.commissioning.link import Link

_MIN_TIMEOUT_SECONDS = 0.5
_MARGIN = 1.1


@cache
def adapters() -> dict[str, type[Adapter]]:
    """Return the adapters that can be loaded. `historian adapters` reports on the others."""
    loaded = {}
    for name in plugins.adapter_names():
        with suppress(Failure):
            loaded[name] = plugins.load_adapter(name)
    return loaded


class Timeouts(NamedTuple):
    timeout_seconds: float
    gap_seconds: float

    @classmethod
    def of(
        cls, framing: Framing, timeout_seconds: float | None, gap_seconds: float | None
    ) -> "Timeouts":
        """Return the given times. Each defaults to the longest that any installed adapter needs."""
        known: list[type[Adapter]] = [Adapter, *adapters().values()]
        if gap_seconds is None:
            gap_seconds = max(needed_gap_seconds(adapter, framing) for adapter in known)
        slowest_seconds = max(adapter.timeout_seconds for adapter in known)
        return cls(timeout_seconds or _MARGIN * slowest_seconds, gap_seconds)


class UnknownDevice:
    """A device that is not configured. It implements the reading part of `sdk.Device`.

    With `skip_gap`, the gap before a request is left out after the first reply, until the device
    misses a request. This saves time when there are many reads.
    """

    def __init__(
        self, link: Link, address: int, timeouts: Timeouts, skip_gap: bool = False
    ) -> None:
        self._skip_gap = skip_gap and timeouts.gap_seconds > 0
        self.name = f"unit{address}"
        self.slowest_reply_seconds = 0.0
        self.now, self.pause = SYSTEM_CLOCK.wall, link.listen
        self._link, self._address, self._timeouts = link, address, timeouts

    def transact(self, request: pdu.Request) -> bytes:
        """Return the reply's PDU. The timeout is shorter once the device has answered quickly."""
        timeout_seconds, gap_seconds = self._timeouts
        if self.slowest_reply_seconds:
            usual = max(4 * self.slowest_reply_seconds, _MIN_TIMEOUT_SECONDS)
            timeout_seconds = min(timeout_seconds, usual)
        try:
            if self._skip_gap and self.slowest_reply_seconds:
                with suppress(NoAnswer):
                    return self._link.ask(self._address, request, timeout_seconds, 0.0)
                self._skip_gap = False
            return self._link.ask(self._address, request, timeout_seconds, gap_seconds)
        finally:
            self.slowest_reply_seconds = max(self.slowest_reply_seconds, self._link.reply_seconds)

    def read(self, register: Register, *, retry: bool = True) -> Any:
        block = Block([(0, register)])
        return block.decode(self.transact(block.request))[0]

    def exchange(self, request: bytes, reply_lengths: Iterable[int] = ()) -> bytes:
        return self.transact(pdu.custom(request, reply_lengths))


def identify(adapter: type[Adapter], device: UnknownDevice) -> Mapping[str, Any] | None:
    """Return the options that an adapter finds, or None if it does not identify the device.

    A failed read or an exception in the plugin also gives None.
    """
    try:
        options = adapter.identify(cast(Device, device))
        return None if options is None else dict(options)
    except Failure:
        raise
    except plugins.PLUGIN_FAILURES:
        return None


def recognise(device: UnknownDevice) -> tuple[str, Mapping[str, Any]] | None:
    """Return the adapter's name and options, if exactly one adapter identifies the device."""
    matches = [
        (name, options)
        for name, adapter in adapters().items()
        if (options := identify(adapter, device)) is not None
    ]
    return matches[0] if len(matches) == 1 else None
