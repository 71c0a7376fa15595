"""Times on a line and between polls: the collector keeps to these, and `check` adds them up."""

from historian.config.model import BusConfig
from historian.modbus.framing import Framing
from historian.sdk import Adapter
from historian.sdk.device_type import DeviceType


def character_seconds(bus: BusConfig) -> float:
    """A start bit, the data bits, any parity bit and the stop bits, at the bus's baud rate."""
    if bus.port.startswith("tcp://"):
        return 0.0
    data_bits, parity, stop_bits = tuple(bus.format)
    return (1 + int(data_bits) + (parity != "N") + int(stop_bits)) / bus.baud


def silence_seconds(character: float) -> float:
    """3.5 characters, and no less than 1.75 ms (Modbus over Serial Line V1.02, 2.5.1.1)."""
    return max(3.5 * character, 0.00175) if character else 0.0


def needed_gap_seconds(adapter: type[Adapter] | Adapter, framing: Framing) -> float:
    """The silence that the adapter's instrument needs before a request."""
    own = adapter.ascii_gap_seconds if framing == "ascii" else None
    return adapter.gap_seconds if own is None else own


def job_intervals(adapter: DeviceType) -> dict[str, float]:
    """The seconds between samples of each point that a job records."""
    return {name: job.every_seconds for job in adapter.jobs for name in job.points}
