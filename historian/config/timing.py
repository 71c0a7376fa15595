"""Calculates the times on a serial line and between polls.

The collector and the estimate of `historian check` both use these functions, so they agree.
"""

from historian.config.model import BusConfig
from historian.modbus.framing import Framing
from historian.sdk import Adapter
from historian.sdk.device_type import DeviceType


def character_seconds(bus: BusConfig) -> float:
    """Return the time for one character: a start bit, the data bits, parity and the stop bits."""
    if bus.port.startswith("tcp://"):
        return 0.0
    data_bits, parity, stop_bits = tuple(bus.format)
    return (1 + int(data_bits) + (parity != "N") + int(stop_bits)) / bus.baud


def silence_seconds(character: float) -> float:
    """Return the silent interval between frames: 3.5 characters, and at least 1.75 ms.

    See Modbus over Serial Line V1.02, section 2.5.1.1.
    """
    return max(3.5 * character, 0.00175) if character else 0.0


def needed_gap_seconds(adapter: type[Adapter] | Adapter, framing: Framing) -> float:
    """Return the time for which the line must be silent before a request to this instrument."""
    own = adapter.ascii_gap_seconds if framing == "ascii" else None
    return adapter.gap_seconds if own is None else own


def job_intervals(adapter: DeviceType) -> dict[str, float]:
    """Return the seconds between the samples of each point that a job records."""
    return {name: job.every_seconds for job in adapter.jobs for name in job.points}
