"""Lets `scan` and `probe` send requests to any address on a port.

The port is opened directly, or is reached through the running collector that uses it.
"""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, NamedTuple

from historian.config.model import BusConfig
from historian.config.timing import character_seconds
from historian.modbus import errors
from historian.modbus.framing import Framing
from historian.modbus.pdu import Request
from historian.model.clock import SYSTEM_CLOCK
from historian.model.errors import Failure
from historian.sources.modbus import raw_request
from historian.sources.modbus.line.advice import port_remedy
from historian.sources.modbus.line.master import Master
from historian.sources.modbus.line.ports import make_port

_CONNECT_SECONDS = 3.0


class LineSetting(NamedTuple):
    baud: int
    format: str
    framing: Framing

    def __str__(self) -> str:
        return "Modbus TCP" if self.framing == "tcp" else " ".join(map(str, self))


class Link:
    """An open port with one line setting."""

    def __init__(
        self,
        port: str,
        setting: LineSetting,
        send: Callable[[dict[str, Any]], dict[str, Any]],
        now: Callable[[], float] = SYSTEM_CLOCK.monotonic,
    ) -> None:
        self.port, self.setting, self._send, self.now = port, setting, send, now
        self.character_seconds = character_seconds(BusConfig("", port, *setting[:2]))
        self.latest_pdus: dict[int, bytes] = {}
        """The latest PDU from each unit, even if it arrived late."""
        self.reply_seconds = 0.0
        """The reply time of the latest request."""

    def ask(
        self, address: int, request: Request, timeout_seconds: float, gap_seconds: float
    ) -> bytes:
        """Return the reply's PDU. Raise a `ModbusError`, or a `Failure` if the port cannot be
        opened.

        Some servers close the connection when they get a request that they do not know. A request
        that loses the connection is repeated once. A second loss counts as a timeout.
        """
        answer = self._perform(address, request, timeout_seconds, gap_seconds)
        if answer.get("error") in ("PortError", "PortOpenError"):
            answer = self._perform(address, request, timeout_seconds, gap_seconds)
            if answer.get("error") == "PortError":
                raise errors.Timeout(answer["message"])
        self.reply_seconds = answer["seconds"]
        if "reply" in answer:
            return bytes.fromhex(answer["reply"])
        error = raw_request.error_in(answer)
        raise _port_failure(self.port, error) if isinstance(error, errors.PortError) else error

    def listen(self, seconds: float) -> None:
        if seconds > 0:
            self._perform(0, Request(b"", ()), seconds, 0.0)

    def _perform(
        self, address: int, request: Request, timeout_seconds: float, gap_seconds: float
    ) -> dict[str, Any]:
        station: dict[str, Any] = {"address": address, "framing": self.setting.framing}
        station |= {"timeout_seconds": timeout_seconds, "gap_seconds": gap_seconds}
        shapes = [(start.hex(), size) for start, size in request.shapes]
        answer = self._send({"station": station, "pdu": request.pdu.hex(), "shapes": shapes})
        self.latest_pdus |= {unit: bytes.fromhex(pdu) for unit, pdu in answer["heard"]}
        return answer


class Access:
    """Opens links on one port. `ask_collector` calls the running collector's operation `ask`."""

    def __init__(self, port: str, ask_collector: Callable[..., Any] | None = None) -> None:
        self.port, self._ask_collector = port, ask_collector
        self.collector_setting: dict[str, Any] | None = (
            ask_collector(port=port) if ask_collector else None
        )
        """The `baud` and `format` of the running collector's bus on this port, if there is one."""

    @contextmanager
    def open(self, setting: LineSetting) -> Iterator[Link]:
        if self.collector_setting is None or self._ask_collector is None:
            master = Master(make_port(BusConfig("", self.port, setting.baud, setting.format)))
            try:
                master.line.open(_CONNECT_SECONDS)
            except errors.PortError as error:
                raise _port_failure(self.port, error) from None
            with closing(master.line):
                yield Link(self.port, setting, partial(raw_request.ask, master))
            return
        ask, in_use = (
            self._ask_collector,
            (self.collector_setting["baud"], self.collector_setting["format"]),
        )
        if setting[:2] != in_use and setting.framing != "tcp":
            raise Failure(
                f"The collector uses {self.port} at {in_use[0]} {in_use[1]}. "
                "Stop the collector to try another line setting."
            )
        yield Link(self.port, setting, lambda question: ask(port=self.port, question=question))


def _port_failure(port: str, error: errors.PortError) -> Failure:
    if isinstance(error, errors.PortBusy):
        remedy = "If that is the collector, give its configuration with -c. Otherwise, stop it."
    else:
        remedy = port_remedy(error, port)
    return Failure(f"{error}. {remedy}")
