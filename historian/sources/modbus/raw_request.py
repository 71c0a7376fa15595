"""One read from any address, configured or not, for `scan` and `probe`. JSON in, JSON out."""

from collections.abc import Iterable
from typing import Any

from historian.config.addresses import port_identity
from historian.modbus.errors import ModbusError
from historian.modbus.pdu import Request, Shape
from historian.model.errors import Failure
from historian.sources.modbus.bus import RunningBus
from historian.sources.modbus.line.master import Master
from historian.sources.modbus.line.station import Station
from historian.sources.modbus.line.worker import Steps, Worker


def ask(line: Master | Worker, question: dict[str, Any]) -> dict[str, Any]:
    """The reply or the error, and what was heard from any unit since the last question.

    Without a PDU, it only listens for the timeout. The station's own guard passes no write.
    """
    master = line.master if isinstance(line, Worker) else line
    station = Station(**question["station"], expected=False)
    answer: dict[str, Any] = {}
    try:
        if question["pdu"]:
            shapes = tuple(Shape(bytes.fromhex(start), size) for start, size in question["shapes"])
            request = Request(bytes.fromhex(question["pdu"]), shapes)
            answer["reply"] = line.transact(station, request, retry=False).pdu.hex()
        else:
            line.pause(station.timeout_seconds)
    except ModbusError as error:
        answer = {"error": type(error).__name__, "message": str(error), "seen": error.seen.hex()}
        answer |= {"reason": error.reason, "code": getattr(error, "code", 0)}
    heard, master.line.heard = master.line.heard, {}
    return answer | {
        "seconds": station.tally.reply_seconds,
        "heard": [(unit, pdu.hex()) for unit, pdu in heard.items()],
    }


def ask_on_bus(
    buses: Iterable[RunningBus], port: str, question: dict[str, Any] | None = None
) -> dict[str, Any] | None:
    """`ask`, between the polls on `port`. With no question: that bus's setting, if there is one."""
    held = {port_identity(bus.config.port): bus for bus in buses}
    bus = held.get(port_identity(port))
    if bus is None:
        if question is None:
            return None
        raise Failure("The collector has let go of the port; try again.")
    sessions = list(bus.sessions.values())
    if any(session.adapter.listens for session in sessions):
        raise Failure(f"The collector only listens on {port}, so nothing may be sent. Stop it.")
    if question is None:
        return {"baud": bus.config.baud, "format": bus.config.format}
    wanted = question["station"]
    owner = Station(**wanted)
    for station in (session.station for session in sessions):
        if station.address == wanted["address"] and question["pdu"]:
            # With less patience, a late reply to this question could pass for a poll's.
            wanted["timeout_seconds"] = max(wanted["timeout_seconds"], station.timeout_seconds)
            wanted["gap_seconds"] = max(wanted["gap_seconds"], station.gap_seconds)
            owner = station

    def steps() -> Steps[dict[str, Any]]:
        yield
        return ask(bus.worker, question)

    return bus.submit(owner, steps()).result()
