"""How the collector is doing, as `status`, the live page and the health rows tell it."""

from dataclasses import dataclass
from typing import Literal

from historian.bus.advice import advice
from historian.bus.station import Tally
from historian.collector.buses import RunningBus
from historian.device.session import Session
from historian.model.quantities import format_duration
from historian.outputs.forwarder import OutputStatus

MAX_BACKLOG_SECONDS = 300.0
_HUNG_SECONDS = 120.0


@dataclass(frozen=True)
class DeviceStatus:
    name: str
    bus: str
    state: Literal["up", "starting", "down", "offline", "failed", "disabled"]
    """Down is offline once it has lasted `offline_after`, or if the device never answered."""
    detail: str
    tally: Tally


@dataclass(frozen=True)
class BusStatus:
    name: str
    port: str
    state: Literal["open", "closed", "hung"]
    detail: str
    load: float
    """The share of the time lately that a request was under way."""


@dataclass(frozen=True)
class Status:
    started_ms: int
    store_bytes: int
    store_error: str
    devices: list[DeviceStatus]
    buses: list[BusStatus]
    outputs: list[OutputStatus]

    @property
    def problems(self) -> list[str]:
        """What makes the collector unhealthy; empty if nothing does."""
        return [
            *(["nothing can be stored"] if self.store_error else []),
            *(f"{d.name} is {d.state}" for d in self.devices if d.state in ("offline", "failed")),
            *(f"bus {bus.name} is hung" for bus in self.buses if bus.state == "hung"),
            *(
                f"{output.name} is {format_duration(output.backlog_seconds)} behind"
                for output in self.outputs
                if output.backlog_seconds > MAX_BACKLOG_SECONDS
            ),
        ]


def device_status(session: Session, bus: RunningBus, now: float) -> DeviceStatus:
    config, tally = session.config, session.station.tally
    error, down_since = session.error, session.down_since
    if error is None or down_since is None:
        unread = [f"{name}: {each}" for name, each in session.point_errors.items()]
        detail = "; ".join(unread[:3]) + (f"; {len(unread) - 3} more" if unread[3:] else "")
        state: Literal["up", "starting"] = "up" if session.has_answered else "starting"
        return DeviceStatus(config.name, config.bus, state, detail, tally)
    offline = now - down_since >= config.offline_after_seconds or not session.has_answered
    detail = f"for {format_duration(round(now - down_since))}: {advice(error, bus.config, config)}"
    return DeviceStatus(config.name, config.bus, "offline" if offline else "down", detail, tally)


def bus_status(bus: RunningBus, now: float) -> BusStatus:
    name, port, error = bus.config.name, bus.config.port, bus.master.line.error
    since = bus.worker.busy_since
    longest_timeout = max(device.timeout_seconds for device in bus.devices.values())
    if since is not None and now - since > _HUNG_SECONDS + 10 * longest_timeout:
        detail = (
            f"an adapter has not returned for {format_duration(now - since)}; reload or restart"
        )
        return BusStatus(name, port, "hung", detail, bus.load)
    return BusStatus(name, port, "closed" if error else "open", str(error or ""), bus.load)
