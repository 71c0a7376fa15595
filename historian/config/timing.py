"""Calculates the times on a serial line and between polls.

The collector and the estimate of `historian check` both use these functions, so they agree.
"""

from historian.config.model import BusConfig
from historian.modbus.framing import Framing
from historian.modbus.serial_line import seconds_per_character
from historian.sdk import Adapter
from historian.sdk.device_type import DeviceType


def character_seconds(bus: BusConfig) -> float:
    """Return the time for one character, or 0 if the bus has no serial line."""
    return 0.0 if bus.port.startswith("tcp://") else seconds_per_character(bus.baud, bus.format)


def needed_gap_seconds(adapter: type[Adapter] | Adapter, framing: Framing) -> float:
    """Return the time for which the line must be silent before a request to this instrument."""
    own = adapter.ascii_gap_seconds if framing == "ascii" else None
    return adapter.gap_seconds if own is None else own


def job_intervals(adapter: DeviceType) -> dict[str, float]:
    """Return the seconds between the samples of each point that a job records."""
    return {name: job.every_seconds for job in adapter.jobs for name in job.points}
