"""Estimates the load of each bus from the configuration, without opening a port.

The estimate is a lower limit. It includes frames, silent intervals and gaps. It does not include
the time that an instrument takes to answer, retries, the audit of settings that have no interval of
their own, or requests from an adapter's own code.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from historian.config.disk import Stream
from historian.config.model import BusConfig, Config, ModbusDeviceConfig
from historian.config.timing import character_seconds, job_intervals
from historian.modbus.planner import Block, Wanted, blocks_to_repeat, plan
from historian.modbus.serial_line import silence_seconds
from historian.sdk import Adapter, Point
from historian.sdk.points import wanted_registers

_SCALING_INTERVAL_SECONDS = 10.0
_NETWORK_REQUEST_SECONDS = 0.001
_LISTEN_INTERVAL_SECONDS = 1.0


@dataclass
class BusEstimate:
    devices: int = 0
    points: int = 0
    load: float = 0.0
    """The fraction of the time in which the line is busy. Above 1, polls are skipped."""
    round_seconds: float = 0.0
    """The time that is needed to poll every device once."""
    requests_per_second: float = 0.0
    streams: list[Stream] = field(default_factory=list)
    """The groups of points that the bus supplies to the store."""


@dataclass(frozen=True)
class _Read:
    """Points that are read together. An interval of 0 uses all the time that is left."""

    interval_seconds: float
    points: list[Point]
    requests: int
    seconds: float


def estimate_buses(config: Config) -> dict[str, BusEstimate]:
    """Return an estimate for each bus. A `tcp://` request is assumed to take a millisecond."""
    estimates = {name: BusEstimate() for name in config.buses}
    reads: dict[str, list[_Read]] = defaultdict(list)
    for device in config.modbus_devices.values():
        adapter, estimate = device.make_adapter(), estimates[device.bus]
        own = list(_reads(config.buses[device.bus], device, adapter))
        reads[device.bus] += own
        estimate.devices += 1
        estimate.points += len(adapter.points)
        estimate.round_seconds += own[0].seconds
    for name, estimate in estimates.items():
        _add_up(estimate, reads[name])
    return estimates


def request_seconds(bus: BusConfig, device: ModbusDeviceConfig, block: Block) -> float:
    """Return the time for a request, the silent intervals before and after it, and the reply."""
    if device.framing == "tcp":
        return device.gap_seconds + _NETWORK_REQUEST_SECONDS
    character = character_seconds(bus)
    silence = silence_seconds(character)
    pdus = (len(block.request.pdu), block.request.shapes[0].length or 0)
    characters = sum(size + 3 if device.framing == "rtu" else 2 * size + 7 for size in pdus)
    return max(silence, device.gap_seconds) + silence + characters * character


def _reads(bus: BusConfig, device: ModbusDeviceConfig, adapter: Adapter) -> Iterator[_Read]:
    """Yield the regular reads of a device, starting with its main poll."""

    def read(interval: float, registers: list[Wanted], points: list[Point]) -> _Read:
        blocks, parts = plan([] if adapter.listens else registers, adapter.read_limits)
        blocks += [block for block, _ in blocks_to_repeat(blocks, parts)]
        seconds = sum(request_seconds(bus, device, block) for block in blocks)
        return _Read(interval, points, len(blocks), seconds)

    usual = _LISTEN_INTERVAL_SECONDS if adapter.listens else device.interval_seconds
    by_job = job_intervals(adapter)
    groups: dict[float, list[Point]] = {usual: []}
    for point in adapter.points:
        interval = by_job.get(point.name, point.interval_seconds)
        groups.setdefault(usual if interval is None else interval, []).append(point)
    for interval, points in groups.items():
        yield read(interval, list(map(wanted_registers, points)), points)
    for seconds in filter(None, {each.interval_seconds for each in adapter.settings}):
        audited = (each for each in adapter.settings if each.interval_seconds == seconds)
        yield read(seconds, [setting.register for setting in audited], [])
    names = {point.name for point in adapter.points}
    watched = (s for s in adapter.settings if s.identity or names.intersection(s.scales))
    yield read(_SCALING_INTERVAL_SECONDS, [setting.register for setting in watched], [])


def _add_up(estimate: BusEstimate, reads: list[_Read]) -> None:
    paced = sum(read.seconds / read.interval_seconds for read in reads if read.interval_seconds)
    unpaced_seconds = sum(read.seconds for read in reads if not read.interval_seconds)
    estimate.load = max(paced, 1.0) if unpaced_seconds else paced
    spare_rate = max(1 - paced, 0) / (unpaced_seconds or math.inf)
    for read in reads:
        rate = 1 / read.interval_seconds / max(paced, 1) if read.interval_seconds else spare_rate
        estimate.requests_per_second += rate * read.requests
        estimate.streams.append(Stream(read.points, rate))
