"""Works out which messages the broker should retain for the plant's present state."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf

import orjson

from historian.outputs.mqtt import payloads
from historian.outputs.mqtt.home_assistant import Discovery
from historian.outputs.mqtt.options import MqttOptions
from historian.sdk import Plant, Point, Sample

TOTALS_SECONDS = 10.0
_LEDGER_SECONDS = 0.03
"""`read_totals` takes about this long at most. The other devices follow in its next calls."""


@dataclass
class _Device:
    """What is known of a device, so that only what has changed is encoded again."""

    label: str
    points: Sequence[Point]
    sensors: Mapping[str, bytes]
    samples: Sequence[Sample] = ()
    latest: bytes = payloads.of_samples(())
    totals: dict[str, float | None] = field(default_factory=dict)
    since_ms: dict[str, int] = field(default_factory=dict)
    """The time from which the total of each counter counts."""
    totals_read_at: float = -inf
    has_answered: bool = False


class Retained:
    def __init__(self, site: str, options: MqttOptions, plant: Plant) -> None:
        self._plant, self._root = plant, f"{options.topic}/{site}"
        self._discovery = Discovery(site, options) if options.home_assistant else None
        self._devices: dict[str, _Device] = {}
        self.status_topic = f"{self._root}/status"
        self.filters = [f"{self._root}/+/latest", f"{self._root}/+/totals"]
        """They match every topic of a device that this output may have retained."""
        if self._discovery:
            self.filters.append(self._discovery.filter)

    def messages(self) -> dict[str, bytes]:
        """Return the payload of each topic of a device."""
        labels = self._plant.devices()
        self._devices = {name: self._updated(name, label) for name, label in labels.items()}
        messages: dict[str, bytes] = {}
        for name, device in self._devices.items():
            messages |= device.sensors
            messages[f"{self._root}/{name}/latest"] = device.latest
            # A device that is not running has no points, but it may still have sensors for totals.
            if self._discovery and (not device.points or any(p.counter for p in device.points)):
                messages[f"{self._root}/{name}/totals"] = _totals(device)
        return messages

    def may_return(self, topic: str) -> bool:
        """Return whether a topic that is not in `messages` is a sensor that may still exist.

        The points of a device can depend on its instrument, so they are known only after an answer.
        """
        device = self._discovery and self._devices.get(self._discovery.device_of(topic))
        return bool(device and not device.has_answered)

    def read_totals(self) -> None:
        """Read the totals that are due from the ledger, the oldest first."""
        began = time.monotonic()
        for name, device in sorted(self._devices.items(), key=lambda each: each[1].totals_read_at):
            is_due = self._discovery and began - device.totals_read_at >= TOTALS_SECONDS
            if not is_due or time.monotonic() - began > _LEDGER_SECONDS:
                return
            for point in (each.name for each in device.points if each.counter):
                since_ms = self._since_ms(name, point, device.since_ms.get(point))
                device.since_ms[point] = since_ms
                device.totals[point] = self._plant.total(name, point, since_ms)
            device.totals_read_at = began

    def _since_ms(self, device: str, point: str, known_ms: int | None) -> int:
        """Return when this counter was first published. So no import of its past is booked.

        If a wrong clock gave a time that has not yet come, the total begins again now. If the clock
        is wrong now, the ledger has consumption after the present time, and the total goes on.
        """
        key, now_ms = f"since/{device}/{point}", time.time_ns() // 1_000_000
        since_ms: int | None = known_ms or self._plant.recall(key)
        if since_ms is None or (
            since_ms > now_ms and self._plant.total(device, point, now_ms) == 0
        ):
            since_ms = now_ms
            self._plant.remember(key, since_ms)
        return since_ms

    def _updated(self, name: str, label: str) -> _Device:
        points, device = self._plant.points(name), self._devices.get(name)
        if device is None or (device.label, device.points) != (label, points):
            sensors = self._discovery.sensors(name, label, points) if self._discovery else {}
            device = _Device(label, points, sensors)
        if (samples := self._plant.latest(name)) != device.samples:
            # A reader that saw a retained step again would count it twice.
            shown = [each for each in samples if not each.point.endswith("_delta")]
            device.samples, device.latest = samples, payloads.of_samples(shown)
            device.has_answered |= bool(points) and any(each.value is not None for each in shown)
        return device


def _totals(device: _Device) -> bytes:
    """A total is null while its counter is bad, because the ledger may then lack a part of it."""
    counters = [point for point in device.points if point.counter]
    valid = {each.point for each in device.samples if each.value is not None}
    values = {p.name: device.totals.get(p.name) if p.name in valid else None for p in counters}
    units = {p.name: p.unit for p in counters if p.unit}
    since = {name: payloads.format_time(time_ms) for name, time_ms in device.since_ms.items()}
    return orjson.dumps({"values": values, "units": units, "since": since})
