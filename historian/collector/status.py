"""How the collector is doing, as `status`, the live page and the health rows tell it."""

from typing import Literal

from historian.model.quantities import format_duration
from historian.model.status import BusStatus, DeviceStatus
from historian.sources.modbus.bus import RunningBus
from historian.sources.modbus.device.session import Session
from historian.sources.modbus.line.advice import advice

_HUNG_SECONDS = 120.0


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
